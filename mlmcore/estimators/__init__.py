"""Pure decisions: from the statistics so far to what to sample next, or to stop."""
