"""A copy of a call's arrays, so that a kernel that was stopped halfway can start again."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

_BLOCK_BYTES = 2**20
_MAX_COPIED_BYTES = 2**25


class Snapshot:
    """Raises `MemoryError` for arguments too large to be worth interpreting.

    Work arrays may be huge and hardly touched, so blocks of zeros are not copied.
    """

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self._blocks: list[tuple[NDArray[Any], NDArray[Any] | None]] = []
        copied = 0
        for array in _writable_arrays(arguments):
            is_large = array.nbytes > _BLOCK_BYTES and array.flags.c_contiguous
            for block in _blocks(array) if is_large else [array]:
                is_zero = is_large and not block.max()
                copied += 0 if is_zero else block.nbytes
                if copied > _MAX_COPIED_BYTES:
                    raise MemoryError("the arguments are too large to copy")
                self._blocks.append((block, None if is_zero else block.copy()))

    def restore(self) -> None:
        for block, saved in self._blocks:
            if saved is not None:
                block[...] = saved
            elif block.max():
                block[...] = 0


def _writable_arrays(value: Any) -> Iterator[NDArray[Any]]:
    if isinstance(value, tuple):
        for item in value:
            yield from _writable_arrays(item)
    elif isinstance(value, list | set | dict):
        raise TypeError(f"a {type(value).__name__} cannot be restored")
    elif isinstance(value, np.ndarray) and value.flags.writeable:
        yield value


def _blocks(array: NDArray[Any]) -> list[NDArray[np.uint8]]:
    raw = array.reshape(-1).view(np.uint8)
    return [raw[start : start + _BLOCK_BYTES] for start in range(0, len(raw), _BLOCK_BYTES)]
