"""Solve many birth-death chains at once, in the stationary state and at finite times.

The state is a count k between 0 and `size`. Births come at the rate arrival_rate + source_rate * (size - k),
and deaths at min(k, servers) * service_rate. That covers the M/M/c queue (arrivals only, and no limit on
the size) and the finite-source queue (sources only). With `burst` b, births come b times less often, in
geometric batches of mean b.

A finite time goes to `contour` first, and to `transient` if that cannot vouch for its answer.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sojourn_models.numerics.arrays import Floats, Mask
from sojourn_models.numerics.markov import contour, small_probabilities, transient
from sojourn_models.numerics.markov.chain import UNBOUNDED, Chain, make_chain
from sojourn_models.numerics.markov.finite_source import fill_finite_source_means
from sojourn_models.numerics.markov.measures import (
    BUSY,
    COUNT,
    IDLE,
    NUM_BASIC,
    NUM_MEANS,
    SOURCES,
    VARIANCE,
    Questions,
)
from sojourn_models.numerics.markov.stationary import (
    MAX_HALF_WIDTH,
    make_scratch,
    stationary_measures,
)

# Moments above this order depend on far tails, which the transient solver drops unless told to keep them.
MAX_ORDER_WITHOUT_TAILS = 4

_NO_STATIONARY_DISTRIBUTION = (
    "there is no stationary distribution, as the servers are overloaded, or it spreads over more than "
    f"{MAX_HALF_WIDTH:,} states; ask for a finite time"
)
_TOO_LONG = (
    "the distribution at this time cannot be found to full accuracy within about a minute a point, "
    "on a window of a million states; "
    f"try a shorter time, a start nearer the stationary state, or an order up to {MAX_ORDER_WITHOUT_TAILS}"
)
_ORDER_TOO_HIGH = (
    "a moment of this order depends on probabilities too small for a float; ask for a lower order"
)


@dataclass
class Measures:
    """Performance measures over (points, times), or (points, times, questions). NaN where a solve failed.

    Attributes
    ----------
    rows
        All measures, in the layout that `measures.fill_measures` writes. The named arrays are its views.
    totals
        The integrals of the four means from time 0, or None if every time is infinite.
    failures
        Masks over (points, times), each with its reason.
    unresolved
        Whether some small probability at a finite time has only absolute accuracy.
    mean, variance
        Of the count.
    sources, busy, idle
        The mean numbers of sources outside the queue, of busy servers and of idle ones.
    prob_level, prob_exceed, quantile, raw_moment, central_moment
        Of the count, at each of the `questions`.
    """

    rows: Floats
    questions: Questions
    totals: Floats | None = None
    failures: list[tuple[Mask, str]] = field(default_factory=list)
    unresolved: bool = False

    def __post_init__(self) -> None:
        self.mean, self.variance = self.rows[..., COUNT], self.rows[..., VARIANCE]
        self.sources = self.rows[..., SOURCES]
        self.busy, self.idle = self.rows[..., BUSY], self.rows[..., IDLE]
        views, start = [], NUM_BASIC
        for width in self.questions.widths():
            views.append(self.rows[..., start : start + width])
            start += width
        self.prob_level, self.prob_exceed, self.quantile, self.raw_moment, self.central_moment = views

    @classmethod
    def unsolved(cls, shape: tuple[int, ...], questions: Questions) -> "Measures":
        return cls(np.full((*shape, NUM_BASIC + sum(questions.widths())), np.nan), questions)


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
) -> Measures:
    """The measures of each point's chain at its `times`.

    Parameters
    ----------
    times
        A row for each point, in any order. Infinity is the stationary state.
    size, servers, service_rate, arrival_rate, source_rate, burst, start
        One value a point, or one for all. `start` is the count at time 0. `servers` may be infinite, and
        so may `size` if there are no sources or bursts.
    levels, probabilities, orders
        A row for each point: where to evaluate probabilities, quantiles and moments.

    Examples
    --------
    An M/M/1 queue at half load, at the start and in the long run:

    >>> times = np.array([[0, np.inf]])
    >>> solve(times, size=np.inf, servers=1, service_rate=2, arrival_rate=1, start=5).mean
    array([[5., 1.]])
    """
    points = len(times)
    fields = np.empty((6, points))
    for row, values in enumerate((size, arrival_rate, source_rate, servers, service_rate, burst)):
        fields[row] = values
    questions = Questions.for_points(points, levels, probabilities, orders)

    finite = np.isfinite(times)
    num_finite = np.count_nonzero(finite)
    if times.shape[1] == 1 and not num_finite:
        measures = Measures(_stationary_rows(fields, questions)[:, None], questions)
    else:
        measures = Measures.unsolved(times.shape, questions)
        if num_finite < finite.size:
            np.copyto(measures.rows, _stationary_rows(fields, questions)[:, None], where=~finite[..., None])
    if num_finite:
        starts = np.empty(points)
        starts[:] = start
        _solve_finite(fields.T.copy(), starts, np.array(times, float, order="C"), measures)

    unsolved = np.isnan(measures.mean)
    if np.count_nonzero(unsolved):
        measures.failures.append((unsolved & ~finite, _NO_STATIONARY_DISTRIBUTION))
        measures.failures.append((unsolved & finite, _TOO_LONG))
    if orders is not None:
        underflow = np.isnan(measures.raw_moment).any(axis=-1) | np.isnan(measures.central_moment).any(
            axis=-1
        )
        measures.failures.append((underflow & ~unsolved, _ORDER_TOO_HIGH))
    return measures


def _stationary_rows(fields: Floats, questions: Questions) -> Floats:
    """A row of measures for each chain, which is a column of `fields`."""
    _, arrival_rates, _, _, _, bursts = fields
    # A kernel that can solve none of the points is not called, and so not compiled.
    if any(questions.widths()) or arrival_rates.min() > 0 or bursts.min() > 1:
        return _rows_from_distributions(fields, questions)
    means = np.empty((NUM_BASIC, fields.shape[1]))
    fill_finite_source_means(fields, means)
    if len(rest := np.flatnonzero(np.isnan(means[COUNT]))):
        no_questions = Questions.for_points(len(rest), None, None, None)
        means[:, rest] = _rows_from_distributions(fields[:, rest], no_questions).T
    return means.T


def _rows_from_distributions(fields: Floats, questions: Questions) -> Floats:
    chains = fields.T.copy()
    rows = np.full((len(chains), NUM_BASIC + sum(questions.widths())), np.nan)
    orders = questions.orders if questions.orders.size else None
    stationary_measures(chains, questions.levels, questions.probabilities, orders, make_scratch(chains), rows)
    return rows


def _solve_finite(chains: Floats, starts: Floats, times: Floats, measures: Measures) -> None:
    """Invert the transform where that is safe, integrate elsewhere, and then refine small probabilities."""
    rows, questions = measures.rows, measures.questions
    measures.totals = totals = np.full((*times.shape, NUM_MEANS), np.nan)
    # The contour's bound does not cover higher moments.
    if not questions.orders.size:
        contour.invert(chains, starts, times, questions.levels, questions.probabilities, rows, totals)

    # A kernel cannot be interrupted, so one that may take long is called once for each point.
    finite = np.isfinite(times)
    pending = np.isnan(measures.mean) & finite
    for point in _points_with(pending):
        chain, columns = make_chain(chains[point]), np.flatnonzero(pending[point])
        _integrate(
            chain, starts[point], times[point], columns, questions.at(point), rows[point], totals[point]
        )
    if levels := questions.levels.shape[1]:
        small = rows[..., NUM_BASIC : NUM_BASIC + 2 * levels] < small_probabilities.SMALL
        for point in _points_with(small & finite[..., None]):
            if not any(questions.orders[point] > MAX_ORDER_WITHOUT_TAILS):
                chain = make_chain(chains[point])
                resolved = _refine(chain, starts[point], times[point], questions.levels[point], rows[point])
                measures.unresolved |= not resolved


def _points_with(mask: Mask) -> list[int]:
    return np.flatnonzero(mask.reshape(len(mask), -1).any(axis=1)).tolist() if np.count_nonzero(mask) else []


def _integrate(
    chain: Chain,
    start: float,
    times: Floats,
    columns: NDArray[np.intp],
    questions: Questions,
    rows: Floats,
    totals: Floats,
) -> None:
    """Solve one point at some columns of its times."""
    pending = columns[np.argsort(times[columns])]
    keep_tails = any(questions.orders > MAX_ORDER_WITHOUT_TAILS)
    while len(pending):
        new_rows, new_totals = np.empty((len(pending), rows.shape[1])), np.empty((len(pending), NUM_MEANS))
        status = transient.integrate(
            chain, start, times[pending], questions, keep_tails, transient.MAX_WORK, new_rows, new_totals
        )
        done = status == transient.DONE
        rows[pending[done]], totals[pending[done]] = new_rows[done], new_totals[done]
        pending, keep_tails = pending[status == transient.NEEDS_TAILS], True


def small_probabilities_of(rows: Floats, times: Floats, levels: Floats, most: float) -> Mask:
    """Over one point's times and its two probabilities at each level: those that are small, but not 0.

    The count can be anything up to `most`.
    """
    possible = np.append(levels <= most, levels < most)
    small = rows[:, NUM_BASIC : NUM_BASIC + len(possible)] < small_probabilities.SMALL
    return small & possible & ((times > 0) & np.isfinite(times))[:, None]


def _refine(chain: Chain, start: float, times: Floats, levels: Floats, rows: Floats) -> bool:
    """Find one point's small probabilities again, to relative accuracy. Whether all were found."""
    most = chain.size if chain.arrival_rate + chain.source_rate > 0 else start
    small = small_probabilities_of(rows, times, levels, most)
    pending = np.flatnonzero(small.any(axis=1))
    if not len(pending):
        return True
    pending = pending[np.argsort(times[pending])]
    rate = (
        chain.arrival_rate
        + chain.source_rate * chain.size
        + min(chain.servers, chain.size) * chain.service_rate
    )
    size = (
        small_probabilities.reach(start, chain.arrival_rate * times[pending])
        if chain.size == UNBOUNDED
        else chain.size
    )
    cheap = small_probabilities.is_cheap(size, rate * times[pending])
    questions = Questions(levels, np.empty(0), np.empty(0))
    resolved = True
    for group, budget in (
        (pending[cheap], transient.MAX_WORK),
        (pending[~cheap], small_probabilities.BUDGET),
    ):
        if len(group):
            found, totals = (
                np.empty((len(group), NUM_BASIC + small.shape[1])),
                np.empty((len(group), NUM_MEANS)),
            )
            done = (
                transient.integrate(chain, start, times[group], questions, True, budget, found, totals)
                == transient.DONE
            )
            columns = slice(NUM_BASIC, found.shape[1])
            rows[group, columns] = np.where(
                small[group] & done[:, None], found[:, columns], rows[group, columns]
            )
            resolved &= bool(done.all())
    return resolved
