"""A sweep with no study around it: no file, no search and no folder."""

import warnings
from collections.abc import Mapping
from typing import Any

from sojourn.errors import InputError, SojournWarning
from sojourn.plugin.contract import Model
from sojourn.plugin.registry import Registry, installed
from sojourn.plugin.signature import Signature
from sojourn.store.failures import failure_summary
from sojourn.store.memory import Store
from sojourn.study.reading.location import Location
from sojourn.study.reading.outputs import OutputRequest, check_size
from sojourn.study.reading.parameters import ParameterReader
from sojourn.sweep.sweeper import Sweeper
from sojourn.units import symbol


def evaluate_grid(
    model: str | Model,
    parameters: Mapping[str, Any],
    outputs: Any,
    time_unit: str,
    sweeper: Sweeper | None = None,
    registry: Registry | None = None,
) -> Store:
    registry = registry or installed()
    signature = registry.find(model) if isinstance(model, str) else Signature(model)
    location = Location()
    with registry.in_use():
        grid = ParameterReader(signature, symbol(time_unit), location).grid(parameters, location)
    check_size(grid, in_memory=True)
    names = OutputRequest(grid, location).named(outputs, location / "outputs")
    store = Store(grid, names, {"model": signature.name, "time_unit": grid.time_unit})
    (sweeper or Sweeper()).sweep(store)
    report_failures(store)
    return store


def report_failures(store: Store) -> None:
    """Warn of failed points and of the model's notes. If no point has an answer, raise."""
    grid = store.grid
    if failures := store.failures():
        if failures.total() == grid.size:
            raise InputError(failures.most_common(1)[0][0])
        store.notes.add(failure_summary(failures, f"of {grid.size:,} points"))
    for note in sorted(store.notes):
        warnings.warn(note, SojournWarning, stacklevel=4)
