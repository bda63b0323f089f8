"""Faults, merged into the outages of each machine and cut to a window."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn_models.failure_log import kernels

STRETCHES = 8


@dataclass(frozen=True)
class Faults:
    """Spans in which a machine was down, which may overlap. An end that the log does not show is infinite."""

    node: np.ndarray
    start: np.ndarray
    end: np.ndarray

    def __len__(self) -> int:
        return len(self.node)

    def __getitem__(self, keep: np.ndarray) -> "Faults":
        return self if keep.all() else Faults(self.node[keep], self.start[keep], self.end[keep])

    def forgotten(self) -> np.ndarray:
        """The faults that were never closed, though their machine went on to fail again, and the reverse.

        Taken as open, one such ticket would keep its machine down to the edge of the window.
        """
        is_open, was_open = np.isinf(self.end), np.isinf(self.start)
        if not (is_open.any() or was_open.any()):
            return is_open
        last_start, first_end = np.full((2, self.node.max(initial=0) + 1), [[-np.inf], [np.inf]])
        closed = ~is_open & ~was_open
        np.maximum.at(last_start, self.node[closed], self.start[closed])
        np.minimum.at(first_end, self.node[closed], self.end[closed])
        return (is_open & (self.start < last_start[self.node])) | (
            was_open & (self.end > first_end[self.node])
        )

    def span(self) -> tuple[float, float]:
        """The times of the first event and the last."""
        known = [
            times if (seen := np.isfinite(times)).all() else times[seen] for times in (self.start, self.end)
        ]
        return min(times.min(initial=np.inf) for times in known), max(
            times.max(initial=-np.inf) for times in known
        )

    def merged(self) -> "Faults":
        """The union of each machine's faults, in order of start. Faults that touch are one outage."""
        node, start, end = self.node, self.start, self.end
        if (start[1:] < start[:-1]).any():
            order = np.argsort(start)
            node, start, end = node[order], start[order], end[order]
        reach, opens = kernels.merge(node, start, end, node.max() + 1)
        return Faults(node, start, reach)[opens]


@dataclass(frozen=True)
class Window:
    """The outages of a fleet as seen from `since` to `until`. Those open at either end are censored."""

    machines: int
    since: float
    until: float
    start: np.ndarray  # ascending
    end: np.ndarray
    returns: np.ndarray  # the ends again, ascending

    @classmethod
    def of(cls, outages: Faults, machines: int, since: float, until: float) -> "Window":
        # A merge sort of what is nearly in order takes a fifth of the time of a plain sort.
        returns = kernels.deal(outages.end, since, until)
        returns.sort(kind="stable")
        return cls(machines, -np.inf, np.inf, outages.start, outages.end, returns).within(since, until)

    def within(self, since: float, until: float) -> "Window":
        first, last = np.searchsorted(self.start, since), np.searchsorted(self.start, until, side="right")
        start, end = self.start[first:last], self.end[first:last]
        if len(carried := np.flatnonzero(self.end[:first] > since)):
            start, end = np.append(self.start[carried], start), np.append(self.end[carried], end)
        returns = self.returns[first - len(carried) :]
        return Window(
            self.machines, since, until, start, end, returns[: np.searchsorted(returns, until, "right")]
        )

    def halves(self) -> tuple["Window", "Window"]:
        middle = (self.since + self.until) / 2
        return self.within(self.since, middle), self.within(middle, self.until)

    @property
    def length(self) -> float:
        return self.until - self.since

    @cached_property
    def began(self) -> np.ndarray:
        return self.start >= self.since

    @cached_property
    def ended(self) -> np.ndarray:
        return self.end <= self.until

    @property
    def edges(self) -> np.ndarray:
        return np.linspace(self.since, self.until, STRETCHES + 1)

    @cached_property
    def time_down(self) -> np.ndarray:
        """For each stretch between `edges`, the time for which 0, 1, 2, ... machines were down."""
        return kernels.time_at_each_count(
            self.start, self.returns, self.edges, min(self.machines, len(self.start))
        )

    @cached_property
    def shares(self) -> np.ndarray:
        """The share of the time that 0, 1, 2, ... machines were down."""
        return np.trim_zeros(self.time_down.sum(axis=0), "b") / self.length

    def exceeded(self, spares: int) -> float:
        """The share of the time that more than `spares` machines were down."""
        return float(self.shares[spares + 1 :].sum())

    def needed(self, probability: float) -> int:
        """The fewest spares that would have been enough for that share of the time."""
        return min(int(np.searchsorted(np.cumsum(self.shares), probability - 1e-12)), len(self.shares) - 1)
