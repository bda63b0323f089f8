"""From solutions to outputs. One solution serves every speed, deadline, probability and price."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from sojourn import Batch
from sojourn_models.dag_execution.declaration import OUTPUTS
from sojourn_models.dag_execution.solutions import Estimates, Exact, Problem, Sampled, Solution, Unsolvable
from sojourn_models.numerics.sampling import Floats

Rows = NDArray[np.intp]

_DECLARED = {output.name: output for output in OUTPUTS}
_PROBLEM = ("default_duration", "task_cv", "max_states", "runs", "seed")
_FROM_QUANTILES = {"time_quantile", "speed_needed"}


def answer(batch: Batch, wanted: set[str]) -> dict[str, Floats]:
    """The `wanted` outputs, all of which need a solution, and their errors."""
    found = {}
    for name in wanted:
        shape = (len(batch), *(batch[question].shape[1] for question in _DECLARED[name].questions))
        found[name] = np.full(shape, np.nan)
        if _DECLARED[name].error:
            found[f"{name}_error"] = np.zeros(shape)

    for rows in _groups(batch.distinct(*(name for name in _PROBLEM if name in batch))[1]):
        problem = Problem(batch, rows[0])
        for some, names, solution in _solutions(batch, rows, problem, wanted):
            if isinstance(solution, Sampled):
                _own_up(batch, some, names, solution)
            for name in names:
                values, errors = _output(batch, some, name, solution, problem.graph.total_work)
                found[name][some] = values
                if _DECLARED[name].error:
                    found[f"{name}_error"][some] = errors
    return found


def _groups(labels: NDArray[np.generic]) -> list[Rows]:
    """The positions of each distinct label, the least label first."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(labels[order][1:] != labels[order][:-1]) + 1)


def _mask(batch: Batch, rows: Rows) -> NDArray[np.bool_]:
    mask = np.zeros(len(batch), bool)
    mask[rows] = True
    return mask


def _solutions(
    batch: Batch, rows: Rows, problem: Problem, wanted: set[str]
) -> Iterator[tuple[Rows, Collection[str], Solution]]:
    """Each solution that these rows need, with the rows and the outputs that it serves."""
    if "miss_floor" in wanted:
        try:
            yield rows, ["miss_floor"], problem.floor()
        except Unsolvable as error:
            batch.fail(_mask(batch, rows), f"on unlimited processors, for miss_floor, {error}")
    if not (names := wanted - {"miss_floor"}):
        return
    whole_law = not names.isdisjoint({"miss_probability", *_FROM_QUANTILES})
    counts = np.minimum(batch["processors"][rows], len(problem.graph))
    for group in _groups(counts):
        try:
            yield rows[group], names, problem.solve(counts[group[0]], batch.setting("discipline"), whole_law)
        except Unsolvable as error:
            batch.fail(_mask(batch, rows[group]), str(error))


def _output(batch: Batch, rows: Rows, name: str, solution: Solution, work: float) -> Estimates:
    if name in ("mean_time", "std_time"):
        value, error = solution.mean() if name == "mean_time" else solution.std()
        return value / batch["speed"][rows], error / batch["speed"][rows]

    if name in ("miss_probability", "miss_floor"):
        deadlines = batch["speed"][rows, :, None] * batch["deadline"][rows, None, :]
        misses, errors = _ask(solution.misses, deadlines)
        reason = f"the exact {name} does not settle at this deadline; use solver simulate"
        _fail_unsettled(batch, rows, misses, ["speed", "deadline"], reason)
        if isinstance(solution, Sampled) and (misses == 0).any():
            batch.note(
                f"Where no run missed the deadline, {name} is 0 but not certain. Its error is then an upper "
                f"bound at 95% confidence: {min(3 / solution.runs, 1):.2g} for {solution.runs:,} runs."
            )
        return misses, errors

    if name in _FROM_QUANTILES:
        times, errors = _ask(solution.quantiles, batch["probability"][rows])
        reason = "the exact quantile does not settle; ask for a probability of 1e-8 or more, or simulate"
        _fail_unsettled(batch, rows, times, ["probability"], reason)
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
        return np.full(len(rows), float(not isinstance(solution, Sampled))), 0.0
    if not isinstance(solution, Exact):
        batch.undefined(["states"], "states has no value where no Markov chain was solved.")
    return np.full(len(rows), solution.chain.states if isinstance(solution, Exact) else math.nan), 0.0


def _ask(question: Callable[[Floats], Estimates], at: Floats) -> tuple[Floats, Floats]:
    """The answers and their errors, shaped as `at`. Each distinct value is asked once."""
    distinct, inverse = np.unique(at.ravel(), return_inverse=True)
    values, errors = question(distinct)
    return values[inverse].reshape(at.shape), np.broadcast_to(errors, values.shape)[inverse].reshape(at.shape)


def _fail_unsettled(batch: Batch, rows: Rows, values: Floats, questions: Sequence[str], reason: str) -> None:
    unsettled = np.zeros((len(batch), *values.shape[1:]), bool)
    unsettled[rows] = np.isnan(values)
    batch.fail(unsettled, reason, questions)


def _own_up(batch: Batch, rows: Rows, names: Collection[str], sample: Sampled) -> None:
    """Say that these rows are estimates, why, and where the sample is too small."""
    if any(_DECLARED[name].error for name in names):
        batch.mark_estimated(_mask(batch, rows))
    if sample.reason:
        batch.note(f"Results are simulated where {sample.reason}.")
    if not _FROM_QUANTILES.isdisjoint(names):
        beyond = sample.runs * (0.5 - np.abs(batch["probability"][rows] - 0.5))
        if (beyond < 4).any():
            batch.note(f"Too few of the {sample.runs:,} runs lie beyond a quantile to trust it: raise runs.")
