"""SIMD vectors against NumPy."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sojourn_models.numerics.compiling import kernel
from sojourn_models.numerics.simd import LANES, aligned_empty, broadcast, load, store


@kernel
def mix(values, result):
    left, right = load(values, 1), load(values, 1 + LANES)
    store(result, 3, abs(left * right - broadcast(0.25)) / right + left)


def test_operators_work_lane_by_lane_at_any_index():
    values, result = np.random.default_rng(0).normal(size=20), np.zeros(12)
    mix(values, result)
    left, right = values[1:9], values[9:17]
    assert_allclose(result, [0, 0, 0, *(abs(left * right - 0.25) / right + left), 0], rtol=1e-14)


def test_an_array_with_gaps_is_refused():
    with pytest.raises(numba.TypingError):
        mix(np.zeros(40)[::2], np.zeros(12))


def test_an_aligned_array_starts_on_a_cache_line():
    arrays = [aligned_empty(size) for size in range(1, 20)]
    assert [(len(array), array.ctypes.data % 64) for array in arrays] == [(size, 0) for size in range(1, 20)]
