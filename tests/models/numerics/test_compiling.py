import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from sojourn_models.numerics.bits import lowest_bit
from sojourn_models.numerics.compiling import inline_no_alloc_kernel, kernel, no_alloc_kernel

KERNELS = """
from sojourn_models.numerics.compiling import kernel

@kernel
def used(x):
    return 2 * x

@kernel
def unused(x):
    return 3 * x
"""


def test_a_read_only_install_compiles_what_it_needs_once_and_says_so(tmp_path):
    (install := tmp_path / "install").mkdir()
    (install / "sojourn_models_probe.py").write_text(KERNELS)
    # A file in the cache folder's place keeps even root from writing there.
    (install / "__pycache__").touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {
        "PYTHONPATH": str(install),
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
        "HOME": str(tmp_path),
    }
    command = [sys.executable, "-c", "import sojourn_models_probe as probe; print(probe.used(21))"]
    first, second = (
        subprocess.run(command, env=environment, capture_output=True, text=True) for _ in range(2)
    )
    assert first.stdout == second.stdout == "42\n"
    assert "Compiling" in first.stderr
    assert second.stderr == ""
    assert [path.name.split(".")[1].split("-")[0] for path in tmp_path.rglob("*.nbi")] == ["used"]


def test_a_kernel_still_runs_where_no_folder_can_cache_it():
    """A function without a source file has no place for a cache."""
    namespace = {}
    exec("def double(x): return 2 * x", namespace)
    assert kernel(namespace["double"])(21) == 42


@pytest.mark.parametrize("decorator", [no_alloc_kernel, inline_no_alloc_kernel])
def test_numbas_private_option_still_turns_reference_counts_off(decorator):
    """Numba cannot allocate an array without reference counts, so its refusal shows that they are off."""

    def first(values):
        return values[0]

    def allocate(size):
        return np.zeros(size).sum()

    assert decorator(first)(np.array([3.0])) == 3
    with pytest.raises(numba.TypingError, match="zeros"):
        decorator(allocate)(4)
    assert numba.njit(allocate)(4) == 0


@pytest.mark.parametrize("dtype", [np.int64, np.uint64])
def test_lowest_bit_counts_trailing_zeros(dtype):
    count = kernel(lambda word: lowest_bit(word))
    words = [dtype(-1 << shift) if dtype is np.int64 else dtype(2**64 - 2**shift) for shift in range(64)]
    assert [count(word) for word in [*words, dtype(0)]] == list(range(65))
