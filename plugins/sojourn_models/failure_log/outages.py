"""Faults, merged into the outages of each machine and cut to a window."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Faults:
    """Spans in which a machine was down, which may overlap. An end that the log does not show is infinite."""

    node: np.ndarray
    start: np.ndarray
    end: np.ndarray

    def __len__(self) -> int:
        return len(self.node)

    def __getitem__(self, rows: np.ndarray) -> "Faults":
        return Faults(self.node[rows], self.start[rows], self.end[rows])

    def forgotten(self) -> np.ndarray:
        """The faults that were never closed, though their machine went on to fail again, and the reverse.

        Taken as open, one such ticket would keep its machine down to the edge of the window.
        """
        is_open, was_open = np.isinf(self.end), np.isinf(self.start)
        last_start, first_end = np.full((2, self.node.max(initial=0) + 1), [[-np.inf], [np.inf]])
        closed = ~is_open & ~was_open
        np.maximum.at(last_start, self.node[closed], self.start[closed])
        np.minimum.at(first_end, self.node[closed], self.end[closed])
        return (is_open & (self.start < last_start[self.node])) | (
            was_open & (self.end > first_end[self.node])
        )

    def merged(self) -> "Faults":
        """The union of each machine's faults, in order of start. Faults that touch are one outage."""
        by_start = self[np.argsort(self.start, kind="stable")]
        reach = pd.Series(by_start.end).groupby(by_start.node, sort=False).cummax().to_numpy()
        order = order_of_nodes(by_start.node)
        node, start, reach = by_start.node[order], by_start.start[order], reach[order]
        opens = np.append(True, (node[1:] != node[:-1]) | (start[1:] > reach[:-1]))
        end = np.full(len(self), np.nan)
        end[order[opens]] = reach[np.roll(opens, -1)]
        return Faults(by_start.node, by_start.start, end)[~np.isnan(end)]


def order_of_nodes(node: np.ndarray) -> np.ndarray:
    """The stable order that groups rows by machine. NumPy sorts 16-bit keys in linear time."""
    return np.argsort(node.astype(np.min_scalar_type(node.max())), kind="stable")


@dataclass(frozen=True)
class Window:
    """The outages of a fleet as seen from `since` to `until`. Those open at either end are censored."""

    machines: int
    since: float
    until: float
    start: np.ndarray
    end: np.ndarray

    def within(self, since: float, until: float) -> "Window":
        seen = (self.start <= until) & ((self.end > since) | (self.start >= since))
        return Window(self.machines, since, until, self.start[seen], self.end[seen])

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

    @cached_property
    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        """Times from `since` to `until`, and the number of machines down from each to the next."""
        starts, ends = self.start[self.began], np.sort(self.end[self.ended])
        times = np.concatenate([[self.since], starts, ends, [self.until]])
        changes = np.repeat([len(self.start) - len(starts), 1, -1, 0], [1, len(starts), len(ends), 1])
        order = np.argsort(times, kind="stable")
        return times[order], np.cumsum(changes[order])[:-1]

    @cached_property
    def shares(self) -> np.ndarray:
        """The share of the time that 0, 1, 2, ... machines were down."""
        times, down = self.steps
        return np.trim_zeros(np.bincount(down, np.diff(times)), "b") / self.length

    def exceeded(self, spares: int) -> float:
        """The share of the time that more than `spares` machines were down."""
        return float(self.shares[spares + 1 :].sum())

    def needed(self, probability: float) -> int:
        """The fewest spares that would have been enough for that share of the time."""
        return min(int(np.searchsorted(np.cumsum(self.shares), probability - 1e-12)), len(self.shares) - 1)
