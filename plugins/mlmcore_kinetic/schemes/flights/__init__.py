"""Exact flights in a uniform, unbounded medium."""
