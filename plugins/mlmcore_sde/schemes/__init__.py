"""The schemes that take one step, and the hook that adds more."""
