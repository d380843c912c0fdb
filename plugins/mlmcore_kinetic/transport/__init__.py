"""The event loop, which follows exact flights through any medium, and what time steps share of it.

Each `X_kernel` is the compiled twin of `X`, which is in NumPy and is its specification. A kernel
keeps many particles under way in lanes, so that a user's function is called on all at once. It
knows no tally: it writes events to a log, which its `host` hands to the tallies.
"""
