"""The types that every layer shares. Data and protocols, no algorithms."""
