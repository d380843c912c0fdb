"""What keeps a batch's arrays in memory that the process already has."""

import functools

import numpy as np


@functools.cache
def spare_page_faults() -> None:
    """glibc keeps twice the largest block that was ever freed, and gives the rest back at once.

    Without one as large as a batch's arrays, every batch would fetch their pages anew.
    """
    np.empty(2**21)
