"""Tells kernels that start uncompiled when they should compile.

A kernel cannot see how much work is ahead, nor that it is being timed. The core can, and says so through
the environment variable by which users choose, so that neither side imports the other.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

KERNELS_VARIABLE = "SOJOURN_KERNELS"


def kernels_may_be_uncompiled() -> bool:
    return (os.environ.get(KERNELS_VARIABLE) or "auto") == "auto"


@contextmanager
def kernel_mode() -> Iterator[Callable[[str], None]]:
    """A function that sets the mode until the block ends. A mode that is already chosen stays."""
    if not kernels_may_be_uncompiled():
        yield lambda mode: None
        return

    def set_mode(mode: str) -> None:
        os.environ[KERNELS_VARIABLE] = mode

    # Now, and it is never removed: with other threads at work, only replacing a variable's value is safe.
    set_mode("auto")
    try:
        yield set_mode
    finally:
        set_mode("auto")
