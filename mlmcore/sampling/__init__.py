"""Batches, random streams, workers and checkpoints. Knows no estimator."""
