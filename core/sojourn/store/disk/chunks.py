"""Single chunks of a Zarr array, read and written in the calling thread.

Zarr's own path goes through an event loop and a pool of threads, which takes three times as long
as the encoding and the write. A fast sweep would spend a quarter of its time there.
"""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import CRC32C, Blosc, VLenUTF8
from numpy.typing import NDArray
from zarr.codecs import BloscCodec, Crc32cCodec

from sojourn.atomic import atomic_write
from sojourn.store.schema import ArraySpec
from sojourn.study.grid.grid import Region, box
from sojourn.study.grid.tiles import tiles

# The codecs that every array's metadata declares. The two below must encode in just the same way.
COMPRESSORS = (BloscCodec(cname="lz4", clevel=1, shuffle="shuffle"), Crc32cCodec())
_BLOSC = Blosc("lz4", 1, Blosc.SHUFFLE)
_CHECKSUM = CRC32C(location="end")
_CHECKSUM_BYTES = 4


class DamagedChunkError(ValueError):
    """A chunk's file is cut short, changed, or of an array with another shape."""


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
        self.file = folder.joinpath("c", *map(str, position))
        self._chunk_shape, self._shape = chunk_shape, shape
        self._in_use: Any = (*map(slice, shape), ...)
        self._dtype = np.dtype(spec.dtype).newbyteorder("<")
        self._fill_value = spec.fill_value

    def read(self) -> NDArray[Any]:
        """Its values, which are the fill value if it has no file."""
        try:
            return self.decode(self.file.read_bytes())
        except FileNotFoundError:
            return np.full(self._shape, self._fill_value, self._dtype)

    def write(self, values: Any) -> None:
        content = self.encode(values)
        self.file.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(self.file) as partial:
            partial.write_bytes(content)

    def decode(self, content: bytes) -> NDArray[Any]:
        try:
            raw = _BLOSC.decode(_CHECKSUM.decode(content))
            values = VLenUTF8().decode(raw) if self._dtype.hasobject else np.frombuffer(raw, self._dtype)
            return np.asarray(values.reshape(self._chunk_shape)[self._in_use])
        except (ValueError, RuntimeError) as error:
            raise DamagedChunkError(f"{self.file} is damaged") from error

    def encode(self, values: Any) -> memoryview:
        """The file's content for some numbers. Texts are written through Zarr."""
        if np.shape(values) != self._chunk_shape:
            padded = np.full(self._chunk_shape, self._fill_value, self._dtype)
            padded[self._in_use] = values
            values = padded
        return memoryview(_CHECKSUM.encode(_BLOSC.encode(np.ascontiguousarray(values, self._dtype))))


@dataclass(frozen=True)
class StoredArray:
    """An array on disk, as its metadata describes it."""

    folder: Path
    spec: ArraySpec
    sizes: dict[str, int]
    chunk_sizes: dict[str, int]

    @classmethod
    def of(cls, folder: Path, metadata: Mapping[str, Any]) -> "StoredArray":
        dims = tuple(metadata.get("dimension_names") or ())
        dtype = np.dtype(object if metadata["data_type"] == "string" else metadata["data_type"])
        spec = ArraySpec(dims, dtype, np.nan if metadata["fill_value"] == "NaN" else metadata["fill_value"])
        sizes = dict(zip(dims, metadata["shape"], strict=True))
        chunk_shape = metadata["chunk_grid"]["configuration"]["chunk_shape"]
        return cls(folder, spec, sizes, dict(zip(dims, chunk_shape, strict=True)))

    @property
    def is_output(self) -> bool:
        """Only an output has NaN for what is missing."""
        return self.spec.fill_value is np.nan

    def tiles(self) -> Iterator[dict[str, slice]]:
        return tiles(self.sizes, self.chunk_sizes)

    def chunk(self, tile: Region) -> Chunk:
        """The chunk of a tile, which may have further dimensions."""
        position = tuple(tile[dim].start // size for dim, size in self.chunk_sizes.items())
        shape = tuple(tile[dim].stop - tile[dim].start for dim in self.sizes)
        return Chunk(self.folder, self.spec, position, tuple(self.chunk_sizes.values()), shape)

    def read_whole(self) -> NDArray[Any] | None:
        """The values of an array that was written whole; None if a chunk is missing or damaged."""
        values = np.empty(tuple(self.sizes.values()), self.spec.dtype)
        for tile in self.tiles():
            chunk = self.chunk(tile)
            try:
                values[box(tile, self.sizes)] = chunk.decode(chunk.file.read_bytes())
            except (FileNotFoundError, DamagedChunkError):
                return None
        return values


def chunk_checksum(content: bytes | memoryview) -> str:
    """What names one version of a chunk: its length, and the checksum at its end."""
    return f"{len(content)}:{content[-_CHECKSUM_BYTES:].hex()}"


def chunk_file_checksum(file: str) -> str:
    """`chunk_checksum` of a file, of which it reads only the end."""
    with Path(file).open("rb", buffering=0) as stream:
        size = stream.seek(0, os.SEEK_END)
        stream.seek(max(size - _CHECKSUM_BYTES, 0))
        return f"{size}:{stream.read().hex()}"


def is_intact(content: bytes) -> bool:
    """Whether a chunk agrees with its own checksum."""
    try:
        _CHECKSUM.decode(content)
    except (ValueError, RuntimeError):
        return False
    return True
