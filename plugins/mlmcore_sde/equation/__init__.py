"""What a user describes, and the checks that are made before a run."""
