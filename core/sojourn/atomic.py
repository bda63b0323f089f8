"""Atomic writes: a reader sees the old file or the new one, and never a part of either.

A file is written under a temporary name and then renamed over its target, which is atomic. A folder
cannot be renamed over another, so replacing one takes two renames:

    build .x.new;  x -> .x.old;  .x.new -> x;  remove .x.old

After a kill at any step, `recover_folder` gives a complete `x` again. All this holds against a killed
process. Against a power cut it takes `sync_to_disk` too.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from secrets import token_hex

from sojourn.errors import InputError

_PARTIAL = ".partial"


@contextmanager
def atomic_write(file: Path, partial: Path | None = None) -> Iterator[Path]:
    """A temporary path to write to, which then replaces `file`.

    By default it is `file` with a suffix. That allows one writer at a time, and the next write
    reuses what a killed one left behind.
    """
    partial = partial or file.with_name(file.name + _PARTIAL)
    try:
        yield partial
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def atomic_output(file: Path) -> Iterator[Path]:
    """`atomic_write` for a path that the user named.

    It follows links and makes missing folders, and a path that cannot be written is an `InputError`.
    No lock guards such a path, so the temporary name is unique.
    """
    target = file.resolve()
    if target.is_dir():
        raise InputError(f"cannot write {file}: it is a folder")
    partial = target.with_name(f".{token_hex(4)}{_PARTIAL}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        partial.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from None
    with atomic_write(target, partial):
        yield partial


def remove_partial_files(folder: Path) -> None:
    """Remove the temporary files that killed writers left anywhere under `folder`."""
    for partial in folder.rglob(f"*{_PARTIAL}"):
        partial.unlink()


@contextmanager
def atomic_folder(folder: Path) -> Iterator[Path]:
    """A temporary path to build a folder at, which then replaces `folder`."""
    recover_folder(folder)
    staging = _staging_path(folder)
    try:
        yield staging
    except BaseException:
        shutil.rmtree(staging, ignore_errors=True)
        raise
    if folder.exists():
        folder.rename(_backup_path(folder))
    staging.rename(folder)
    shutil.rmtree(_backup_path(folder), ignore_errors=True)


def recover_folder(folder: Path) -> None:
    """Complete or roll back an `atomic_folder` that was killed."""
    staging, backup = _staging_path(folder), _backup_path(folder)
    if backup.exists() and not folder.exists():
        # The first rename happens only once the new folder is complete.
        (staging if staging.exists() else backup).rename(folder)
    for leftover in (staging, backup):
        shutil.rmtree(leftover, ignore_errors=True)


def recover_released_folder(folder: Path) -> None:
    """Complete, by a copy, a replacement that was killed under the first release. See `readable_folder`."""
    recover_folder(folder)
    if (backup := readable_folder(folder)) != folder:
        newer = folder.with_suffix(".new")
        with atomic_folder(folder) as staging:
            shutil.copytree(newer if (newer / "zarr.json").is_file() else backup, staging)


def readable_folder(folder: Path) -> Path:
    """Where to read `folder` without changing anything: between the two renames, that is its backup."""
    if folder.exists():
        return folder
    if (backup := _backup_path(folder)).exists():
        return backup
    # The first release swapped through `grid.new` and `grid.old`. A user's own copy may have such a
    # name too, so these are read but never removed.
    visible = folder.with_suffix(".old")
    return visible if (visible / "zarr.json").is_file() else folder


def folders_being_replaced(parent: Path, pattern: str) -> list[Path]:
    """The folders in those that match `pattern` whose replacement was stopped after the first rename."""
    return [backup.with_name(backup.stem[1:]) for backup in parent.glob(f"{pattern}/.*.old")]


def atomic_remove(path: Path) -> None:
    """Remove a file or a folder, if it exists. A kill leaves no part of a folder under its name."""
    if path.is_dir() and not path.is_symlink():
        trash = path.with_name(f".{path.name}.removed")
        shutil.rmtree(trash, ignore_errors=True)
        shutil.rmtree(path.rename(trash))
    else:
        path.unlink(missing_ok=True)


def sync_to_disk(path: Path) -> None:
    """Wait until a file, or all that is under a folder, has reached the disk."""
    for entry in (*path.rglob("*"), path, path.parent):
        # Not every system can sync a folder, or a file that is open for reading.
        with suppress(OSError):
            descriptor = os.open(entry, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def _staging_path(folder: Path) -> Path:
    return folder.with_name(f".{folder.name}.new")


def _backup_path(folder: Path) -> Path:
    return folder.with_name(f".{folder.name}.old")
