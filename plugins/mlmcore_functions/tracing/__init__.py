"""Runs plain NumPy code compiled: it is called once on symbols, and one kernel replays the record.

`graph` holds the record, `arrays` lets NumPy work on symbols, `program` turns the record into
instructions, and `machine` runs them. Only the last two need numba.
"""
