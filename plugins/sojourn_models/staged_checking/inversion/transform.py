"""The Laplace transform of the completion time at one grid point, and the bounds that it gives."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn_models.numerics.arrays import Array
from sojourn_models.numerics.laplace import ROUNDOFF_GAIN, InversionWindow
from sojourn_models.staged_checking.job import StagedJob
from sojourn_models.staged_checking.schemes import EnvelopeAlgebra, TiltedAlgebra, TransformAlgebra, outcomes
from sojourn_models.staged_checking.scipy_duration import ScipyDuration

NEGLIGIBLE = 1e-15
# Below this |s|·length, 1 − transform is more accurate from two moments than by subtraction.
_TAYLOR_THRESHOLD = 1e-5
# Of a stage whose work is a SciPy distribution.
_QUADRATURE_COST = 2**9
_QUADRATURE_ERROR = 1e-14


class LeftTail(NamedTuple):
    """The mass before `cutoff` is negligible, and that before `window_start` is so even when undamped."""

    cutoff: float
    window_start: float


class JobTransform:
    """The transform of a `StagedJob` at one grid point.

    Attributes
    ----------
    cost
        Of one value, in transforms of a single stage.
    chunk_size
        How many values to compute at a time.
    shortest_attempt
        The least mean length of an attempt, among the stage types.
    longest_attempt
        The greatest mean plus standard deviation among the outcomes of an attempt.
    """

    def __init__(self, job: StagedJob) -> None:
        self._job = job
        passed, repeated, restarted = job.outcomes
        self._attempt = passed + repeated + restarted
        self.shortest_attempt = float(self._attempt.mean.min())
        self.longest_attempt = max(
            float(np.max((event.mean + event.std) * (event.probability > 0))) for event in job.outcomes
        )
        rows = 1 if job.order is None else len(job.order)
        self._quadratures = sum(isinstance(stage.work, ScipyDuration) for stage in job.groups)
        self.cost = rows + _QUADRATURE_COST * self._quadratures
        # Small chunks stay in the cache, but a quadrature places its nodes anew for each.
        self.chunk_size = max((2**20 if self._quadratures else 2**14) // rows, 16)

    def log_transform(self, s: Array) -> Array:
        """log E[e^(−s·time)]. Re s has one sign; if negative, a real `s` gives NaN where that diverges."""
        tilted = s[0].real < 0
        passed, repeated, restarted = self._outcomes(TiltedAlgebra(s) if tilted else TransformAlgebra(s))
        mean, std = self._attempt.mean, self._attempt.std
        scaled = s * (mean + std * (std / mean))
        complement = np.where(
            np.abs(scaled) < _TAYLOR_THRESHOLD, s * mean * (1 - scaled / 2), 1 - passed - repeated - restarted
        )
        if not tilted:
            return self._job.log_transform(passed, restarted, complement)
        if not np.iscomplexobj(s):
            passed = np.where(repeated >= 0, passed, np.nan)  # Past the pole of the reloads.
        return self._job.tilted_log_transform(passed, repeated, restarted, complement)

    def envelope(self, s: Array) -> float:
        """How large the transform can be near these points if no phases cancel, as a share of the most."""
        passed, repeated, restarted = self._outcomes(EnvelopeAlgebra(s))
        if s[0].real < 0:
            logs = self._job.tilted_log_transform(
                passed, repeated, restarted, 1 - passed - repeated - restarted
            )
            return float(np.fmin(np.exp(logs - self.log_transform(s.real[:1])).max(), 1))
        complement = np.maximum(1 - passed - repeated - restarted, 0)
        return float(np.fmin(np.exp(self._job.log_transform(passed, restarted, complement)).max(), 1))

    @cached_property
    def left_tail(self) -> LeftTail:
        """By Chernoff's bound, P(time ≤ t) ≤ e^(s·t)·E[e^(−s·time)], at the best of many s."""
        s = 2.0 ** np.arange(-math.log2(self._job.mean.item()), 40 - math.log2(self.shortest_attempt))
        times = (math.log(NEGLIGIBLE) - self.log_transform(s)) / s
        best = np.where(np.isfinite(times), times, -np.inf).argmax()
        return LeftTail(cutoff=float(times[best]), window_start=float(times[best] - 15 / s[best]))

    def roundoff(self, window: InversionWindow) -> float:
        """The roundoff error of a probability.

        Each attempt adds its share, until a window holds so many that the Taylor series takes over.
        """
        end = abs(window.start) + window.span
        attempts = min(end / self.shortest_attempt, end / window.span / _TAYLOR_THRESHOLD)
        per_attempt = _QUADRATURE_ERROR if self._quadratures else 1e-16
        return ROUNDOFF_GAIN * per_attempt * (4 + attempts)

    @property
    def can_tilt(self) -> bool:
        """Whether Re s may be negative. A quadrature leaves out the far tail, on which that depends."""
        return not self._quadratures

    def _outcomes(self, algebra: TransformAlgebra) -> list[Array]:
        return self._job.by_stage_type(lambda stage: outcomes(self._job.scheme, stage, algebra))
