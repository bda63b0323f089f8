"""Single chunks of a Zarr array of numbers, read and written in the calling thread.

Zarr's own path goes through an event loop and a pool of threads, which takes three times as long
as the encoding and the write. A fast sweep spends a quarter of its time there.
"""

from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import CRC32C, Blosc
from numpy.typing import NDArray
from zarr.codecs import BloscCodec, Crc32cCodec

# How every array's metadata says that its chunks are encoded, and below the same steps themselves.
COMPRESSORS = (BloscCodec(cname="lz4", clevel=1, shuffle="shuffle"), Crc32cCodec())
_PACK, _CHECKSUM = Blosc("lz4", 1, Blosc.SHUFFLE), CRC32C(location="end")


class Chunk:
    """The chunk at `position` of the array in `folder`. At the array's edge it is cut to `shape`."""

    def __init__(
        self,
        folder: Path,
        position: tuple[int, ...],
        sides: tuple[int, ...],
        shape: tuple[int, ...],
        dtype: Any,
    ) -> None:
        self.file = folder.joinpath("c", *map(str, position))
        self._sides, self._shape = sides, shape
        self._inside: Any = (*map(slice, shape), ...)
        self._dtype = np.dtype(dtype).newbyteorder("<")

    def read(self, blank: Any) -> NDArray[Any]:
        try:
            content = self.file.read_bytes()
        except FileNotFoundError:
            return np.full(self._shape, blank, self._dtype)
        values = np.frombuffer(_PACK.decode(_CHECKSUM.decode(content)), self._dtype)
        return values.reshape(self._sides)[self._inside]

    def write(self, values: Any, blank: Any) -> None:
        """Replace the chunk atomically."""
        if np.shape(values) != self._sides:
            padded = np.full(self._sides, blank, self._dtype)
            padded[self._inside] = values
            values = padded
        content = _CHECKSUM.encode(_PACK.encode(np.ascontiguousarray(values, self._dtype)))
        self.file.parent.mkdir(parents=True, exist_ok=True)
        partial = self.file.with_suffix(".partial")
        try:
            partial.write_bytes(content)
            partial.replace(self.file)
        finally:
            partial.unlink(missing_ok=True)
