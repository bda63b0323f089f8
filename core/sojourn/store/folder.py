"""The folder of a study's result: what it holds, its lock, and the check that it is this study's.

One run at a time holds a folder. The folder may have other files in it, so only the entries named
here are ever replaced or removed. The grid says which study the rest belongs to.
"""

import json
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sojourn.atomic import atomic_remove, atomic_write, readable_folder
from sojourn.errors import InputError, SojournWarning
from sojourn.store.identity import VERSION, continued, differences, gained_outputs, stored_identity
from sojourn.store.memory import Store
from sojourn.store.provenance import FORMAT_VERSION, provenance
from sojourn.study.grid.grid import Grid
from sojourn.study.study import Study

if TYPE_CHECKING:
    import xarray as xr

GRID, BEST, CANDIDATES = "grid", "best", "candidates"
TRIALS, FRONT, CURVE, SENSITIVITY = "trials", "front", "curve", "sensitivity"
JOURNAL, FIGURES, REPORT, WORK = "optuna.journal", "figures.json", "report.html", "sensitivity.work"
# In the order of removal. The grid is last, since it says which study the others belong to.
_DATASETS = (BEST, CANDIDATES, TRIALS, FRONT, CURVE, SENSITIVITY, GRID)
_ENTRIES = (REPORT, FIGURES, JOURNAL, WORK, *(f"{name}.zarr" for name in _DATASETS))
_MAX_DIFFERENCES_SHOWN = 3


class Folder:
    """Makes a study's stores. With no `path` they are in memory."""

    def __init__(self, path: Path | None, attrs: Mapping[str, Any], retry_failed: bool = False) -> None:
        self.path = path
        self.attrs = attrs
        self.retry_failed = retry_failed

    def store(self, name: str, grid: Grid, outputs: tuple[str, ...]) -> Store:
        if self.path is None:
            return Store(grid, outputs, self.attrs)
        from sojourn.store.zarr_store import ZarrStore

        self.path.mkdir(parents=True, exist_ok=True)
        store = ZarrStore(self.path / f"{name}.zarr", grid, outputs, self.attrs)
        if self.retry_failed:
            store.retry_failed()
        return store

    def has(self, entry: str) -> bool:
        return self.path is not None and (self.path / entry).exists()

    def work_folder(self, name: str) -> "Folder":
        """A subfolder for intermediate results, which are stored only so that a run can resume."""
        return Folder(self.path and self.path / WORK / name, self.attrs, self.retry_failed)

    def save_dataset(self, name: str, dataset: "xr.Dataset | None") -> None:
        """Store a finished dataset, or remove an outdated one if there is none now."""
        if self.path is None:
            return
        from sojourn.store.zarr_io import write_dataset

        if dataset is None:
            atomic_remove(self.path / f"{name}.zarr")
        else:
            write_dataset(self.path / f"{name}.zarr", dataset.assign_attrs(format_version=FORMAT_VERSION))

    def save_text(self, entry: str, text: str) -> None:
        if self.path is not None:
            with atomic_write(self.path / entry) as partial:
                partial.write_text(text, encoding="utf-8")


@contextmanager
def open_folder(
    out: Path | None, study: Study, overwrite: bool, retry_failed: bool, can_correct: Callable[[str], bool]
) -> Iterator[tuple[Folder, Study]]:
    """The folder for a run, which holds nothing or an earlier run of this study, and the study to run.

    `can_correct` tells whether the model knows what has changed since one of its versions.
    """
    if out is None:
        yield Folder(None, provenance(study)), study
        return
    from filelock import FileLock, Timeout

    lock = FileLock(out / ".lock")
    try:
        out.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"another run is using {out}; wait for it, or choose another folder") from None
    except OSError as error:
        raise InputError(f"cannot keep the result in {out}: {error.strerror}") from None
    try:
        if overwrite:
            for entry in _ENTRIES:
                atomic_remove(out / entry)
        if earlier := _stored_identity(out, study, can_correct):
            study = _without_gained_outputs(earlier, study)
        attrs = provenance(study)
        if earlier:
            attrs["identity"] = json.dumps(continued(earlier, study))
        yield Folder(out, attrs, retry_failed), study
    finally:
        lock.release()


def open_grid(folder: Path, **options: Any) -> "xr.Dataset":
    """The stored grid, if it is one that this version can read."""
    from sojourn.store.zarr_io import open_dataset

    path = _grid_path(folder)
    if not path.exists():
        raise InputError(f"{folder} holds no result: it has no {path.name}")
    grid = open_dataset(path, **options)
    if not isinstance(found := grid.attrs.get("format_version"), int):
        raise InputError(f"{path} is not a result of Sojourn: it has no format_version")
    if found > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {found}, and this Sojourn reads up to {FORMAT_VERSION}; upgrade it"
        )
    return grid


def _stored_identity(out: Path, study: Study, can_correct: Callable[[str], bool]) -> dict[str, Any] | None:
    """The identity of this study's earlier run, if the folder holds one. Any other result is refused."""
    suggested_fix = "Choose another folder with --out, or replace it with --overwrite"
    if not _grid_path(out).exists():
        for entry in _ENTRIES:
            if (out / entry).exists():
                raise InputError(f"{out} already holds {entry}, which is not this study's. {suggested_fix}")
        return None
    try:
        old = open_grid(out)
    except InputError as error:
        raise InputError(f"{error}. {suggested_fix}") from None
    axes = {str(dim): old[dim].values for dim in old.dims}
    stored = stored_identity(old.attrs, study.grid)
    version = str(study.grid.signature.model.version)
    if stored["whole"][VERSION] != version and can_correct(stored["whole"][VERSION]):
        stored["whole"][VERSION] = version
    if found := list(differences(stored, axes, study)):
        # With another model, everything else differs too.
        count = 1 if found[0].startswith("the model was") else _MAX_DIFFERENCES_SHOWN
        shown = "; ".join(found[:count])
        raise InputError(f"{out} holds the result of another study: {shown}. {suggested_fix}")
    return stored


def _without_gained_outputs(earlier: Mapping[str, Any], study: Study) -> Study:
    """A stored study keeps the default outputs that it had, or an upgrade would solve every point again."""
    if gained := gained_outputs(earlier, study):
        message = f"The stored result lacks {', '.join(gained)}. To add an output, list it under outputs."
        warnings.warn(message, SojournWarning, stacklevel=6)
    return replace(study, outputs=tuple(name for name in study.outputs if name not in gained))


def _grid_path(folder: Path) -> Path:
    return readable_folder(folder / f"{GRID}.zarr")
