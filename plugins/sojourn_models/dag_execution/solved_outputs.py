"""The outputs that need a solution. One solution serves every speed, deadline, probability and price."""

from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from sojourn import Batch
from sojourn_models.dag_execution.declaration import OUTPUTS
from sojourn_models.dag_execution.solutions import (
    ExactSolution,
    GraphSolution,
    NoExactSolution,
    SchedulingProblem,
    SimulatedSolution,
    ValuesAndErrors,
)
from sojourn_models.numerics.arrays import Floats
from sojourn_models.outputs.simulated_times import note_extreme_quantiles, note_no_miss, note_rare_events

Rows = NDArray[np.intp]

_DECLARED = {output.name: output for output in OUTPUTS}
_PROBLEM_INPUTS = ("default_duration", "task_cv", "max_states", "runs", "seed")
_FROM_MEAN = {"mean_time", "speedup", "utilization"}
_FROM_QUANTILES = {"time_quantile", "speed_needed"}


def solved_outputs(batch: Batch, wanted: set[str]) -> dict[str, Floats]:
    """The `wanted` outputs and their standard errors."""
    results = {}
    for name in wanted:
        shape = (len(batch), *(batch[question].shape[1] for question in _DECLARED[name].questions))
        results[name] = np.full(shape, np.nan)
        if _DECLARED[name].error:
            results[f"{name}_error"] = np.zeros(shape)

    _, problem_of_row = batch.distinct(*(name for name in _PROBLEM_INPUTS if name in batch))
    for rows in _group_rows(problem_of_row):
        problem = SchedulingProblem(batch, rows[0])
        for served, names, solution in _solutions(batch, rows, problem, wanted):
            if isinstance(solution, SimulatedSolution):
                _mark_simulated(batch, served, names, solution)
            for name in names:
                values, errors = _output(batch, served, name, solution, problem.graph.total_work)
                results[name][served] = values
                if _DECLARED[name].error:
                    results[f"{name}_error"][served] = errors
    return results


def _group_rows(labels: NDArray[np.generic]) -> list[Rows]:
    """The positions of each distinct label, the least label first."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(labels[order][1:] != labels[order][:-1]) + 1)


def _mask(batch: Batch, rows: Rows) -> NDArray[np.bool_]:
    mask = np.zeros(len(batch), bool)
    mask[rows] = True
    return mask


def _solutions(
    batch: Batch, rows: Rows, problem: SchedulingProblem, wanted: set[str]
) -> Iterator[tuple[Rows, Collection[str], GraphSolution]]:
    """Each solution that these rows need, with the rows and the outputs that it serves."""
    if "miss_floor" in wanted:
        try:
            yield rows, ["miss_floor"], problem.solve_unlimited()
        except NoExactSolution as error:
            batch.fail(_mask(batch, rows), f"on unlimited processors, for miss_floor, {error}")
    if not (names := wanted - {"miss_floor"}):
        return
    needs_distribution = not names.isdisjoint({"miss_probability", *_FROM_QUANTILES})
    counts = np.minimum(batch["processors"][rows], len(problem.graph))
    for group in _group_rows(counts):
        try:
            solution = problem.solve(counts[group[0]], batch.setting("discipline"), needs_distribution)
            yield rows[group], names, solution
        except NoExactSolution as error:
            batch.fail(_mask(batch, rows[group]), str(error))


def _output(batch: Batch, rows: Rows, name: str, solution: GraphSolution, work: float) -> ValuesAndErrors:
    if name in ("mean_time", "std_time"):
        value, error = solution.mean() if name == "mean_time" else solution.std()
        return value / batch["speed"][rows], error / batch["speed"][rows]

    if name in ("miss_probability", "miss_floor"):
        deadlines = batch["speed"][rows, :, None] * batch["deadline"][rows, None, :]
        misses, errors = _evaluate_distinct(solution.miss_probabilities, deadlines)
        reason = f"the exact {name} does not converge at this deadline; use solver simulate"
        _fail_unconverged(batch, rows, misses, ["speed", "deadline"], reason)
        if isinstance(solution, SimulatedSolution):
            note_no_miss(batch, solution.sample, name, misses)
        return misses, errors

    if name in _FROM_QUANTILES:
        times, errors = _evaluate_distinct(solution.quantiles, batch["probability"][rows])
        reason = "the exact quantile does not converge; ask for a probability of 1e-8 or more, or simulate"
        _fail_unconverged(batch, rows, times, ["probability"], reason)
        # The time at a speed and the speed for a time are the same quotient.
        divisors = batch["speed" if name == "time_quantile" else "deadline"][rows, :, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            times, errors = (np.where(x[:, None] == 0, 0, x[:, None] / divisors) for x in (times, errors))
        return times, errors

    if name in ("speedup", "utilization"):
        if work == 0:
            batch.undefined([name], "A graph with no work in it has no speedup.")
            return np.full(len(rows), np.nan), 0.0
        mean, error = solution.mean()
        ratio = work / mean / (batch["processors"][rows] if name == "utilization" else np.ones(len(rows)))
        return ratio, ratio * error / mean

    if name == "solved_exactly":
        return np.full(len(rows), float(not isinstance(solution, SimulatedSolution))), 0.0

    if isinstance(solution, ExactSolution):
        return np.full(len(rows), solution.chain.states), 0.0
    batch.undefined(["states"], "states has no value where no Markov chain was solved.")
    return np.full(len(rows), np.nan), 0.0


def _evaluate_distinct(function: Callable[[Floats], ValuesAndErrors], at: Floats) -> tuple[Floats, Floats]:
    """The values and errors of `function`, shaped as `at`. Each distinct argument is evaluated once."""
    distinct, inverse = np.unique(at.ravel(), return_inverse=True)
    values, errors = function(distinct)
    return values[inverse].reshape(at.shape), np.broadcast_to(errors, values.shape)[inverse].reshape(at.shape)


def _fail_unconverged(
    batch: Batch, rows: Rows, values: Floats, questions: Sequence[str], reason: str
) -> None:
    unconverged = np.zeros((len(batch), *values.shape[1:]), bool)
    unconverged[rows] = np.isnan(values)
    batch.fail(unconverged, reason, questions)


def _mark_simulated(batch: Batch, rows: Rows, names: Collection[str], solution: SimulatedSolution) -> None:
    """Mark these grid points as estimates, and note why, and where the runs are too few."""
    if any(_DECLARED[name].error for name in names):
        batch.mark_estimated(_mask(batch, rows))
    if solution.reason:
        batch.note(f"Results are simulated where {solution.reason}.")
    if not _FROM_QUANTILES.isdisjoint(names):
        note_extreme_quantiles(batch, solution.sample, batch["probability"][rows])
    if not {*_FROM_MEAN, "std_time"}.isdisjoint(names):
        note_rare_events(batch, solution.sample, _FROM_MEAN.intersection(names), "std_time" in names)
