"""A SIMD vector of eight floats, for kernels whose inner loop is too short for the compiler to vectorise.

Vectors take `+`, `-`, `*`, `/` and `abs`, lane by lane, and a product may be fused with a sum. LLVM splits
them to fit whatever registers the processor has. In an interpreted kernel, a vector is an array.
"""

from typing import Any

import numpy as np

from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.compiling import intrinsic

LANES = 8


def aligned_empty(size: int) -> Floats:
    """An array that starts on a cache line, so that no vector in it straddles two."""
    padded = np.empty(size + LANES)
    return padded[-(padded.ctypes.data // 8) % LANES :][:size]


@intrinsic
def load(array: Floats, index: Any) -> Any:
    """The eight floats of a contiguous array from a flat index on. Compiled, it checks no bounds."""
    return array.flat[index : index + LANES]


@intrinsic
def store(array: Floats, index: Any, vector: Any) -> None:
    array.flat[index : index + LANES] = vector


@intrinsic
def broadcast(value: float) -> Any:
    """One float in every lane."""
    return np.full(LANES, value, float)
