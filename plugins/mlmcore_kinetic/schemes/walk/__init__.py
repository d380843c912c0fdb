"""Time steps in a uniform, unbounded medium."""
