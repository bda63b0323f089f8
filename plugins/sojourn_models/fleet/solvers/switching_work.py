"""How much work the transient chain on (switching, failed) takes, estimated before any is done.

Work is counted in updates of one state by uniformization. It ends once the distribution is stationary, so
the estimate needs that time, and takes it from the chain of the number failed alone.
"""

import math
from functools import cached_property

import numpy as np

from sojourn_models.fleet.solution import Fleet
from sojourn_models.numerics.arrays import Floats

_MAX_BAND_ENTRIES = 4_000_000
# The distribution is taken as stationary when what is left of its start has decayed by e to this power.
_RELAXATION_TIMES = 20
_SMALLEST_MEAN = 1e-280
# Implicit steps: for each factor of e in the time, and for each deviation that the distribution travels.
_STEPS_PER_FOLD, _STEPS_PER_DEVIATION = 5.0, 1.5


class Work:
    """The costs of the two kinds of step on a rectangle of states, whose greatest total rate is `rate`.

    Attributes
    ----------
    jump
        The work of one jump of uniformization.
    implicit_jumps
        The work of an implicit step, in such jumps. It is infinite where none may be taken.
    """

    def __init__(self, fleet: Fleet, shape: tuple[int, int], rate: float, allow_implicit: bool) -> None:
        self._fleet, self._rate = fleet, rate
        band, self._counts = shape
        self.jump = band * (self._counts + 64)
        fits = band * band * self._counts <= _MAX_BAND_ENTRIES
        self.implicit_jumps = 500 + 8 * band**2 if allow_implicit and fits else math.inf

    def exceeds(self, limit: float, time: float) -> bool:
        """Whether reaching `time` is expected to take more than `limit`."""
        return 2 * self._rate * time * self.jump > limit and self.estimate(time) > limit

    def estimate(self, time: float) -> float:
        jumps = self._rate * min(time, self._settling_time)
        # Uniformization goes on until an implicit step would pay, at two sweeps a jump.
        explicit_jumps = 4 * self.implicit_jumps
        if jumps <= explicit_jumps:
            return 2 * jumps * self.jump
        counts = np.searchsorted(self._passage_times, [explicit_jumps / self._rate, time])
        deviations = 2 * (math.sqrt(counts[1]) - math.sqrt(counts[0]))
        steps = _STEPS_PER_FOLD * math.log(jumps / explicit_jumps) + _STEPS_PER_DEVIATION * deviations
        return min(2 * jumps, 2 * explicit_jumps + steps * self.implicit_jumps) * self.jump

    @cached_property
    def _rates(self) -> tuple[Floats, Floats]:
        """From each number failed to the next and back, if switching only delayed the next failure."""
        fleet, failed = self._fleet, np.arange(self._counts - 1.0)
        failure_rate = fleet.failure_rate / (1 + fleet.failure_rate / fleet.switch_rate)
        return (fleet.machines - failed) * failure_rate, np.minimum(
            failed + 1, fleet.devices
        ) * fleet.repair_rate

    @cached_property
    def _passage_times(self) -> Floats:
        """When the mean passes each count on its way from the start, while drift outweighs chance."""
        ups, downs = self._rates
        start = int(self._fleet.failed_at_start)
        rising = start < len(ups) and ups[start] > downs[start]
        speeds = (ups - downs)[start:] if rising else (downs - ups)[:start][::-1]
        speeds = speeds[speeds > 0]
        return np.cumsum(1 / speeds[: len(speeds) - math.isqrt(len(speeds))])

    @cached_property
    def _settling_time(self) -> float:
        """The time to travel to the stationary mode, and then to relax at the rate of the spectral gap."""
        from scipy.linalg import eigvalsh_tridiagonal

        fleet, (ups, downs) = self._fleet, self._rates
        gap = fleet.failure_rate + fleet.switch_rate
        if len(ups):
            # The dual chain, on the cuts between counts, has all the eigenvalues but 0.
            coupling = np.sqrt(ups[1:]) * np.sqrt(downs[:-1])
            gap = min(gap, eigvalsh_tridiagonal(ups + downs, coupling, select="i", select_range=(0, 0))[0])
        travel = self._passage_times[-1] if len(self._passage_times) else 0.0
        relaxations: float = _RELAXATION_TIMES
        if fleet.failed_at_start + fleet.switching_at_start > 0:
            # Errors are relative, so a start must also decay to the size of a tiny stationary mean.
            load = fleet.machines * fleet.failure_rate / fleet.repair_rate
            relaxations -= math.log(min(max(load, _SMALLEST_MEAN), 1))
        return float(travel + relaxations / gap) if gap > 0 else math.inf
