"""Where things are: the domain, its walls, and the cells that hold its materials."""
