"""Tests whether a model still gives the values that are stored for it.

After points have failed, or a run was stopped, it is usual to change a flag or some data of the model
and run again. That changes its fingerprint, and only evaluating it shows whether its values changed too.
"""

import time
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sojourn.store.schema import DONE, STATUS
from sojourn.study.grid.axes import positions
from sojourn.study.grid.grid import CASE, Column, Grid
from sojourn.sweep.job import Job, Points
from sojourn.sweep.solve import solve

# Of each dataset, this many points are evaluated, or as many as there is time for.
_MAX_POINTS, _SECONDS = 2000, 2.0
# A vectorised model may round otherwise in a batch of another size.
_RTOL = 1e-12


def reproduces(job: Job, datasets: Iterable[xr.Dataset]) -> bool:
    """Whether a random sample of the finished points of some grids or tables comes out as stored."""
    try:
        # A copy, so that the model's own counts and caches stay as they are.
        copy = Job.loads(job.dumps())
        return all(_reproduces_sample(copy, _sample(dataset)) for dataset in datasets)
    except Exception:
        # A model that cannot be copied, or a damaged store, shows nothing.
        return False


def _sample(dataset: xr.Dataset) -> dict[str, NDArray[Any]]:
    """Each variable and coordinate at some points that are done, in random order."""
    if not dataset[STATUS].dims:
        dataset = dataset.expand_dims("_point")
    status = dataset[STATUS]
    flat = np.random.default_rng(0).choice(status.size, min(status.size, _MAX_POINTS), replace=False)
    indices = zip(status.dims, np.unravel_index(flat, status.shape), strict=True)
    sample = dataset.isel({dim: xr.Variable("_sample", index) for dim, index in indices})
    done = sample[STATUS].values == DONE
    return {str(name): np.broadcast_to(v.values, done.shape)[done] for name, v in sample.variables.items()}


def _reproduces_sample(job: Job, sample: Mapping[str, NDArray[Any]]) -> bool:
    outputs = tuple(name for name in job.grid.signature.outputs if name in sample)
    columns, in_study = {}, np.ones(len(sample[STATUS]), dtype=bool)
    for name, column in job.grid.columns.items():
        columns[name] = _values(job.grid, name, column, sample)
        if column.options:
            in_study &= columns[name] >= 0
    points, remaining = Points(len(in_study), columns, outputs), np.flatnonzero(in_study)
    size, deadline = 4, time.perf_counter() + _SECONDS
    while len(remaining) and time.perf_counter() < deadline:
        taken, remaining = remaining[:size], remaining[size:]
        for name, values in solve(job, points.take(taken)).values.items():
            stored = sample[name][taken]
            if not (np.isclose(values, stored, rtol=_RTOL, atol=0) | np.isnan(stored)).all():
                return False
        size *= 2
    return True


def _values(grid: Grid, name: str, column: Column, sample: Mapping[str, NDArray[Any]]) -> NDArray[Any]:
    """A column at the sampled points. A setting that the study no longer has is -1."""
    if name not in sample:
        if column.dims == (CASE,):
            return np.asarray(column.values[positions(sample[CASE], grid.axes[CASE])])
        return np.asarray(column.values.reshape(1))
    if column.options is None:
        return sample[name]
    return positions(sample[name], np.array([option.label for option in column.options], dtype=object))
