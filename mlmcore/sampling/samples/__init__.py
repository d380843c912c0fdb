"""Single samples in files: saved from a run, or drawn elsewhere and read."""
