"""The calls that users make, and the loop that joins an estimator to the sampling layer."""
