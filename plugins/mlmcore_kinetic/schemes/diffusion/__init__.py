"""A diffusion solution on a mesh as level 0, and true particles that correct it as level 1.

`meshing` lays out a `mesh`, and `steps` divides the time. `equation` is the limit's matrix, from
the medium's `properties`, which `solvers` invert. `emission` gives its source and `readout` its
tallies, and `solution` joins all these. `correction` follows particles, whose noise it `deposits`
on a `refinement` of the mesh, in `groups`. `levels` names and prices the two levels, and `pilot`
decides whether they pay.
"""
