"""The folder of a study's result, and what it holds.

The folder may have other files in it, so only the entries named here are ever replaced or removed.
The grid says which study the rest belongs to.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sojourn.atomic import atomic_remove, atomic_write
from sojourn.store.memory import Store
from sojourn.store.provenance import FORMAT_VERSION
from sojourn.study.grid.grid import Grid

if TYPE_CHECKING:
    import xarray as xr

    from sojourn.store.disk.zarr_store import EarlierChunks

GRID, BEST, CANDIDATES = "grid", "best", "candidates"
TRIALS, FRONT, CURVE, SENSITIVITY = "trials", "front", "curve", "sensitivity"
JOURNAL, FIGURES, REPORT, WORK = "optuna.journal", "figures.json", "report.html", "sensitivity.work"
# In the order of removal. The grid is last, since it says which study the others belong to.
DATASETS = (BEST, CANDIDATES, TRIALS, FRONT, CURVE, SENSITIVITY, GRID)
ENTRIES = (REPORT, FIGURES, JOURNAL, WORK, *(f"{name}.zarr" for name in DATASETS))


class Folder:
    """Makes a study's stores. With no `path` they are in memory."""

    def __init__(
        self,
        path: Path | None,
        attrs: Mapping[str, Any],
        retry_failed: bool = False,
        earlier_chunks: "EarlierChunks | None" = None,
    ) -> None:
        self.path = path
        self.attrs = attrs
        self.retry_failed = retry_failed
        self.grid: Store | None = None
        self._earlier_chunks = earlier_chunks or {}

    def store(self, name: str, grid: Grid, outputs: tuple[str, ...]) -> Store:
        if self.path is None:
            return Store(grid, outputs, self.attrs)
        from sojourn.store.disk.zarr_store import ZarrStore

        self.path.mkdir(parents=True, exist_ok=True)
        store = ZarrStore(self.path / f"{name}.zarr", grid, outputs, self.attrs, self._earlier_chunks)
        if name == GRID:
            self.grid = store
        if self.retry_failed:
            store.retry_failed()
        return store

    @property
    def origin(self) -> str:
        """A mark for what is stored here, which no file of another result bears."""
        return str(json.loads(self.attrs["identity"]).get("origin", ""))

    def has(self, entry: str) -> bool:
        return self.path is not None and (self.path / entry).exists()

    def work_folder(self, name: str) -> "Folder":
        """A subfolder for intermediate results, which are stored only so that a run can resume."""
        return Folder(
            self.path and self.path / WORK / name, self.attrs, self.retry_failed, self._earlier_chunks
        )

    def save_dataset(self, name: str, dataset: "xr.Dataset | None") -> None:
        """Store a finished dataset, or remove an outdated one if there is none now."""
        if self.path is None:
            return
        from sojourn.store.disk.zarr_io import write_dataset

        if dataset is None:
            atomic_remove(self.path / f"{name}.zarr")
        else:
            write_dataset(self.path / f"{name}.zarr", dataset.assign_attrs(format_version=FORMAT_VERSION))

    def save_text(self, entry: str, text: str) -> None:
        if self.path is not None:
            with atomic_write(self.path / entry) as partial:
                partial.write_text(text, encoding="utf-8")
