"""Finds the stored values that a later version of their model has corrected (`Model.changed_since`).

They are set to NaN and their points made pending, so a sweep computes them as it does anything missing.
A store keeps its old `model_version` until that is done, so after a kill it is done again.
The same goes for points at which the first release let rounding decide a derived parameter.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sojourn.errors import InputError, unknown
from sojourn.plugin.signature import ESTIMATED
from sojourn.store.memory import Store
from sojourn.store.schema import DONE, FAILED, PENDING, REASON, STATUS
from sojourn.study.grid.grid import Grid, Region
from sojourn.sweep.batching import split_into_batches, to_outcome_layout
from sojourn.sweep.blocks import Block
from sojourn.sweep.job import Points

_Masks = dict[str, NDArray[np.bool_]]
_FAILED_POINTS = "the points that had failed"


@dataclass
class Corrections:
    """Applies a model's corrections, and remembers for the user what they changed."""

    versions: set[str] = field(default_factory=set)
    changed: set[str] = field(default_factory=set)
    misrounded: set[str] = field(default_factory=set)

    def apply(self, store: Store) -> None:
        """Make pending what has changed since the store was written. Its choices must be set already."""
        if store.earlier_version is None and not store.has_rounding_errors:
            return
        counts = [self._reset(store, tile) for tile in store.tiles()]
        reset, kept = np.sum(counts, axis=0)
        if reset:
            store.outdate_notes(entirely=not kept)
        store.commit_reset()
        store.earlier_version, store.has_rounding_errors = None, False
        store.save_attrs()

    def affect(self, grid: Grid, point: Points, version: str, failed: bool) -> bool:
        """Whether one point, evaluated by an earlier version, must be evaluated again."""
        changed = {name for name, mask in _changed(grid, point, version, point.outputs).items() if mask.any()}
        changed = changed & {STATUS} if failed else changed - {STATUS}
        for name in changed:
            self._record(version, name)
        return bool(changed)

    def rounding_affects(self, grid: Grid, points: Points) -> NDArray[np.bool_]:
        """Where plain floating point gets a derived parameter wrong, as it does `ceil(0.07 * 100)`."""
        affected = np.zeros(points.size, dtype=bool)
        exact, plain = grid.numbers(points.columns), grid.numbers(points.columns)
        for name, expression in grid.derived.items():
            plain[name] = expression.unguarded(plain)
            agrees = np.isclose(plain[name], exact[name], rtol=1e-9, atol=0, equal_nan=True)
            if grid.signature.inputs[name].type is int:
                plain[name] = np.where(agrees, exact[name], plain[name])
            if expression.has_steps and not agrees.all():
                affected |= ~agrees
                self.misrounded.add(name)
        return affected

    def summary(self, grid: Grid) -> str:
        """Some sentences on what was computed again; empty if nothing was."""
        return " ".join(filter(None, [self._summary_of_rounding(), self._summary_of_versions(grid)]))

    def _summary_of_rounding(self) -> str:
        if not self.misrounded:
            return ""
        names = " and ".join(sorted(self.misrounded))
        return f"The stored result had a rounding error in {names} at some points. They were recomputed."

    def _summary_of_versions(self, grid: Grid) -> str:
        if not self.changed:
            return ""
        stored = [grid.signature.versions_in(version) for version in self.versions]
        sentences = []
        for step, member in grid.signature.members.items():
            now = str(member.model.version)
            if earlier := sorted({versions.get(step, now) for versions in stored} - {now}):
                sentences.append(
                    f"Version {now} of {member.name} corrects version {' and '.join(earlier)}, "
                    "which made the stored result."
                )
        sentences.append(f"So these were recomputed where they changed: {', '.join(sorted(self.changed))}.")
        return " ".join(dict.fromkeys(sentences))

    def _reset(self, store: Store, tile: Region) -> tuple[int, int]:
        """Reset a tile. Returns how many finished points are now pending, and how many keep a value."""
        grid, dims, version = store.grid, tuple(store.grid.axes), store.earlier_version
        block = Block(tile, range(math.prod(grid.shape(tile, grid.point_dims))), store.outputs, {})
        points, status = block.points(grid), store.read(STATUS, tile)
        changed = _changed(grid, points, version, store.outputs) if version else {}
        masks = {name: block.in_tile(grid, mask, False, dims) for name, mask in changed.items() if mask.any()}
        pending = np.zeros(status.shape, dtype=bool)
        for name, mask in masks.items():
            if version and (affected := mask & (status == (FAILED if name == STATUS else DONE))).any():
                pending |= affected
                self._record(version, name)
        if store.has_rounding_errors and (rows := self.rounding_affects(grid, points)).any():
            mask = np.zeros(points.shape, dtype=bool)
            mask[rows] = True
            mask = block.in_tile(grid, mask, False, dims)
            pending |= mask & (status != PENDING)
            masks |= {name: masks.get(name, False) | mask for name in store.outputs}
        if pending.any():
            # The status goes first, so that no point is ever done without its values.
            store.write(STATUS, tile, np.where(pending, PENDING, status))
            store.write(REASON, tile, np.where(pending, 0, store.read(REASON, tile)))
        for name in masks.keys() - {STATUS}:
            ignored = tuple(axis for axis, dim in enumerate(dims) if dim not in store.variables[name].dims)
            outdated = masks[name].any(axis=ignored)
            store.write(name, tile, np.where(outdated, np.nan, store.read(name, tile)))
        keeps_value = np.zeros(status.shape, dtype=bool)
        for name in set(store.outputs) - {ESTIMATED.name}:
            keeps_value |= np.logical_not(masks.get(name, False))
        return int(pending.sum()), int((keeps_value & (status == DONE)).sum())

    def _record(self, version: str, name: str) -> None:
        self.versions.add(version)
        if name != ESTIMATED.name:
            self.changed.add(_FAILED_POINTS if name == STATUS else name)


def knows_changes_since(grid: Grid, version: str) -> bool:
    """Whether the model says what has changed since `version`. It is asked at the first valid point."""
    for tile in ({dim: slice(0, length) for dim in grid.axes} for length in (1, 4)):
        block = Block(tile, range(math.prod(grid.shape(tile, grid.point_dims))), (), {})
        for _, batch in split_into_batches(grid, block.points(grid)):
            if not isinstance(batch, str):
                return grid.signature.model.changed_since(version, batch) is not None
    return False


def _changed(grid: Grid, points: Points, version: str, outputs: Sequence[str]) -> _Masks:
    """Where each output, and `status`, has changed, in the shape of `points`."""
    signature = grid.signature
    masks = {name: np.zeros(points.shape, dtype=bool) for name in (*outputs, STATUS)}
    for indices, batch in split_into_batches(grid, points):
        if isinstance(batch, str):
            continue
        part, rows = (points, slice(None)) if indices is None else (points.take(indices), indices)
        said = signature.model.changed_since(version, batch)
        if said is None:
            said = dict.fromkeys((*signature.outputs, STATUS), True)
        for name, where in said.items():
            if name != STATUS and name not in signature.outputs:
                raise InputError(
                    f"{signature.name}.changed_since: {unknown('output', name, signature.outputs)}"
                )
            mask = np.asarray(where, dtype=bool)
            # A mask over the points alone holds for all their questions.
            questions = signature.outputs[name].questions if mask.ndim > 1 and name != STATUS else ()
            for stored in masks:
                if name in (stored, signature.estimate_of.get(stored)):
                    masks[stored][rows] |= to_outcome_layout(grid, part, mask, questions)
    if ESTIMATED.name in masks:
        masks[ESTIMATED.name] = np.any([masks[name] for name in outputs], axis=0)
    return masks
