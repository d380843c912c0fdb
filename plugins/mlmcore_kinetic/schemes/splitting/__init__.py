"""Weight windows: their `mesh`, the `pilot` that finds them, and the `levels` that use them."""
