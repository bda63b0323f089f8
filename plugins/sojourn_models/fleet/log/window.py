"""The outages within an observation window, and the distribution of the number of machines down."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn_models.fleet.log.faults import Faults
from sojourn_models.numerics.compiling import kernel

# Statistics are summed over this many equal blocks of time, for the jackknife of `rates`.
JACKKNIFE_BLOCKS = 8


@dataclass(frozen=True)
class ObservationWindow:
    """The outages of a fleet as seen from `since` to `until`. Those open at either end are censored.

    Attributes
    ----------
    node, start, end
        Of each outage that overlaps the window, in order of start. The times are not clipped to it.
    sorted_ends
        The ends that lie in the window, ascending.
    """

    machines: int
    since: float
    until: float
    node: np.ndarray
    start: np.ndarray
    end: np.ndarray
    sorted_ends: np.ndarray

    @classmethod
    def from_outages(cls, outages: Faults, machines: int, since: float, until: float) -> "ObservationWindow":
        # A merge sort of what is nearly in order takes a fifth of the time of a plain sort.
        sorted_ends = _distribute_to_buckets(outages.end, since, until)
        sorted_ends.sort(kind="stable")
        unbounded = cls(machines, -np.inf, np.inf, outages.node, outages.start, outages.end, sorted_ends)
        return unbounded.within(since, until)

    def within(self, since: float, until: float) -> "ObservationWindow":
        """A narrower window on the same outages."""
        first, last = np.searchsorted(self.start, since), np.searchsorted(self.start, until, side="right")
        open_at_start = np.flatnonzero(self.end[:first] > since)
        node, start, end = (
            np.append(values[open_at_start], values[first:last]) if len(open_at_start) else values[first:last]
            for values in (self.node, self.start, self.end)
        )
        later_ends = self.sorted_ends[first - len(open_at_start) :]
        sorted_ends = later_ends[: np.searchsorted(later_ends, until, side="right")]
        return ObservationWindow(self.machines, since, until, node, start, end, sorted_ends)

    def halves(self) -> tuple["ObservationWindow", "ObservationWindow"]:
        middle = (self.since + self.until) / 2
        return self.within(self.since, middle), self.within(middle, self.until)

    @property
    def length(self) -> float:
        return self.until - self.since

    @cached_property
    def start_observed(self) -> np.ndarray:
        return self.start >= self.since

    @cached_property
    def end_observed(self) -> np.ndarray:
        return self.end <= self.until

    @property
    def block_edges(self) -> np.ndarray:
        return np.linspace(self.since, self.until, JACKKNIFE_BLOCKS + 1)

    @cached_property
    def time_by_count(self) -> np.ndarray:
        """For each block, the time for which 0, 1, 2, ... machines were down."""
        max_down = min(self.machines, len(self.start))
        return _time_by_count(self.start, self.sorted_ends, self.block_edges, max_down)

    @cached_property
    def distribution(self) -> np.ndarray:
        """The share of the time that 0, 1, 2, ... machines were down."""
        return np.trim_zeros(self.time_by_count.sum(axis=0), "b") / self.length

    @property
    def mean_down(self) -> float:
        return float(self.distribution @ np.arange(len(self.distribution)))

    def exceedance(self, spares: int) -> float:
        """The share of the time that more than `spares` machines were down."""
        return float(self.distribution[spares + 1 :].sum())

    def spares_needed(self, probability: float) -> int:
        """The fewest spares that would have been enough for that share of the time."""
        quantile = np.searchsorted(np.cumsum(self.distribution), probability - 1e-12)
        return min(int(quantile), len(self.distribution) - 1)


@kernel
def _time_by_count(
    start: np.ndarray, sorted_ends: np.ndarray, block_edges: np.ndarray, max_down: int
) -> np.ndarray:
    """For each block, the time spent with 0 to `max_down` machines down, by a sweep over the events."""
    spent = np.zeros((len(block_edges) - 1, max_down + 1))
    failed = repaired = 0
    now = block_edges[0]
    for block in range(len(block_edges) - 1):
        while now < block_edges[block + 1]:
            failure = start[failed] if failed < len(start) else np.inf
            repair = sorted_ends[repaired] if repaired < len(sorted_ends) else np.inf
            next_event = min(failure, repair, block_edges[block + 1])
            if next_event > now:
                spent[block, failed - repaired] += next_event - now
                now = next_event
            failed += failure == next_event
            repaired += repair == next_event
    return spent


@kernel
def _distribute_to_buckets(times: np.ndarray, since: float, until: float) -> np.ndarray:
    """The first pass of a bucket sort, with a bucket for each time. It leaves them nearly in order."""
    buckets = len(times) + 1
    scale = (buckets - 1) / (until - since)
    offsets = np.zeros(buckets + 1, np.int32)
    for time in times:
        offsets[int((min(max(time, since), until) - since) * scale) + 1] += 1
    for bucket in range(buckets):
        offsets[bucket + 1] += offsets[bucket]
    distributed = np.empty(len(times))
    for time in times:
        bucket = int((min(max(time, since), until) - since) * scale)
        distributed[offsets[bucket]] = time
        offsets[bucket] += 1
    return distributed
