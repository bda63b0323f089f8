"""Where a study's result is kept: in memory, or in a folder that one run holds at a time."""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sojourn.errors import InputError
from sojourn.store.identity import differences
from sojourn.store.memory import Store
from sojourn.store.provenance import FORMAT_VERSION, provenance
from sojourn.study.grid.grid import Grid
from sojourn.study.study import Study

if TYPE_CHECKING:
    import xarray as xr

GRID, BEST, CANDIDATES = "grid", "best", "candidates"
TRIALS, FRONT, CURVE, SENSITIVITY = "trials", "front", "curve", "sensitivity"
JOURNAL, FIGURES, REPORT, WORK = "optuna.journal", "figures.json", "report.html", "sensitivity.work"
# The grid comes last: it vouches for the others, so it is the last to be removed.
_DATASETS = (BEST, CANDIDATES, TRIALS, FRONT, CURVE, SENSITIVITY, GRID)
_ENTRIES = (REPORT, FIGURES, JOURNAL, WORK, *(f"{name}.zarr" for name in _DATASETS))
_MOST_DIFFERENCES = 3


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

    def within(self, name: str) -> "Folder":
        """A folder for work that is kept only so that it need not be repeated."""
        return Folder(self.path and self.path / WORK / name, self.attrs, self.retry_failed)

    def keep(self, name: str, dataset: "xr.Dataset | None") -> None:
        """Store a finished dataset, or remove an outdated one if there is none now."""
        if self.path is None:
            return
        from sojourn.store.zarr_store import write_dataset

        if dataset is None:
            _remove(self.path / f"{name}.zarr")
        else:
            write_dataset(self.path / f"{name}.zarr", dataset.assign_attrs(format_version=FORMAT_VERSION))

    def keep_text(self, entry: str, text: str) -> None:
        if self.path is not None:
            partial = self.path / f"{entry}.partial"
            partial.write_text(text, encoding="utf-8")
            partial.replace(self.path / entry)


@contextmanager
def open_folder(out: Path | None, study: Study, overwrite: bool, retry_failed: bool) -> Iterator[Folder]:
    """The folder for a run, which holds nothing or an earlier run of this study."""
    if out is None:
        yield Folder(None, provenance(study))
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
                _remove(out / entry)
        attrs = provenance(study)
        if earlier := _earlier_run(out, study):
            # A file that the search no longer lists may come back changed, and its trials are still here.
            now = json.loads(attrs["identity"])
            attrs["identity"] = json.dumps(now | {"contents": earlier["contents"] | now["contents"]})
        yield Folder(out, attrs, retry_failed)
    finally:
        lock.release()


def open_grid(folder: Path, **options: Any) -> "xr.Dataset":
    """The stored grid, if it is one that this version can read."""
    from sojourn.store.zarr_store import open_dataset

    path = folder / f"{GRID}.zarr"
    if not path.exists() and path.with_suffix(".old").exists():
        path = path.with_suffix(".old")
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


def _earlier_run(out: Path, study: Study) -> dict[str, Any] | None:
    """The identity of the run of this study that the folder holds. Any other content is refused."""
    mend = "Choose another folder with --out, or replace it with --overwrite"
    present = [entry for entry in (*_ENTRIES, f"{GRID}.old") if (out / entry).exists()]
    if not present:
        return None
    if not present[-1].startswith(GRID):
        raise InputError(f"{out} already holds {present[0]}, which is not this study's. {mend}")
    try:
        old = open_grid(out)
    except InputError as error:
        raise InputError(f"{error}. {mend}") from None
    axes = {str(dim): old[dim].values for dim in old.dims}
    earlier: dict[str, Any] = json.loads(old.attrs["identity"])
    if found := list(differences(earlier, axes, study)):
        shown = "; ".join(found[: 1 if found[0].startswith("the model was") else _MOST_DIFFERENCES])
        raise InputError(f"{out} holds the result of another study: {shown}. {mend}")
    return earlier


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        # Renamed first, so that a cut-off removal leaves nothing that looks like a result.
        doomed = path.with_name(f".{path.name}.removed")
        shutil.rmtree(doomed, ignore_errors=True)
        shutil.rmtree(path.rename(doomed))
    else:
        path.unlink(missing_ok=True)
