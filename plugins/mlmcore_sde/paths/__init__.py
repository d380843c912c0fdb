"""Coupled paths: their noise, their steps and their jumps, in NumPy or compiled."""
