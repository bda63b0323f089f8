"""Solve many birth-death chains at once: the face of the kernels.

A count k lies between 0 and `size`. It rises at the rate arrival_rate + source_rate * (size - k),
and falls at min(k, servers) * service_rate. With `burst` b, rises come b times less often, and
each is geometric with mean b.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn_models.numerics.markov import transient
from sojourn_models.numerics.markov.chain import Floats, make_chain
from sojourn_models.numerics.markov.measures import BUSY, COUNT, IDLE, MEANS, ROOM, VARIANCE, Questions
from sojourn_models.numerics.markov.stationary import (
    LONGEST_WALK,
    make_scratch,
    stationary_answers,
    stationary_means,
)

# Moments above this order rest on tails that only a careful run keeps.
HIGHEST_PLAIN_ORDER = 4

_NO_LAW = (
    "there is no stationary law, as arrivals outrun the servers, or it spreads over more than "
    f"{LONGEST_WALK:,} states; ask for a finite time"
)
_TOO_LONG = (
    "the law at this time cannot be found to full accuracy within about a minute a point, "
    "on a window of a million states; "
    f"try a shorter time, a start nearer the stationary state, or an order up to {HIGHEST_PLAIN_ORDER}"
)
_ORDER_TOO_HIGH = "a moment of this order rests on probabilities too small for a float; ask for a lower order"


@dataclass
class Answers:
    """Arrays over (points, times), or (points, times, questions). They are NaN where a solve failed.

    Attributes:
        rows: All answers, laid out as `law.answer` fills them in.
        totals: The integrals over time of the first four means, or None if every time is infinite.
        failures: Masks over (points, times), each with its reason.
    """

    rows: Floats
    asked: Questions
    totals: Floats | None = None
    failures: list[tuple[NDArray[np.bool_], str]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.mean, self.room, self.busy, self.idle, self.variance = (
            self.rows[..., column] for column in (COUNT, ROOM, BUSY, IDLE, VARIANCE)
        )
        parts, end = [], MEANS
        for length in _lengths(self.asked):
            parts.append(self.rows[..., end : end + length])
            end += length
        self.prob_level, self.prob_exceed, self.quantile, self.raw_moment, self.central_moment = parts

    @classmethod
    def blank(cls, shape: tuple[int, ...], asked: Questions) -> "Answers":
        return cls(np.full((*shape, MEANS + sum(_lengths(asked))), np.nan), asked)


def _lengths(asked: Questions) -> list[int]:
    return [part.shape[-1] for part in (*[asked.levels] * 2, asked.probabilities, *[asked.orders] * 2)]


def questions(points: int, *parts: ArrayLike | None) -> Questions:
    """Levels, probabilities and orders, each with a row a point. None asks nothing."""
    return Questions(*(np.empty((points, 0)) if part is None else np.array(part, float) for part in parts))


def questions_at(asked: Questions, point: int) -> Questions:
    return Questions(*(part[point] for part in asked))


def solve(
    times: Floats,
    *,
    size: ArrayLike,
    servers: ArrayLike,
    service_rate: ArrayLike,
    arrival_rate: ArrayLike = 0.0,
    source_rate: ArrayLike = 0.0,
    burst: ArrayLike = 1.0,
    start: ArrayLike = 0.0,
    levels: ArrayLike | None = None,
    probabilities: ArrayLike | None = None,
    orders: ArrayLike | None = None,
) -> Answers:
    """The law of each point's count at its `times`, which may be in any order, 0 or infinite.

    `times` and the questions have a row a point; the other arguments have one value a point, or
    one for all. `servers` may be infinite, and so may `size` if there are no sources or bursts.
    """
    points = len(times)
    chains = np.empty((points, 6))
    for column, values in enumerate((size, arrival_rate, source_rate, servers, service_rate, burst)):
        chains[:, column] = values
    answers = Answers.blank(times.shape, questions(points, levels, probabilities, orders))

    finite = np.isfinite(times)
    if not finite.all():
        _solve_stationary(chains, ~finite, answers)
    if finite.any():
        answers.totals = np.full((*times.shape, VARIANCE), np.nan)
        starts = np.broadcast_to(np.asarray(start, float), points)
        for point in np.flatnonzero(finite.any(axis=1)).tolist():
            asked = questions_at(answers.asked, point)
            rows, totals = answers.rows[point], answers.totals[point]
            _solve_transient(chains[point], starts[point], times[point], asked, rows, totals)

    unsolved = np.isnan(answers.mean)
    answers.failures += [(unsolved & ~finite, _NO_LAW), (unsolved & finite, _TOO_LONG)]
    if orders is not None:
        lost = np.isnan(answers.raw_moment).any(axis=-1) | np.isnan(answers.central_moment).any(axis=-1)
        answers.failures.append((lost & ~unsolved, _ORDER_TOO_HIGH))
    return answers


def _solve_stationary(chains: Floats, where: NDArray[np.bool_], answers: Answers) -> None:
    points, times, width = answers.rows.shape
    in_place = times == 1 and where.all()
    rows = answers.rows.reshape(points, width) if in_place else np.full((points, width), np.nan)
    if width == MEANS:
        stationary_means(chains, make_scratch(chains), rows)
    else:
        stationary_answers(chains, *answers.asked, make_scratch(chains), rows)
    if not in_place:
        np.copyto(answers.rows, rows[:, None], where=where[..., None])


def _solve_transient(
    numbers: Floats, start: float, times: Floats, asked: Questions, rows: Floats, totals: Floats
) -> None:
    """One point. A call for each keeps a long sweep open to an interrupt."""
    chain = make_chain(numbers)
    pending = np.argsort(times)[: np.isfinite(times).sum()]
    careful = any(asked.orders > HIGHEST_PLAIN_ORDER)
    while len(pending):
        found, sums = np.empty((len(pending), rows.shape[1])), np.empty((len(pending), VARIANCE))
        fates = transient.follow(
            chain, start, times[pending], asked, careful, transient.MOST_WORK, found, sums
        )
        done = fates == transient.DONE
        rows[pending[done]], totals[pending[done]] = found[done], sums[done]
        pending, careful = pending[fates == transient.FADED], True
