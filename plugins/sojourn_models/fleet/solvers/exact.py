"""The exact solver: the number failed is a birth-death chain, unless machines are still switching."""

from collections.abc import Collection
from typing import Any

import numpy as np

from sojourn import Batch
from sojourn_models.fleet.solution import (
    Fleet,
    Floats,
    Solution,
    law_quantities,
    question_values,
    questions_for,
)
from sojourn_models.fleet.solvers import switching
from sojourn_models.numerics.markov import birth_death
from sojourn_models.numerics.markov.measures import BUSY, COUNT, IDLE, ROOM


def solve(batch: Batch, times: Floats, wanted: Collection[str]) -> Solution:
    if np.isinf(times).all():
        # A stationary point takes less time to solve than to recognise as a repeat.
        return _solve_rows(batch, slice(None), times, wanted)
    first, inverse = batch.distinct(*Fleet._fields, "time", *questions_for(wanted))
    return _solve_rows(batch, first, times[first], wanted).spread(inverse)


def _solve_rows(batch: Batch, rows: Any, times: Floats, wanted: Collection[str]) -> Solution:
    machines, failure_rate = batch["machines"][rows], batch["failure_rate"][rows]
    # In the stationary state, to switch is only to take longer before the next failure.
    switch_odds = failure_rate / batch["switch_rate"][rows]
    switches = np.isfinite(batch["switch_rate"][rows])
    levels, probabilities, orders = question_values(batch, wanted, rows)
    answers = birth_death.solve(
        np.where(switches[:, None], np.inf, times),
        size=machines,
        servers=batch["devices"][rows],
        service_rate=batch["repair_rate"][rows],
        source_rate=failure_rate / (1 + switch_odds),
        burst=batch["burst"][rows],
        start=np.minimum(batch["failed_at_start"][rows], machines),
        levels=levels,
        probabilities=probabilities,
        orders=orders,
    )
    values = law_quantities(answers)
    values["mean_working"] = answers.room / (1 + switch_odds[:, None])
    values["mean_switching"] = values["mean_working"] * switch_odds[:, None]
    solution = Solution(values, answers.failures)

    finite = np.isfinite(times)
    if finite.any() or any(name.startswith("total_") for name in wanted):
        values["total_switching"] = np.zeros(times.shape)
        for part, column in (("failed", COUNT), ("working", ROOM), ("busy", BUSY), ("idle", IDLE)):
            known = answers.totals
            values[f"total_{part}"] = np.full(times.shape, np.nan) if known is None else known[..., column]
        points = np.arange(len(batch))[rows]
        for row in np.flatnonzero(switches & finite.any(axis=1)).tolist():
            fleet = Fleet.at(batch, points[row])
            if fleet.burst == 1 and not fleet.overfull:
                switching.follow(fleet, times, row, answers, solution)
    return solution
