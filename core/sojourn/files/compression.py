"""A file's bytes, unpacked. The first bytes tell the format, never the name."""

import io
from collections.abc import Callable
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import IO

from sojourn.errors import InputError
from sojourn.files import limits

_STREAMS = {
    (b"\x1f\x8b",): "gzip",
    tuple(b"BZh%d1AY&SY" % level for level in range(1, 10)): "bz2",
    (b"\xfd7zXZ\x00",): "lzma",
}
ZIP = b"PK\x03\x04"
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_UNREAD = {
    b"\x28\xb5\x2f\xfd": "Zstandard is not read; unpack the file, or pack it with gzip, bzip2, xz or zip",
    b"7z\xbc\xaf": "7z is not read; unpack the file, or pack it with gzip, bzip2, xz or zip",
    b"PAR1\x15": "Parquet is not read; save the table as CSV",
    b"%PDF-": "this is a PDF file; save the data as text",
}
_MOST_LAYERS = 3
_PIECE = 1 << 24


def read_bytes(path: Path) -> bytes:
    """The unpacked content of a file. A workbook stays as it is."""
    try:
        if (size := path.stat().st_size) > limits.MOST_BYTES:
            raise _too_large("the file is")
        with path.open("rb") as stream:
            content = _read_within_limit(stream, "the file is", max(size, _PIECE))
    except FileNotFoundError:
        raise InputError("no such file") from None
    except IsADirectoryError:
        raise InputError("this is a folder; name a file in it") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the file: {getattr(error, 'strerror', error)}") from None
    for _ in range(_MOST_LAYERS + 1):
        inner = _unpack(content)
        if inner is None:
            return content
        content = inner
    raise InputError(f"the file is packed more than {_MOST_LAYERS} times over; unpack it first")


def is_workbook(content: bytes) -> bool:
    """Whether unpacked content is a spreadsheet, the only archive that `read_bytes` leaves shut."""
    return content.startswith((ZIP, _OLD_WORKBOOK))


def _unpack(content: bytes) -> bytes | None:
    """What lies under one layer of packing, or None if there is none."""
    for mark, refusal in _UNREAD.items():
        if content.startswith(mark):
            raise InputError(refusal)
    try:
        for marks, module in _STREAMS.items():
            if content.startswith(marks):
                with import_module(module).open(io.BytesIO(content)) as stream:
                    return _read_within_limit(stream, "unpacked, the file is")
        if content.startswith(ZIP):
            return _unzip(content)
        if content[257:263] in (b"ustar\x00", b"ustar ") and b"\x00" in content[:157]:
            return _untar(content)
    except InputError:
        raise
    except Exception as error:  # Each unpacker has errors of its own, with no common base.
        raise InputError(f"cannot unpack the file, which may be damaged or cut short: {error}") from None
    return None


def _unzip(content: bytes) -> bytes | None:
    import zipfile

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        if sum(member.file_size for member in members) > limits.MOST_BYTES:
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
    # macOS adds hidden companions to every archive that it makes.
    names = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    if len(names) != 1:
        raise InputError(f"the archive holds {len(names)} files; unpack it and name the one to read")
    with open_member(names[0]) as stream:
        return _read_within_limit(stream, "unpacked, the file is")


def _read_within_limit(stream: IO[bytes], subject: str, at_once: int = _PIECE) -> bytes:
    pieces, size = [], 0
    while piece := stream.read(at_once):
        size += len(piece)
        if size > limits.MOST_BYTES:
            raise _too_large(subject)
        pieces.append(piece)
    return b"".join(pieces)


def _too_large(subject: str) -> InputError:
    most = limits.MOST_BYTES / limits.MEGABYTE
    return InputError(f"{subject} larger than the limit of {most:g} MB; keep only the part that is needed")
