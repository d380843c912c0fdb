"""What the kernels for real media share.

Each keeps a bank of particles under way, so that a user's function is called on many at once.
"""
