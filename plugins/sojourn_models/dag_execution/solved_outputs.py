"""The outputs that need a solution. One solution serves every deadline, probability and price."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn import Batch
from sojourn_models.dag_execution.declaration import OUTPUTS
from sojourn_models.dag_execution.overheads import Overheads
from sojourn_models.dag_execution.solutions import (
    ExactSolution,
    GraphSolution,
    NoExactSolution,
    SchedulingProblem,
    SimulatedSolution,
    ValuesAndErrors,
    evaluate_distinct,
)
from sojourn_models.dag_execution.speed_needed import quantile_at, speed_for
from sojourn_models.numerics.arrays import Floats
from sojourn_models.outputs.simulated_times import note_extreme_quantiles, note_no_miss, note_rare_events

Rows = NDArray[np.intp]

_DECLARED = {output.name: output for output in OUTPUTS}
_PROBLEM_INPUTS = ("default_duration", "task_cv", *Overheads._fields, "max_states", "runs", "seed")
_FROM_MEAN = {"mean_time", "speedup", "utilization"}
_FROM_QUANTILES = {"time_quantile", "speed_needed"}
_BY_SPEED = {output.name for output in OUTPUTS if "speed" in output.questions}


class _Part(NamedTuple):
    """A solution, and the outputs, the rows and the columns of `speed` that it serves."""

    solution: GraphSolution
    names: Collection[str]
    rows: Rows
    speeds: slice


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
        for part in _parts(batch, rows, problem, wanted):
            if isinstance(part.solution, SimulatedSolution):
                _mark_simulated(batch, part.rows, part.names, part.solution)
            for name in part.names:
                values, errors = _output(batch, name, part, problem)
                cells = (part.rows, part.speeds) if name in _BY_SPEED else (part.rows,)
                results[name][cells] = values
                if _DECLARED[name].error:
                    results[f"{name}_error"][cells] = errors
    return results


def _group_rows(labels: NDArray[np.generic]) -> list[Rows]:
    """The positions of each distinct label, the least label first."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(labels[order][1:] != labels[order][:-1]) + 1)


def _mask(batch: Batch, rows: Rows) -> NDArray[np.bool_]:
    mask = np.zeros(len(batch), bool)
    mask[rows] = True
    return mask


def _parts(batch: Batch, rows: Rows, problem: SchedulingProblem, wanted: set[str]) -> Iterator[_Part]:
    """Each solution that these rows need, with what it serves."""
    if "miss_floor" in wanted:
        try:
            yield from _by_speed(batch, rows, problem, {"miss_floor"}, problem.solve_unlimited)
        except NoExactSolution as error:
            batch.fail(_mask(batch, rows), f"on unlimited processors, for miss_floor, {error}")
    if not (names := wanted - {"miss_floor"}):
        return
    needs_distribution = not names.isdisjoint({"miss_probability", *_FROM_QUANTILES})
    counts = np.minimum(batch["processors"][rows], len(problem.graph))
    for group in _group_rows(counts):
        solve = partial(problem.solve, counts[group[0]], batch.setting("discipline"), needs_distribution)
        try:
            yield from _by_speed(batch, rows[group], problem, names, solve)
        except NoExactSolution as error:
            batch.fail(_mask(batch, rows[group]), str(error))


def _by_speed(
    batch: Batch,
    rows: Rows,
    problem: SchedulingProblem,
    names: set[str],
    solve: Callable[[float], GraphSolution],
) -> Iterator[_Part]:
    """With overheads between the tasks, each speed needs a solution of its own."""
    each_speed = names & _BY_SPEED if problem.has_delays else set()
    if names - each_speed:
        yield _Part(solve(1.0), names - each_speed, rows, slice(None))
    for column, speeds in enumerate(batch["speed"][rows].T if each_speed else ()):
        for group in _group_rows(speeds):
            yield _Part(solve(speeds[group[0]]), each_speed, rows[group], slice(column, column + 1))


def _output(batch: Batch, name: str, part: _Part, problem: SchedulingProblem) -> ValuesAndErrors:
    solution, rows, start = part.solution, part.rows, problem.overheads.start_overhead
    if name in ("mean_time", "std_time"):
        speeds = batch["speed"][rows, part.speeds]
        value, error = solution.mean() if name == "mean_time" else solution.std()
        return value / speeds + start * (name == "mean_time"), error / speeds

    if name in ("miss_probability", "miss_floor"):
        speeds, deadlines = batch["speed"][rows, part.speeds, None], batch["deadline"][rows, None, :]
        misses, errors = problem.miss_probabilities(solution, speeds, deadlines)
        reason = f"the exact {name} does not converge at this deadline; use solver simulate"
        _fail_unconverged(batch, rows, misses, ["speed", "deadline"], reason)
        if isinstance(solution, SimulatedSolution):
            note_no_miss(batch, solution.sample, name, misses)
        return misses, errors

    if name == "speed_needed" and problem.has_delays:
        return _searched_speeds(batch, rows, problem)

    if name in _FROM_QUANTILES:
        times, errors = evaluate_distinct(solution.quantiles, batch["probability"][rows])
        reason = "the exact quantile does not converge; ask for a probability of 1e-8 or more, or simulate"
        _fail_unconverged(batch, rows, times, ["probability"], reason)
        # The time at a speed and the speed for a time are the same quotient.
        if name == "time_quantile":
            divisors = batch["speed"][rows, part.speeds, None]
        else:
            divisors = np.maximum(batch["deadline"][rows, :, None] - start, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            times, errors = (np.where(x[:, None] == 0, 0, x[:, None] / divisors) for x in (times, errors))
        if name == "time_quantile":
            return times + start, errors
        return np.where(batch["deadline"][rows, :, None] < start, np.inf, times), errors

    if name in ("speedup", "utilization"):
        return _ratio(batch, name, part, problem)

    if name == "solved_exactly":
        return np.full(len(rows), float(not isinstance(solution, SimulatedSolution))), 0.0

    if isinstance(solution, ExactSolution):
        return np.full(len(rows), solution.states()), 0.0
    batch.undefined(["states"], "states has no value where no Markov chain was solved.")
    return np.full(len(rows), np.nan), 0.0


def _ratio(batch: Batch, name: str, part: _Part, problem: SchedulingProblem) -> ValuesAndErrors:
    """The speedup or the utilization. Overheads count in the time on one processor, but not as work."""
    graph, overheads, rows = problem.graph, problem.overheads, part.rows
    if graph.total_work == 0:
        batch.undefined([name], "A graph with no work in it has no speedup.")
        return np.full(len(rows), np.nan), 0.0
    if (problem.has_delays or overheads.start_overhead) and "speed" in batch and (batch["speed"] != 1).any():
        batch.note(f"{name} is for a speed of 1. With overheads or lags it differs at other speeds.")
    mean, error = part.solution.mean()
    mean += overheads.start_overhead
    if name == "utilization":
        ratio = graph.total_work / mean / batch["processors"][rows]
        return ratio, ratio * error / mean
    alone, alone_error = graph.total_work + overheads.of_all_tasks(graph), 0.0
    if graph.has_lags:
        # Other tasks may run during a lag.
        alone, alone_error = problem.solve(1, batch.setting("discipline"), False).mean()
        if alone_error:
            batch.mark_estimated(_mask(batch, rows))
    ratio = np.full(len(rows), (overheads.start_overhead + alone) / mean)
    return ratio, np.hypot(ratio * error, alone_error) / mean


def _searched_speeds(batch: Batch, rows: Rows, problem: SchedulingProblem) -> ValuesAndErrors:
    @cache
    def speed(processors: float, deadline: float, probability: float) -> tuple[float, float]:
        return speed_for(problem, processors, batch.setting("discipline"), quantile_at(probability), deadline)

    values, errors = np.vectorize(speed, otypes="dd")(
        batch["processors"][rows, None, None],
        batch["deadline"][rows, :, None],
        batch["probability"][rows, None, :],
    )
    if np.isinf(values).any():
        batch.note("speed_needed is infinite where the overheads and lags alone outlast the deadline.")
    return values, errors


def _fail_unconverged(
    batch: Batch, rows: Rows, values: Floats, questions: Sequence[str], reason: str
) -> None:
    unconverged = np.zeros((len(batch), *(batch[question].shape[1] for question in questions)), bool)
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
