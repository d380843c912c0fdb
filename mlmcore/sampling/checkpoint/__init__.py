"""The file of a run, its migrations, and resuming."""
