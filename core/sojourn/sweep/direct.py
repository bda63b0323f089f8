"""A sweep with no study around it: no file, no search and no folder."""

import warnings
from collections.abc import Mapping
from typing import Any

from sojourn.errors import InputError, SojournWarning
from sojourn.plugin.contract import Model
from sojourn.plugin.registry import Registry, installed
from sojourn.plugin.signature import Signature
from sojourn.study.inputs import InputReader
from sojourn.study.place import Place
from sojourn.study.request import Request, check_size
from sojourn.sweep.store import Store, failure_summary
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
    signature = (registry or installed()).find(model) if isinstance(model, str) else Signature(model)
    place = Place()
    grid = InputReader(signature, symbol(time_unit), place).grid(parameters, place)
    check_size(grid, in_memory=True)
    names = Request(grid, place).named(outputs, place / "outputs")
    store = Store(grid, names, {"model": signature.name, "time_unit": grid.time_unit})
    (sweeper or Sweeper()).sweep(store)
    if failures := store.failures():
        if failures.total() == grid.size:
            raise InputError(failures.most_common(1)[0][0])
        store.notes.add(failure_summary(failures, f"of {grid.size:,} points"))
    for note in sorted(store.notes):
        warnings.warn(note, SojournWarning, stacklevel=3)
    return store
