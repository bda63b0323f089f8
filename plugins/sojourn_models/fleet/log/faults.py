"""Faults, and their union into outages.

A fault is one interval in which a log says that a machine was down. The faults of one machine may overlap,
as when two tickets are open at once. An outage is a maximal interval of their union.
"""

from dataclasses import dataclass

import numpy as np

from sojourn_models.numerics.compiling import kernel


@dataclass(frozen=True)
class Faults:
    """Down intervals, one an element. A start or an end that the log does not show is infinite."""

    node: np.ndarray
    start: np.ndarray
    end: np.ndarray

    def __len__(self) -> int:
        return len(self.node)

    def __getitem__(self, keep: np.ndarray) -> "Faults":
        return self if keep.all() else Faults(self.node[keep], self.start[keep], self.end[keep])

    def stale(self) -> np.ndarray:
        """A mask of the faults with no end whose machine failed again, or with no start that failed before.

        Taken as censored, one such ticket would keep its machine down to the edge of the window.
        """
        no_end, no_start = np.isinf(self.end), np.isinf(self.start)
        if not (no_end.any() or no_start.any()):
            return np.zeros(len(self), bool)
        complete = ~no_end & ~no_start
        nodes = self.node.max() + 1
        last_start, first_end = np.full(nodes, -np.inf), np.full(nodes, np.inf)
        np.maximum.at(last_start, self.node[complete], self.start[complete])
        np.minimum.at(first_end, self.node[complete], self.end[complete])
        failed_again = self.start < last_start[self.node]
        failed_before = self.end > first_end[self.node]
        return (no_end & failed_again) | (no_start & failed_before)

    def span(self) -> tuple[float, float]:
        """The times of the first event and the last."""
        first, last = np.inf, -np.inf
        for times in (self.start, self.end):
            finite = np.isfinite(times)
            known = times if finite.all() else times[finite]
            first, last = known.min(initial=first), known.max(initial=last)
        return first, last

    def merged(self) -> "Faults":
        """The outages, in order of start. Faults that touch are one outage."""
        node, start, end = self.node, self.start, self.end
        if (start[1:] < start[:-1]).any():
            order = np.argsort(start)
            node, start, end = node[order], start[order], end[order]
        outage_end, opens_outage = _merge_intervals(node, start, end, node.max() + 1)
        return Faults(node, start, outage_end)[opens_outage]


@kernel
def _merge_intervals(
    node: np.ndarray, start: np.ndarray, end: np.ndarray, nodes: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each fault, in order of start: the end of the outage that it opens, and whether it opens one."""
    outage_end = end.copy()
    opens_outage = np.ones(len(node), np.bool_)
    latest = np.full(nodes, -1)  # the fault that opened each machine's latest outage
    for fault in range(len(node)):
        opener = latest[node[fault]]
        if opener >= 0 and start[fault] <= outage_end[opener]:
            outage_end[opener] = max(outage_end[opener], end[fault])
            opens_outage[fault] = False
        else:
            latest[node[fault]] = fault
    return outage_end, opens_outage
