"""Cheap levels that solve the diffusion limit, under exact flights in a medium that varies.

`limit` solves the equation from normals. `plain` and `kernel` record sums of the flights' own
draws, `normals` turns those into normals, and `pairs` puts the two sides of a level together.
"""
