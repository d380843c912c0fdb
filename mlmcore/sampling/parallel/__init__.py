"""joblib and Dask, and how a model reaches a worker."""
