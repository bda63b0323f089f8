"""The chain on (switching, failed), for what has no product form: finite times, and recovery.

It is cut to a box that it leaves with odds below 1e-24. Switching only slows failures, so the
chain without it bounds the number failed; and the number switching is bounded by that which
devices would feed if they never idled.
"""

import math

import numpy as np

from sojourn_models._compile import kernel_with
from sojourn_models.markov.birth_death import HIGHEST_PLAIN_ORDER, Answers, questions_at
from sojourn_models.markov.chain import UNBOUNDED, Chain
from sojourn_models.markov.law import Law, answer
from sojourn_models.markov.stationary import ceiling
from sojourn_models.markov.steps import poisson_weights
from sojourn_models.repair_modes.solution import PARTS, Fleet, Floats, Solution

MOST_STATES = 2_000_000
MOST_UPDATES = 2e10
# Each jump rounds; past this many, the law could stall more than 1e-10 short of where it should be.
MOST_JUMPS = 2e7
_JUMPS_A_STEP = 512
_RARE, _VANISHING = 1e-24, 1e-280
_SETTLED = 1e-10

_TOO_LARGE = (
    f"with switching, a finite time is solved exactly up to {MOST_STATES:,} states (failed by switching), "
    f"{MOST_JUMPS:,.0f} jumps, and {MOST_UPDATES:,.0f} for their product; use solver: closed_form or "
    "simulate, or leave switch_rate out if a switch is far quicker than a repair"
)


def _box(fleet: Fleet, most_failed: float, feed: float, odds: float) -> tuple[int, int]:
    """The numbers of switching and failed counts to keep, if repairs end no faster than `feed`."""
    feed = min(feed, most_failed * fleet.repair_rate)
    fed = Chain(fleet.machines, feed, 0.0, UNBOUNDED, fleet.switch_rate, 0.0)
    return int(ceiling(fed, fleet.switching_at_start, odds)) + 1, int(most_failed) + 1


def _most_failed(fleet: Fleet, odds: float) -> float:
    plain = Chain(fleet.machines, 0.0, fleet.failure_rate, fleet.devices, fleet.repair_rate, 0.0)
    return ceiling(plain, fleet.failed_at_start, odds)


class _Box:
    """The chain's counts and jump chances, as arrays over (switching, failed)."""

    def __init__(self, fleet: Fleet, shape: tuple[int, int]) -> None:
        switching, failed = np.indices(shape, dtype=float)
        working, busy = np.maximum(fleet.machines - failed - switching, 0), np.minimum(failed, fleet.devices)
        self.counts = np.stack([failed, working, switching, busy, fleet.devices - busy])
        rates = np.stack(
            [working * fleet.failure_rate, busy * fleet.repair_rate, switching * fleet.switch_rate]
        )
        rates[0, :, -1] = rates[1, -1, :] = 0
        self.rate = max(rates.sum(axis=0).max(), 1e-300)
        self.chances = np.pad(rates / self.rate, [(0, 0), (1, 1), (1, 1)])

        with np.errstate(divide="ignore"):
            logs = np.zeros(shape)
            logs[0, 1:] = np.log(rates[0, 0, :-1] / (busy[0, 1:] * fleet.repair_rate)).cumsum()
            logs[1:] = np.log(working[:-1] * fleet.failure_rate / rates[2, 1:])
        logs = logs.cumsum(axis=0)
        self.stationary = np.exp(logs - logs.max())
        self.stationary /= self.stationary.sum()

    def means(self, law: Floats) -> Floats:
        return np.einsum("pij,ij->p", self.counts, law) / law.sum()

    def settled(self, law: Floats, order: float) -> bool:
        """Whether `law` is stationary: in probability, and relatively in each mean and this moment."""
        gap, failed = np.abs(law / law.sum() - self.stationary), self.counts[0]
        if gap.sum() > _SETTLED:
            return False
        spread = np.abs(failed - (failed * self.stationary).sum()) / failed.shape[1]
        return all(
            (gap * weight).sum() <= 10 * _SETTLED * (self.stationary * weight).sum() + _VANISHING
            for weight in (*self.counts[:3], spread**order)
        )


def follow(fleet: Fleet, times: Floats, row: int, answers: Answers, solution: Solution) -> None:
    """Write one row's finite times into `solution`, which holds the stationary state there."""
    values, asked = solution.values, questions_at(answers.asked, row)
    pending = list(np.argsort(times[row])[: np.isfinite(times[row]).sum()])
    order, horizon = max(asked.orders, default=2), times[row, pending[-1]]
    odds = _RARE if order <= HIGHEST_PLAIN_ORDER else _VANISHING

    # Bernstein's bound on the failures that can come before the horizon.
    expected, depth = fleet.machines * fleet.failure_rate * horizon, -math.log(odds)
    arrivals = np.ceil(expected + math.sqrt(2 * depth * expected) + depth)
    most_failed = min(_most_failed(fleet, odds), fleet.failed_at_start + arrivals)
    shape = _box(fleet, most_failed, fleet.devices * fleet.repair_rate, odds)

    if math.prod(shape) <= MOST_STATES:
        box = _Box(fleet, shape)
        chain = Chain(fleet.machines, 0.0, 0.0, fleet.devices, fleet.repair_rate, 0.0)
        law, totals, now, settled = np.zeros(shape), np.zeros(len(PARTS)), 0.0, False
        law[int(fleet.switching_at_start), int(fleet.failed_at_start)] = 1
        reach = min(MOST_JUMPS, MOST_UPDATES / law.size) / box.rate
        soonest_settled = 20 / (fleet.failure_rate + min(fleet.repair_rate, fleet.switch_rate))
        while pending:
            column, due = pending[0], times[row, pending[0]]
            if settled or due <= now:
                means = box.means(box.stationary if settled else law)
                if not settled:
                    answer(chain, Law(0.0, law.sum(axis=0), 0.0), asked, answers.rows[row, column])
                for part, mean, total in zip(PARTS, means, totals + (due - now) * means, strict=True):
                    values[f"mean_{part}"][row, column], values[f"total_{part}"][row, column] = mean, total
                pending.pop(0)
            elif now > reach or min(due, soonest_settled) > reach:
                break
            else:
                until = min(now + _JUMPS_A_STEP / box.rate, due)
                law, average = _uniformize(law, box.chances, (until - now) * box.rate, odds)
                totals += (until - now) * box.means(average)
                now, settled = until, box.settled(law, order)

    if pending:
        unsolved = np.zeros(times.shape, bool)
        unsolved[row, pending] = True
        solution.failures.append((unsolved, _TOO_LARGE))


@kernel_with(fastmath={"contract"})
def _uniformize(law: Floats, chances: Floats, jumps: float, cutoff: float) -> tuple[Floats, Floats]:
    """The law after a step, and averaged over it, as in `steps.uniformize`. `chances` have a border of 0."""
    rows, columns = law.shape
    fail, repair, switch = chances[0], chances[1], chances[2]
    exactly, share = poisson_weights(jumps, cutoff)
    after, average = np.zeros(law.shape), np.zeros(law.shape)
    now, then = np.zeros(fail.shape), np.zeros(fail.shape)
    for s in range(rows):
        for k in range(columns):
            now[s + 1, k + 1] = law[s, k]
    for n in range(len(exactly)):
        weight, portion = exactly[n], share[n]
        for s in range(rows):
            for k in range(columns):
                after[s, k] += weight * now[s + 1, k + 1]
                average[s, k] += portion * now[s + 1, k + 1]
            for k in range(columns):
                leaving = (fail[s + 1, k + 1] + repair[s + 1, k + 1] + switch[s + 1, k + 1]) * now[
                    s + 1, k + 1
                ]
                coming = (
                    fail[s + 1, k] * now[s + 1, k]
                    + repair[s, k + 2] * now[s, k + 2]
                    + switch[s + 2, k + 1] * now[s + 2, k + 1]
                )
                # A stored chance of staying would round the same way at every jump.
                then[s + 1, k + 1] = max(now[s + 1, k + 1] + (coming - leaving), 0.0)
        now, then = then, now
    return after, average


def recovery_time(fleet: Fleet) -> float:
    """Mean time until no failed machine waits for a device; NaN if the chain is too large.

    Going down the failed counts, find for each number switching the mean time to step down and
    the number switching on arrival. Every system has row sums of m * μ, so it is well conditioned.
    """
    service = fleet.devices * fleet.repair_rate
    # A recovery against the odds needs repairs as quick as the failures.
    feed = max(service, fleet.machines * fleet.failure_rate)
    width, top = _box(fleet, _most_failed(fleet, _RARE), feed, _RARE)
    if (top - fleet.devices) * (width + 50) ** 3 > MOST_UPDATES * 5:
        return math.nan

    switching = np.arange(width)
    switches = np.diag(switching[1:] * fleet.switch_rate, -1)
    repairs = service * np.eye(width)[np.minimum(switching + 1, width - 1)]
    step, arrival = np.zeros(width), np.eye(width)
    total, reached = 0.0, np.eye(width)[int(fleet.switching_at_start)]
    with np.errstate(over="ignore", invalid="ignore"):
        for failed in range(top - 1, int(fleet.devices), -1):
            failures = np.maximum(fleet.machines - failed - switching, 0) * fleet.failure_rate
            moves = switches + failures[:, None] * arrival
            np.fill_diagonal(moves, 0)
            stay = np.linalg.inv(np.diag(service + moves.sum(axis=1)) - moves)
            step, arrival = stay @ (1 + failures * step), stay @ repairs
            if not np.isfinite(step).all():
                return math.inf
            if failed <= fleet.failed_at_start:
                total, reached = total + reached @ step, reached @ arrival
    return total
