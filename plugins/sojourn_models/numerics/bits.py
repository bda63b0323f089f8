"""Two machine-level helpers for kernels."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from sojourn_models.numerics.compiling import intrinsic


@intrinsic
def lowest_bit(word: Any) -> int:
    """The index of the lowest set bit of a word of 64 bits, in one instruction."""
    bits = int(word)
    index: int = type(word)((bits & -bits).bit_length() - 1 if bits else 64)
    return index


# Indexing by an unsigned number spares numba's test for a negative index.
unsigned = np.uint64
# A plain integer. Numba compiles a function once more for each literal that is passed to it.
signed = cast(Callable[[Any], int], np.int64)
