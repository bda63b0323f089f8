"""The Laplace transform of the completion time at one point, and what it tells before any inversion."""

import math
from functools import cached_property

import numpy as np

from sojourn_models.numerics.laplace import MAGNIFICATION, Window
from sojourn_models.numerics.special import Array
from sojourn_models.staged_checking.job import Job
from sojourn_models.staged_checking.schemes import EnvelopeView, TransformView, endings
from sojourn_models.staged_checking.scipy_duration import Distributed

NEGLIGIBLE = 1e-15
# Below this |s|·length, 1 − transform is more accurate from two moments than by subtraction.
_SLOW = 1e-5
_DISTRIBUTION_COST, _QUADRATURE_ERROR = 2**9, 1e-14


class Spectrum:
    """The transform of a `Job` of one point.

    Attributes:
        cost: Of one value, in transforms of a single stage.
        block: How many values to work out at a time.
        longest: The length of the longest kind of attempt.
    """

    def __init__(self, job: Job) -> None:
        self._job = job
        passed, repeated, restarted = job.endings
        self._attempt = passed + repeated + restarted
        self._shortest = float(self._attempt.mean.min())
        self.longest = max(
            float(np.max((end.mean + end.deviation) * (end.weight > 0))) for end in job.endings
        )
        rows = 1 if job.order is None else len(job.order)
        self._laws = laws = sum(isinstance(stage.work, Distributed) for stage in job.groups)
        self.cost = rows + _DISTRIBUTION_COST * laws
        # Small blocks stay in the cache, but a distribution lays its nodes anew for each.
        self.block = max((2**20 if laws else 2**14) // rows, 16)

    def log_transform(self, s: Array) -> Array:
        """log E[e^(−s·time)]."""
        passed, repeated, restarted = self._endings(TransformView(s))
        mean, deviation = self._attempt.mean, self._attempt.deviation
        scaled = s * (mean + deviation * (deviation / mean))
        unfinished = np.where(
            np.abs(scaled) < _SLOW, s * mean * (1 - scaled / 2), 1 - passed - repeated - restarted
        )
        return self._job.log_transform(passed, restarted, unfinished)

    def envelope(self, s: Array) -> float:
        """How large the transform can be near these points, were all its phases to line up."""
        passed, repeated, restarted = self._endings(EnvelopeView(s))
        unfinished = np.maximum(1 - passed - repeated - restarted, 0)
        return float(np.fmin(np.exp(self._job.log_transform(passed, restarted, unfinished)).max(), 1))

    @cached_property
    def onset(self) -> tuple[float, float]:
        """A time with negligible mass before it, by Chernoff's bound, and a start for windows.

        The start is so much earlier that the damping cannot make what lies before it matter.
        """
        s = 2.0 ** np.arange(-math.log2(self._job.mean.item()), 40 - math.log2(self._shortest))
        times = (math.log(NEGLIGIBLE) - self.log_transform(s)) / s
        best = np.where(np.isfinite(times), times, -np.inf).argmax()
        return float(times[best]), float(times[best] - 15 / s[best])

    def rounding(self, window: Window) -> float:
        """The error that rounding leaves in a probability.

        Each attempt adds its share, until a window holds so many that moments take over.
        """
        end = abs(window.start) + window.span
        attempts = min(end / self._shortest, end / window.span / _SLOW)
        each = _QUADRATURE_ERROR if self._laws else 1e-16
        return MAGNIFICATION * each * (4 + attempts)

    def _endings(self, view: TransformView) -> list[Array]:
        return self._job.by_kind(lambda stage: endings(self._job.scheme, stage, view))
