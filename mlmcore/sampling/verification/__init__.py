"""Whether a model is the same: one reader of its code, and witnesses."""
