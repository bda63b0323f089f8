"""A file's bytes, decompressed. The magic number tells the format, never the file's name."""

import io
from collections.abc import Callable
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import IO

from sojourn.errors import InputError
from sojourn.files import limits

_DECOMPRESSORS = {
    (b"\x1f\x8b",): "gzip",
    tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)): "bz2",
    (b"\xfd7zXZ\x00",): "lzma",
}
ZIP_MAGIC = b"PK\x03\x04"
_XLS_MAGIC = b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_UNSUPPORTED = {
    b"\x28\xb5\x2f\xfd": "Zstandard is not read; unpack the file, or pack it with gzip, bzip2, xz or zip",
    b"7z\xbc\xaf": "7z is not read; unpack the file, or pack it with gzip, bzip2, xz or zip",
    b"PAR1\x15": "Parquet is not read; save the table as CSV",
    b"%PDF-": "this is a PDF file; save the data as text",
}
_MAX_LAYERS = 3
_CHUNK_BYTES = 1 << 24


def read_bytes(path: Path) -> bytes:
    """The unpacked content of a file. A workbook stays as it is."""
    try:
        if (size := path.stat().st_size) > limits.MAX_BYTES:
            raise _too_large("the file is")
        with path.open("rb") as stream:
            content = _read_within_limit(stream, "the file is", max(size, _CHUNK_BYTES))
    except FileNotFoundError:
        raise InputError("no such file") from None
    except IsADirectoryError:
        raise InputError("this is a folder; name a file in it") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the file: {getattr(error, 'strerror', error)}") from None
    for _ in range(_MAX_LAYERS + 1):
        inner = _unpack(content)
        if inner is None:
            return content
        content = inner
    raise InputError(f"the file is packed more than {_MAX_LAYERS} times over; unpack it first")


def is_workbook(content: bytes) -> bool:
    """Whether unpacked content is a spreadsheet, the only archive that `read_bytes` does not unpack."""
    return content.startswith((ZIP_MAGIC, _XLS_MAGIC))


def _unpack(content: bytes) -> bytes | None:
    """The content inside one layer of compression or archive, or None if there is none."""
    for magic, refusal in _UNSUPPORTED.items():
        if content.startswith(magic):
            raise InputError(refusal)
    try:
        for magics, module in _DECOMPRESSORS.items():
            if content.startswith(magics):
                with import_module(module).open(io.BytesIO(content)) as stream:
                    return _read_within_limit(stream, "unpacked, the file is")
        if content.startswith(ZIP_MAGIC):
            return _unzip(content)
        if _is_tar(content):
            return _untar(content)
    except InputError:
        raise
    except Exception as error:  # Each unpacker has errors of its own, with no common base.
        raise InputError(f"cannot unpack the file, which may be damaged or cut short: {error}") from None
    return None


def _is_tar(content: bytes) -> bool:
    # Text may have "ustar " at the offset of the magic number, but it has no zero byte before it.
    return content[257:263] in (b"ustar\x00", b"ustar ") and b"\x00" in content[:157]


def _unzip(content: bytes) -> bytes | None:
    import zipfile

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        if sum(member.file_size for member in members) > limits.MAX_BYTES:
            raise _too_large("unpacked, the file is")
        if _WORKBOOK_PARTS.intersection(archive.namelist()):
            return None
        return _only_member([member.filename for member in members if not member.is_dir()], archive.open)


def _untar(content: bytes) -> bytes:
    import tarfile

    with tarfile.open(fileobj=io.BytesIO(content), mode="r:") as archive:
        names = [member.name for member in archive if member.isfile()]
        return _only_member(names, lambda name: archive.extractfile(name) or io.BytesIO())


def _only_member(names: list[str], open_member: Callable[[str], IO[bytes]]) -> bytes:
    # macOS adds hidden metadata files to every archive that it makes.
    names = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    if len(names) != 1:
        raise InputError(f"the archive holds {len(names)} files; unpack it and name the one to read")
    with open_member(names[0]) as stream:
        return _read_within_limit(stream, "unpacked, the file is")


def _read_within_limit(stream: IO[bytes], subject: str, chunk_bytes: int = _CHUNK_BYTES) -> bytes:
    chunks, size = [], 0
    while chunk := stream.read(chunk_bytes):
        size += len(chunk)
        if size > limits.MAX_BYTES:
            raise _too_large(subject)
        chunks.append(chunk)
    return b"".join(chunks)


def _too_large(subject: str) -> InputError:
    most = limits.MAX_BYTES / limits.MEGABYTE
    return InputError(f"{subject} larger than the limit of {most:g} MB; keep only the part that is needed")
