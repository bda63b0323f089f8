"""Says so when a search replaces a stored optimum that was found over other ranges."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.search.optima import Optima
from sojourn.search.proof import in_words
from sojourn.store.folder import BEST, Folder
from sojourn.store.schema import STATUS
from sojourn.study.grid.axes import positions
from sojourn.text import listing, number

_MAX_LISTED = 8


@dataclass(frozen=True)
class StoredOptima:
    """The resolved study of a folder's `best`, its axes, and each variable's best label over those."""

    study: Mapping[str, Any]
    axes: Mapping[str, NDArray[Any]]
    labels: Mapping[str, NDArray[Any]]

    @classmethod
    def read(cls, folder: Folder) -> "StoredOptima | None":
        """None if there are none, or if they are damaged or incomplete and so will be made again."""
        if folder.path is None or not folder.has(f"{BEST}.zarr"):
            return None
        from sojourn.store.disk.metadata import GroupMetadata

        if (best := GroupMetadata.read(folder.path / f"{BEST}.zarr")) is None:
            return None
        study, dims = json.loads(best.attrs["study"]), best.array(STATUS).spec.dims
        variables = study["optimize"]["over"]
        arrays: dict[str, NDArray[Any]] = {}
        for name in (*dims, *variables):
            if name not in best.arrays or (values := best.array(name).read_whole()) is None:
                return None
            arrays[name] = values
        return cls(study, {dim: arrays[dim] for dim in dims}, {name: arrays[name] for name in variables})


def replacement_notes(old: StoredOptima | None, new: Optima, folder: Folder) -> set[str]:
    """A warning for the searched ranges, and one for the uncertain ones, if they are not the stored ones."""
    if old is None:
        return set()
    study, notes = json.loads(folder.attrs["study"]), set()
    was, now = old.study["optimize"]["over"], study["optimize"]["over"]
    if was != now:
        where, old_choice, new_choice = _first_change(old, new)
        notes.add(
            f"This search, over {_ranges(now)}, replaces the stored one over {_ranges(was)}. "
            f"The optimum{where} was {old_choice} and is now {new_choice}."
        )
    was, now = old.study.get("uncertain"), study.get("uncertain")
    if was and was != now:
        instead = f"replaced by one over {_ranges(now)}" if now else "removed"
        notes.add(f"The stored sensitivity analysis, over {_ranges(was)}, is {instead}.")
    return notes


def _first_change(old: StoredOptima, new: Optima) -> tuple[str, str, str]:
    """A grid point where the optimum has moved, or else the first, with its old and its new optimum."""
    space, outer = new.space, new.space.outer_grid
    index = space.unravel(np.arange(outer.size))
    old_index = {
        d: positions(outer.axes[d], labels)[index[d]] for d, labels in old.axes.items() if d in index
    }
    stored = np.ones(outer.size, dtype=bool)
    for position in old_index.values():
        stored &= position >= 0
    # A parameter that had one value may have become an axis.
    for dim in outer.axes.keys() - old.axes.keys():
        value = np.array([old.study.get("parameters", {}).get(dim)])
        stored &= index[dim] == positions(value, outer.axes[dim])[0]
    cell = tuple(old_index.get(dim, 0) for dim in old.axes)
    was = {name: np.broadcast_to(labels[cell], outer.size) for name, labels in old.labels.items()}
    now = {v.name: v.labels(new.choices[v.name]) for v in space.problem.variables}
    moved = stored & np.any([was[name] != now[name] for name in now], axis=0)
    point = (moved if moved.any() else stored).argmax()
    place = in_words(space, {dim: labels[index[dim][point]] for dim, labels in outer.axes.items()})
    old_choice, new_choice = (in_words(space, {n: labels[n][point] for n in now}) for labels in (was, now))
    return f" at {place}" if place else "", old_choice, new_choice


def _ranges(ranges: Mapping[str, Any]) -> str:
    return listing(f"{name} {_range(values)}" for name, values in ranges.items())


def _range(values: Any) -> str:
    if isinstance(values, list):
        if len(values) <= _MAX_LISTED:
            return f"in [{', '.join(map(number, values))}]"
        values = {"first": values[0], "last": values[-1], "count": len(values)}
    if "count" in values:
        return f"from {number(values['first'])} to {number(values['last'])} ({values['count']:,} values)"
    return f"from {number(values['from'])} to {number(values['to'])}{' (log)' if values['log'] else ''}"
