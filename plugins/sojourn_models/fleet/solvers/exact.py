"""The exact solver: the number failed is a birth-death chain, unless machines are still switching."""

from collections.abc import Collection
from typing import Any

import numpy as np

from sojourn import Batch
from sojourn_models.fleet.solution import (
    Fleet,
    Solution,
    failed_count_quantities,
    question_values,
    questions_for,
)
from sojourn_models.fleet.solvers import switching
from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.markov import birth_death
from sojourn_models.numerics.markov.measures import BUSY, COUNT, IDLE, SOURCES
from sojourn_models.numerics.markov.small_probabilities import UNRESOLVED


def solve(batch: Batch, times: Floats, wanted: Collection[str]) -> Solution:
    if len(batch) == 1 or np.isinf(times).all():
        # A stationary point takes less time to solve than to recognise as a repeat.
        return _solve_rows(batch, slice(None), times, wanted)
    first, inverse = batch.distinct(*Fleet._fields, "time", *questions_for(wanted))
    return _solve_rows(batch, first, times[first], wanted).take(inverse)


def _solve_rows(batch: Batch, rows: Any, times: Floats, wanted: Collection[str]) -> Solution:
    machines, failure_rate = batch["machines"][rows], batch["failure_rate"][rows]
    # In the stationary state, switching only lengthens the time to the next failure.
    switches = np.isfinite(batch["switch_rate"][rows])
    any_switches = np.count_nonzero(switches)
    switch_ratio = failure_rate / batch["switch_rate"][rows] if any_switches else np.zeros(1)
    levels, probabilities, orders = question_values(batch, wanted, rows)
    measures = birth_death.solve(
        np.where(switches[:, None], np.inf, times) if any_switches else times,
        size=machines,
        servers=batch["devices"][rows],
        service_rate=batch["repair_rate"][rows],
        source_rate=failure_rate / (1 + switch_ratio),
        burst=batch["burst"][rows],
        start=np.minimum(batch["failed_at_start"][rows], machines),
        levels=levels,
        probabilities=probabilities,
        orders=orders,
    )
    values = failed_count_quantities(measures)
    values["mean_working"] = measures.sources / (1 + switch_ratio[:, None])
    values["mean_switching"] = values["mean_working"] * switch_ratio[:, None]
    solution = Solution(values, measures.failures)

    finite = np.isfinite(times)
    if np.count_nonzero(finite) or any(name.startswith("total_") for name in wanted):
        values["total_switching"] = np.zeros(times.shape)
        for state, column in (("failed", COUNT), ("working", SOURCES), ("busy", BUSY), ("idle", IDLE)):
            if measures.totals is None:
                values[f"total_{state}"] = np.full(times.shape, np.nan)
            else:
                values[f"total_{state}"] = measures.totals[..., column]
    if np.count_nonzero(switches):
        points = np.arange(len(batch))[rows]
        for row in np.flatnonzero(switches & finite.any(axis=1)).tolist():
            fleet = Fleet.at(batch, points[row])
            if fleet.burst == 1 and not fleet.has_invalid_start:
                switching.solve_transient(fleet, times, row, measures, solution)
    if measures.unresolved:
        batch.note(UNRESOLVED)
    return solution
