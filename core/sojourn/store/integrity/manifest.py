"""The checksum of every file that holds a value, as the last run left it.

A chunk's own checksum shows that it is whole. Only the manifest shows that it is the latest version.
A run removes the manifest before it writes, and makes a new one when it ends. Runs are counted in a
second file, so that a manifest which is itself an earlier version is known as such.
"""

import json
import os
import re
import zlib
from collections.abc import Mapping
from pathlib import Path

from sojourn.atomic import sync_to_disk
from sojourn.store.disk.chunks import chunk_checksum, chunk_file_checksum
from sojourn.store.disk.metadata import BACKUP, METADATA, GroupMetadata, read_json, write_file
from sojourn.store.folder import DATASETS, FIGURES, GRID, WORK

_MANIFEST, _RUN_COUNT = ".manifest.json", ".runs.json"
_CHUNK_KEY = re.compile(r"[^/]+/c(/\d+)*")

Checksums = dict[str, str]
"""By a file's path within its group."""
Manifest = dict[str, Checksums]
"""By a group's path within the folder. The folder's own files are under `.`."""


def groups(folder: Path) -> list[Path]:
    """The Zarr groups that a folder holds."""
    found = (*(folder / f"{name}.zarr" for name in DATASETS), *sorted(folder.glob(f"{WORK}/*/*.zarr")))
    return [path for path in found if path.is_dir()]


def checksum(key: str, content: bytes) -> str:
    return chunk_checksum(content) if is_chunk(key) else f"{len(content)}:{zlib.crc32(content):08x}"


def is_chunk(key: str) -> bool:
    return _CHUNK_KEY.fullmatch(key) is not None


def file_checksums(folder: Path, *names: str) -> Checksums:
    """Of those of these files that exist."""
    return {name: checksum(name, (folder / name).read_bytes()) for name in names if (folder / name).is_file()}


def group_checksums(group: Path) -> Checksums:
    """Of a group's metadata and chunks, as they are on disk."""
    found = file_checksums(group, METADATA)
    start = len(str(group)) + 1
    for directory, _, names in os.walk(group):
        for name in names:
            file = f"{directory}{os.sep}{name}"
            if is_chunk(key := file[start:].replace(os.sep, "/")):
                found[key] = chunk_file_checksum(file)
    return found


def mismatches(found: Mapping[str, str], expected: Mapping[str, str]) -> list[str]:
    """The files that are missing, changed or not expected."""
    return sorted(key for key in {*found, *expected} if found.get(key) != expected.get(key))


def run_count(folder: Path) -> int:
    return int(read_json(folder / _RUN_COUNT).get("runs", 0))


def read_manifest(folder: Path) -> Manifest | None:
    """The manifest, if it is that of the last run."""
    stored = read_json(folder / _MANIFEST)
    if "groups" not in stored or stored.get("run", 0) < run_count(folder) or _rewritten_without_one(folder):
        return None
    return dict(stored["groups"])


def begin_run(folder: Path) -> None:
    """Call it before the first change to the files."""
    last = max(run_count(folder), read_json(folder / _MANIFEST).get("run", 0))
    write_file(folder / _RUN_COUNT, json.dumps({"runs": last + 1}).encode())
    if last:
        sync_to_disk(folder / _RUN_COUNT)
    (folder / _MANIFEST).unlink(missing_ok=True)


def write_manifest(folder: Path) -> None:
    manifest = {group.relative_to(folder).as_posix(): group_checksums(group) for group in groups(folder)}
    manifest["."] = file_checksums(folder, FIGURES)
    write_file(folder / _MANIFEST, json.dumps({"run": run_count(folder), "groups": manifest}).encode())


def _rewritten_without_one(folder: Path) -> bool:
    """Whether the first release, which leaves a manifest as it finds it, has run here since."""
    path = folder / f"{GRID}.zarr"
    grid = GroupMetadata.read(path)
    if grid is None or "origin" in json.loads(grid.attrs.get("identity", "{}")):
        return False
    backup = GroupMetadata.read(path, BACKUP)
    return backup is None or backup.attrs["study"] == grid.attrs.get("study")
