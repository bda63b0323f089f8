"""Files that appear whole or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from secrets import token_hex

from sojourn.errors import InputError


@contextmanager
def written_whole(file: Path) -> Iterator[Path]:
    """A path to write to, which then takes the place of `file`."""
    target = file.resolve()
    if target.is_dir():
        raise InputError(f"cannot write {file}: it is a folder")
    partial = target.with_name(f".{token_hex(4)}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        partial.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None
    try:
        yield partial
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
