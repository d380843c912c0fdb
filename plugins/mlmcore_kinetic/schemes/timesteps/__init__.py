"""Time steps in any medium."""
