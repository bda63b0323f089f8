"""A log as the models hold it: the parameters that it gives, and its outages in the order of a replay."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn_models.numerics.arrays import Floats


class Outages(NamedTuple):
    """Outages cut to a window, in the order in which they queue: by start, and the shorter first in a tie.

    Times are seconds from the window's start, so that no tie depends on the study's unit.

    Attributes
    ----------
    node
        Each one's machine. Those that ever failed are numbered from 0 to `nodes` - 1.
    horizon
        The length of the window.
    """

    node: NDArray[np.int32]
    start: Floats
    length: Floats
    nodes: int
    horizon: float

    @classmethod
    def cut(
        cls, node: NDArray[np.integer], start: Floats, end: Floats, since: float, until: float
    ) -> "Outages":
        """From outages that overlap the window, in any order."""
        start, end = np.maximum(start, since), np.minimum(end, until)
        order = np.lexsort((end, start))
        # Machines are numbered by their first outage, so that random fleets do not depend on their names.
        _, first_outage, by_name = np.unique(node[order], return_index=True, return_inverse=True)
        numbers = np.argsort(np.argsort(first_outage)).astype(np.int32)
        return cls(numbers[by_name], start[order] - since, (end - start)[order], len(numbers), until - since)

    def ample_devices(self) -> int:
        """A number of devices with which no outage waits."""
        ended_before = np.searchsorted(np.sort(self.start + self.length), self.start)
        return int((np.arange(len(self.start)) - ended_before).max(initial=0)) + 1


@dataclass(frozen=True, eq=False)
class LoggedFleet:
    """The value of the parameter `log`. Rates are in the study's unit of time.

    Attributes
    ----------
    machines
        The whole fleet, with the machines that never failed.
    outages_per_moment
        `incident_size` before it is capped. A model whose `burst` is not the log's caps this itself.
    ample_devices
        With this many devices or more, a replay is the log itself.
    unit_seconds
        The study's unit of time, in the seconds of `outages`.
    why_not_estimable
        Why the rates are too rough for a model, or None. Such a log can still be replayed.
    """

    machines: int
    failure_rate: float
    repair_rate: float
    burst: float
    outages_per_moment: float
    outages: Outages
    ample_devices: int
    unit_seconds: float
    why_not_estimable: str | None

    @property
    def incident_size(self) -> float:
        return min(self.outages_per_moment, self.burst)
