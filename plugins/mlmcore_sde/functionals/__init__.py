"""Quantities of a path."""
