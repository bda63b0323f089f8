"""The labels of a stored grid's axes, without which its values mean nothing.

Damaged labels are taken from the study, but only if the store shows that it had just those.
"""

import json
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.store.disk import zarr_io
from sojourn.store.disk.metadata import GroupMetadata
from sojourn.store.schema import STATUS
from sojourn.study.grid.grid import CASE, Grid

AXIS_CHECKSUMS = "axis_checksums"


def axis_checksums(axes: Mapping[str, NDArray[Any]]) -> dict[str, str]:
    """The attribute by which labels are recognised."""
    return {AXIS_CHECKSUMS: json.dumps({dim: _checksum(labels) for dim, labels in axes.items()})}


def restored_axes(
    stored: GroupMetadata, grid: Grid, attrs: Mapping[str, Any]
) -> dict[str, NDArray[Any]] | None:
    """The stored axes, written again where they are damaged; None if that cannot be done.

    `grid` and `attrs` are those of the study that is to run.
    """
    checksums = json.loads(stored.attrs.get(AXIS_CHECKSUMS, "{}"))
    axes = {}
    for dim, size in stored.array(STATUS).sizes.items():
        if dim not in stored.arrays:
            return None
        labels = stored.array(dim).read_whole()
        if labels is None or (dim in checksums and checksums[dim] != _checksum(labels)):
            if grid.sizes.get(dim) != size:
                return None
            labels = grid.axes[dim]
            if checksums.get(dim) != _checksum(labels) and not _is_listed_alike(
                dim, size, stored.attrs, attrs
            ):
                return None
            zarr_io.write_array(stored.path / dim, (dim,), labels, stored.arrays[dim]["attributes"])
        axes[dim] = labels
    return axes


def _checksum(labels: NDArray[Any]) -> int:
    if labels.dtype.kind in "iuf":
        return zlib.crc32(np.ascontiguousarray(labels, "<f8").data)
    return zlib.crc32(json.dumps(labels.tolist()).encode())


def _is_listed_alike(dim: str, size: int, stored: Mapping[str, Any], attrs: Mapping[str, Any]) -> bool:
    """For a result with no checksums: whether the attribute `study` gives all the labels, and the same."""
    if AXIS_CHECKSUMS in stored:
        return False
    was, now = (_listed(dim, json.loads(side["study"])) for side in (stored, attrs))
    complete = (
        values.get("to", 0) - values.get("from", 0) + 1 == size if isinstance(values, dict) else True
        for values in was
    )
    return was == now and all(complete) and (dim != CASE or len(was[0]) == size)


def _listed(dim: str, study: Mapping[str, Any]) -> list[Any]:
    if dim == CASE:
        return [[case["name"] for case in study.get("cases", ())]]
    return [study.get("parameters", {}).get(dim), study.get("optimize", {}).get("over", {}).get(dim)]
