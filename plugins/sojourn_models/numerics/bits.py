"""Machine-level helpers for kernels."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import types
from numba.extending import intrinsic


@intrinsic
def _count_trailing_zeros(typing_context: Any, word: Any) -> Any:
    if not isinstance(word, types.Integer):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zero_is_undefined = context.get_constant(types.boolean, False)
        return builder.cttz(arguments[0], zero_is_undefined)

    return word(word), generate


# The index of the lowest set bit, in one instruction. Only kernels can call it.
lowest_bit = cast(Callable[[Any], int], _count_trailing_zeros)
# Indexing by an unsigned number spares numba's test for a negative index.
unsigned = np.uint64
# A plain integer. Numba compiles a function once more for each literal that is passed to it.
signed = cast(Callable[[Any], int], np.int64)
