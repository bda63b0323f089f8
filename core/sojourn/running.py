"""Runs a study from its source to its result."""

import json
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sojourn.cluster.backend import open_runner
from sojourn.errors import SojournWarning
from sojourn.plugin.registry import with_loaded
from sojourn.progress import Progress
from sojourn.result import Result, load_result
from sojourn.search.best import store_best
from sojourn.search.method import search
from sojourn.search.optima import NamedArrays, Optima
from sojourn.store.cross_checks import cross_check_attrs
from sojourn.store.failures import failure_summary
from sojourn.store.folder import BEST, CURVE, FIGURES, FRONT, GRID, SENSITIVITY, TRIALS, Folder
from sojourn.store.memory import Store
from sojourn.store.provenance import provenance
from sojourn.store.transfer import transfer
from sojourn.study.reading.reader import read_study
from sojourn.study.reading.source import StudySource
from sojourn.study.study import Study
from sojourn.sweep.called_models import CallRecorder
from sojourn.sweep.corrections import knows_changes_since
from sojourn.sweep.designs import cross_checks, first_designs, model_figures
from sojourn.sweep.job import Job
from sojourn.sweep.reproduction import reproduces
from sojourn.sweep.sweeper import Sweeper


def run_study(
    source: StudySource,
    out: Path | None,
    cluster: Any = None,
    *,
    overwrite: bool = False,
    retry_failed: bool = False,
    progress: Progress | None = None,
    on_read: Callable[[Study], None] | None = None,
) -> Result:
    with _recorded_warnings() as notes:
        study = read_study(source, in_memory=out is None)
    if on_read:
        on_read(study)
    # A model may change the working directory while it runs.
    absolute = out and out.absolute()
    with (
        with_loaded(study.plugins).in_use(),
        open_runner(cluster, study.time_limit) as runner,
        _open_folder(absolute, study, overwrite, retry_failed) as (folder, study),
    ):
        sweeper = Sweeper(runner, progress or Progress(), study.plugins)
        result = _compute(study, notes, folder, sweeper)
    if result is None:
        assert out is not None and absolute is not None
        result = load_result(out if out.absolute() == absolute else absolute)
    if corrected := sweeper.corrections.summary(study.grid):
        _warn(corrected)
    if failures := Counter(result.failures):
        _warn(failure_summary(failures, f"of {study.grid.size:,} points"))
    for note in result.notes:
        if note not in notes:
            _warn(note)
    return result


def _open_folder(
    out: Path | None, study: Study, overwrite: bool, retry_failed: bool
) -> AbstractContextManager[tuple[Folder, Study]]:
    if out is None:
        return nullcontext((Folder(None, provenance(study)), study))
    from sojourn.store.opening import ModelChecks, open_folder

    grid = study.space.endpoint_grid if study.space else study.grid
    checks = ModelChecks(partial(knows_changes_since, grid), partial(reproduces, Job(grid, study.plugins)))
    return open_folder(out, study, overwrite, retry_failed, checks)


def _compute(study: Study, notes: set[str], folder: Folder, sweeper: Sweeper) -> Result | None:
    """Compute and store a study. The result is None if it is on disk."""
    # The grid is made first, since it says which study the folder holds.
    grid = folder.store(GRID, study.grid, study.outputs)
    grid.add_texts({}, notes)
    sweeper.runner = CallRecorder(sweeper.runner, grid)
    stores = {GRID: grid}
    extras: dict[str, xr.Dataset | None] = dict.fromkeys((TRIALS, FRONT, CURVE, SENSITIVITY))
    optima = None
    if study.space:
        optima, candidates = search(study.space, study.search_outputs, study.outputs, folder, sweeper)
        stores[BEST] = store_best(optima, study.outputs, folder, sweeper)
        extras |= {name: _concatenated(parts) for name, parts in optima.tables.items()}
        grid.set_chosen(study.space.full_grid_at(optima.choices))
        sweeper.corrections.apply(grid)
        _reuse_evaluations(grid, candidates, stores[BEST], optima)
    sweeper.sweep(grid)
    # A correction outdates the stored notes, but not those on the study's own text.
    grid.add_texts({}, notes)
    if study.uncertainty:
        from sojourn.sensitivity.analysis import sensitivity

        extras[SENSITIVITY] = sensitivity(study, optima, folder, sweeper)
    for name, dataset in extras.items():
        folder.save_dataset(name, dataset)
    designs = stores.get(BEST, grid).grid
    points = np.flatnonzero(optima.diagnostics["feasible"]).tolist() if optima else first_designs(designs)
    grid.attrs |= cross_check_attrs(cross_checks(designs, points, study.currency))
    figures = model_figures(designs, study.currency)
    folder.save_text(FIGURES, figures)
    grid.attrs["finished"] = 1
    grid.save_attrs()
    if folder.path:
        return None
    return Result({name: store.dataset() for name, store in stores.items()} | extras, json.loads(figures))


def _reuse_evaluations(grid: Store, candidates: Store | None, best: Store, optima: Optima) -> None:
    """Copy into the grid the points that the search has evaluated already."""
    if set(grid.chosen) == {variable.name for variable in optima.space.problem.variables}:
        transfer(best.dataset(), grid)
    elif candidates and candidates.grid.sizes == grid.grid.sizes:
        transfer(candidates.dataset(), grid, complete=False)


def _concatenated(parts: list[NamedArrays]) -> xr.Dataset | None:
    """The pieces of a table as one dataset; None if there are none."""
    if not parts:
        return None
    return xr.Dataset({name: ("_row", np.concatenate([part[name] for part in parts])) for name in parts[0]})


@contextmanager
def _recorded_warnings() -> Iterator[set[str]]:
    """Collect the text of each `SojournWarning`, to be stored as a note. The warnings still show."""
    notes: set[str] = set()
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SojournWarning)
            yield notes
    finally:
        for warning in caught:
            if warning.category is SojournWarning:
                notes.add(str(warning.message))
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)


def _warn(text: str) -> None:
    warnings.warn(text, SojournWarning, stacklevel=4)
