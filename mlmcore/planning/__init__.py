"""What the estimators share: one model of the levels, and the decisions that follow from it."""
