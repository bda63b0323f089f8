"""Keeps the C allocator from returning NumPy's temporary arrays to the system after every batch."""

from functools import cache

import numpy as np

# Just under glibc's upper limit of 32 MiB for the threshold.
_THRESHOLD_BYTES = 30 * 2**20


@cache
def raise_mmap_threshold() -> None:
    """Make glibc's malloc reuse large blocks. It does nothing under other allocators.

    Blocks above the threshold are mapped and unmapped one by one, so the temporaries of every batch
    are page-faulted in afresh, which doubles the time of a NumPy model. Freeing a mapped block raises
    the threshold to its size: see M_MMAP_THRESHOLD in mallopt(3). The block is never touched, so it
    uses no memory. Unlike a call of `mallopt`, this leaves a threshold that the user has set in force.
    """
    np.empty(_THRESHOLD_BYTES, np.uint8)
