"""Cheap levels that solve the diffusion limit, under exact flights in a medium that varies.

`equation` solves the equation from normals. The event loop records sums of the flights' own draws
(`transport.draws`), `normals` turns those into normals, and `pairs` joins the sides of a level.
"""
