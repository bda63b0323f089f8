"""Single chunks of a numeric Zarr array, read and written in the calling thread.

Zarr's own path goes through an event loop and a pool of threads, which takes three times as long
as the encoding and the write. A fast sweep would spend a quarter of its time there.
"""

from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import CRC32C, Blosc
from numpy.typing import NDArray
from zarr.codecs import BloscCodec, Crc32cCodec

from sojourn.atomic import atomic_write
from sojourn.store.schema import ArraySpec

# The codecs that every array's metadata declares. The two below must encode in just the same way.
COMPRESSORS = (BloscCodec(cname="lz4", clevel=1, shuffle="shuffle"), Crc32cCodec())
_BLOSC = Blosc("lz4", 1, Blosc.SHUFFLE)
_CHECKSUM = CRC32C(location="end")


class Chunk:
    """The chunk at `position` of the array in `folder`.

    Zarr stores every chunk in the full `chunk_shape`. At the array's edge, only `shape` of it is in use.
    """

    def __init__(
        self,
        folder: Path,
        spec: ArraySpec,
        position: tuple[int, ...],
        chunk_shape: tuple[int, ...],
        shape: tuple[int, ...],
    ) -> None:
        self._file = folder.joinpath("c", *map(str, position))
        self._chunk_shape, self._shape = chunk_shape, shape
        self._in_use: Any = (*map(slice, shape), ...)
        self._dtype = np.dtype(spec.dtype).newbyteorder("<")
        self._fill_value = spec.fill_value

    def read(self) -> NDArray[Any]:
        try:
            content = self._file.read_bytes()
        except FileNotFoundError:
            return np.full(self._shape, self._fill_value, self._dtype)
        values = np.frombuffer(_BLOSC.decode(_CHECKSUM.decode(content)), self._dtype)
        return values.reshape(self._chunk_shape)[self._in_use]

    def write(self, values: Any) -> None:
        if np.shape(values) != self._chunk_shape:
            padded = np.full(self._chunk_shape, self._fill_value, self._dtype)
            padded[self._in_use] = values
            values = padded
        content = _CHECKSUM.encode(_BLOSC.encode(np.ascontiguousarray(values, self._dtype)))
        self._file.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(self._file) as partial:
            partial.write_bytes(content)
