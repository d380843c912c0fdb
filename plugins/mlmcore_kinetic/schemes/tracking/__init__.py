"""Exact flights in any medium."""
