"""k-effective: the power iteration in `generations`, its `pilot`, and its `levels`."""
