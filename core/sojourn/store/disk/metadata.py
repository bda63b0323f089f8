"""The `zarr.json` of a group: its attributes, and a consolidated copy of each array's own `zarr.json`.

Zarr would write the two in separate steps, and a kill between them would leave a group without the
copies. Here they are one atomic write, so a damaged `zarr.json` of an array can always be restored.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sojourn.atomic import atomic_write
from sojourn.store.disk.chunks import StoredArray
from sojourn.store.schema import STATUS

METADATA = "zarr.json"
# A second copy of a store's metadata. Zarr warns of strange files in a group, but not in an array.
BACKUP = f"{STATUS}/group.json"


@dataclass(frozen=True)
class GroupMetadata:
    """The attributes of the group at `path`, and the metadata of each of its arrays."""

    path: Path
    attrs: dict[str, Any]
    arrays: dict[str, Any]

    @classmethod
    def read(cls, path: Path, file: str = METADATA) -> "GroupMetadata | None":
        """None if the file is missing or damaged."""
        stored = read_json(path / file)
        if stored.get("node_type") != "group":
            return None
        consolidated = (stored.get("consolidated_metadata") or {}).get("metadata")
        return cls(path, stored.get("attributes", {}), consolidated or arrays_on_disk(path))

    @classmethod
    def of_arrays(cls, path: Path, attrs: Mapping[str, Any], names: Iterable[str]) -> "GroupMetadata":
        arrays = {name: json.loads((path / name / METADATA).read_bytes()) for name in names}
        return cls(path, dict(attrs), arrays)

    def array(self, name: str) -> StoredArray:
        return StoredArray.of(self.path / name, self.arrays[name])

    def content(self) -> bytes:
        arrays = {name: self.arrays[name] for name in sorted(self.arrays, key=str.casefold)}
        group = {
            "attributes": self.attrs,
            "zarr_format": 3,
            "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": arrays},
            "node_type": "group",
        }
        return json.dumps(group).encode()

    def write(self, *, with_backup: bool) -> None:
        content = self.content()
        for file in (BACKUP, METADATA) if with_backup else (METADATA,):
            write_file(self.path / file, content)


def arrays_on_disk(path: Path) -> dict[str, Any]:
    """The metadata of each array of a group whose own `zarr.json` can be read."""
    found = {file.parent.name: read_json(file) for file in path.glob(f"*/{METADATA}")}
    return {name: metadata for name, metadata in found.items() if metadata.get("node_type") == "array"}


def read_json(file: Path) -> dict[str, Any]:
    """The object in a file; empty if the file is missing or damaged."""
    try:
        content = json.loads(file.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}


def write_file(file: Path, content: bytes) -> None:
    file.parent.mkdir(exist_ok=True)
    with atomic_write(file) as partial:
        partial.write_bytes(content)
