"""Samplers made from code that already exists."""
