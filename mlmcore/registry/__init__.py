"""Finding models and estimators: in plugins, and in the user's files."""
