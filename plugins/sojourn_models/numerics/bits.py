"""Two machine-level helpers for the kernels."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

# The place of the lowest set bit, in one instruction.
lowest_bit = cast(Callable[[Any], int], trailing_zeros)
# Indexing by an unsigned number spares numba's test for a negative index.
unsigned = np.uint64
