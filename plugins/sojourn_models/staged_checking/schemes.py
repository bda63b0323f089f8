"""The three schemes, each as the outcomes of one attempt at a stage.

An attempt passes the stage, or repeats it, or restarts the job. A scheme builds these three events from
its durations with `+` (either) and `*` (then). An `EventAlgebra` says how an event is represented, so
one description of a scheme gives its moments, its Laplace transform, a bound on that, and its atoms.
"""

from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from sojourn_models.numerics.arrays import Array
from sojourn_models.numerics.special import exprel, safe_divide
from sojourn_models.staged_checking.durations import Duration, ParametricDuration
from sojourn_models.staged_checking.moments import EventMoments

SCHEMES = ("vote", "duplex", "checkpoint")
_ZERO = np.zeros((1, 1))


class Stage(NamedTuple):
    """What an attempt is made of. The rates are those of all machines together."""

    work: Duration
    check: Duration
    repair: Duration
    reload: Duration
    fault_rate: Array
    failure_rate: Array


class EventAlgebra(Protocol):
    """A representation of events that has `+` and `*`. The first three methods are those of `Duration`."""

    def fault_free(self, duration: Duration, rate: Array) -> Any: ...

    def faulty(self, duration: Duration, absent_rate: Array, rate: Array) -> Any: ...

    def interrupted(self, duration: Duration, rate: Array) -> Any: ...

    def reload(self, stage: Stage) -> Any:
        """Reloads until one succeeds, with a repair after each that a failure interrupts."""


def outcomes(scheme: str, stage: Stage, algebra: EventAlgebra) -> tuple[Any, Any, Any]:
    """The events that an attempt passes the stage, repeats it, and restarts the job."""
    work, fault_rate, failure_rate = stage.work, stage.fault_rate, stage.failure_rate
    clean = algebra.fault_free(work, fault_rate + failure_rate)
    faulty = algebra.faulty(work, failure_rate, fault_rate)
    no_failure = clean + faulty
    repair = algebra.fault_free(stage.repair, _ZERO)
    if scheme == "checkpoint":
        saved = algebra.fault_free(stage.check, failure_rate)
        in_work = algebra.interrupted(work, failure_rate)
        in_check = no_failure * algebra.interrupted(stage.check, failure_rate)
        failed = (in_work + in_check) * repair
        never = algebra.interrupted(stage.check, _ZERO)
        return clean * saved, (faulty * saved + failed) * algebra.reload(stage), never
    check = algebra.fault_free(stage.check, _ZERO)
    if scheme == "duplex":
        interrupted = algebra.interrupted(work, failure_rate)
        return (
            clean * clean * check,
            faulty * (clean + no_failure) * check,
            (interrupted + no_failure * interrupted) * repair,
        )
    # A vote passes with at least two clean runs of three, and a failure in any run restarts the job.
    with_failure = algebra.faulty(work, _ZERO, failure_rate)
    any_run = no_failure + with_failure
    return (
        clean * clean * (no_failure + faulty + faulty) * check,
        faulty * faulty * (no_failure + clean + clean) * check,
        with_failure * (any_run * any_run + no_failure * (any_run + no_failure)) * check * repair,
    )


def attempt_summary(scheme: str, stage: Stage) -> tuple[Array, Array, Array]:
    """The mean length of an attempt, and its probabilities to pass and to restart the job.

    A mean needs no more, and these closed forms cost a hundredth of `outcomes`.
    """
    fault_rate, failure_rate = stage.fault_rate, stage.failure_rate
    check, repair = stage.check.mean, stage.repair.mean
    # A run escapes hard failures with probability exp(−failure_hazard), and all faults with
    # exp(−total_hazard).
    exposure = stage.work.effective_length(failure_rate)
    failure_hazard = failure_rate * exposure
    total_hazard = (fault_rate + failure_rate) * stage.work.effective_length(fault_rate + failure_rate)
    if scheme == "vote":
        clean, restarts = np.exp(-total_hazard), -np.expm1(-3 * failure_hazard)
        passes = clean * clean * (3 * np.exp(-failure_hazard) - 2 * clean)
        return 3 * stage.work.mean + check + restarts * repair, passes, restarts
    if scheme == "duplex":
        restarts = -np.expm1(-2 * failure_hazard)
        running = exposure * safe_divide(restarts, failure_hazard, 2.0)
        length = running + np.exp(-2 * failure_hazard) * check + restarts * repair
        return length, np.exp(-2 * total_hazard), restarts
    saving = stage.check.effective_length(failure_rate)
    exposure, total_hazard = exposure + saving, total_hazard + failure_rate * saving
    reloading = -np.expm1(-total_hazard) * stage.reload.mean * exprel(failure_rate * stage.reload.mean)
    # Each unit of running time brings `failure_rate` repairs.
    length = (exposure * exprel(-failure_rate * exposure) + reloading) * (1 + failure_rate * repair)
    return length, np.exp(-total_hazard), _ZERO


class MomentAlgebra:
    """Events as `EventMoments`."""

    def fault_free(self, duration: Duration, rate: Array) -> EventMoments:
        return duration.fault_free(rate)

    def faulty(self, duration: Duration, absent_rate: Array, rate: Array) -> EventMoments:
        return duration.faulty(absent_rate, rate)

    def interrupted(self, duration: Duration, rate: Array) -> EventMoments:
        return duration.interrupted(rate)

    def reload(self, stage: Stage) -> EventMoments:
        success = stage.reload.fault_free(stage.failure_rate)
        retry = stage.reload.interrupted(stage.failure_rate) * stage.repair.fault_free(_ZERO)
        retries = retry.geometric_sum(retry.probability / success.probability)
        return retries * success.with_probability(np.ones(1))


class AtomAlgebra:
    """The part of each event that has one fixed length, as `EventMoments`."""

    def fault_free(self, duration: Duration, rate: Array) -> EventMoments:
        event = duration.fault_free(rate)
        return event.with_probability(event.probability * duration.fixed)

    def faulty(self, duration: Duration, absent_rate: Array, rate: Array) -> EventMoments:
        event = duration.faulty(absent_rate, rate)
        return event.with_probability(event.probability * duration.fixed)

    def interrupted(self, duration: Duration, rate: Array) -> EventMoments:
        return EventMoments(_ZERO, _ZERO, _ZERO)

    def reload(self, stage: Stage) -> EventMoments:
        return stage.reload.fault_free(stage.failure_rate)


class TransformAlgebra:
    """Events as their Laplace transforms at `s`."""

    def __init__(self, s: Array) -> None:
        self.s = s
        self._cache: dict[tuple[int, bytes], Array] = {}

    def fault_free(self, duration: Duration, rate: Array) -> Array:
        key = id(duration), rate.tobytes()
        if key not in self._cache:
            self._cache[key] = duration.transform(self.s, rate)
        return self._cache[key]

    def faulty(self, duration: Duration, absent_rate: Array, rate: Array) -> Array:
        if not rate.any():
            return _ZERO
        return self.fault_free(duration, absent_rate) - self.fault_free(duration, absent_rate + rate)

    def interrupted(self, duration: Duration, rate: Array) -> Array:
        if not rate.any():
            return _ZERO
        return rate * (1 - self.fault_free(duration, rate)) / (self.s + rate)

    def reload(self, stage: Stage) -> Array:
        # success / (1 − interrupted·repair), in a form that is accurate however seldom a reload succeeds.
        s, failure_rate = self.s, stage.failure_rate
        success = self.fault_free(stage.reload, failure_rate)
        if not (failure_rate.any() and stage.reload.mean.any()):
            return success
        repair_complement = -np.expm1(-s * stage.repair.effective_length(s))
        denominator = success + (1 - success) * (s + failure_rate * repair_complement) / (s + failure_rate)
        return success / denominator


class TiltedAlgebra(TransformAlgebra):
    """Transforms at Re s < 0, where a rare event weighs much, and so needs relative accuracy.

    The work must be a `ParametricDuration`.
    """

    def faulty(self, duration: Duration, absent_rate: Array, rate: Array) -> Array:
        if not rate.any():
            return _ZERO
        hazard = cast(ParametricDuration, duration).fault_hazard(self.s + absent_rate, rate)
        return self.fault_free(duration, absent_rate) * -np.expm1(-hazard)

    def interrupted(self, duration: Duration, rate: Array) -> Array:
        return rate * self._exposure(duration, rate) if rate.any() else _ZERO

    def reload(self, stage: Stage) -> Array:
        s, failure_rate = self.s, stage.failure_rate
        success = self.fault_free(stage.reload, failure_rate)
        if not (failure_rate.any() and stage.reload.mean.any()):
            return success
        exposure = self._exposure(stage.reload, failure_rate)
        repair_complement = -np.expm1(-s * stage.repair.effective_length(s))
        # Two forms of 1 − interrupted·repair. Each cancels where the other does not.
        if_seldom = success + exposure * (s + failure_rate * repair_complement)
        if_often = 1 - failure_rate * exposure * (1 - repair_complement)
        return success / np.where(np.abs(success) < 1, if_seldom, if_often)

    def _exposure(self, duration: Duration, rate: Array) -> Array:
        """(1 − transform) / (s + rate), also where both are 0."""
        length = duration.effective_length(self.s + rate)
        return length * exprel(-(self.s + rate) * length)


class EnvelopeAlgebra(TransformAlgebra):
    """Events as bounds on the modulus of their transforms near `s`: what is left when no phases cancel.

    All of `s` has one real part, which is at most 0.
    """

    def __init__(self, s: Array) -> None:
        super().__init__(s)
        self._on_real_axis = TiltedAlgebra(s.real[:1])

    def fault_free(self, duration: Duration, rate: Array) -> Array:
        return duration.envelope(self.s, rate)

    def faulty(self, duration: Duration, absent_rate: Array, rate: Array) -> Array:
        # The faulty share of the envelope covers a discrete distribution, whose transform has dips.
        both = absent_rate + rate
        hazard = both * duration.effective_length(both) - absent_rate * duration.effective_length(absent_rate)
        scaled = self.fault_free(duration, absent_rate) * -np.expm1(-hazard)
        exact = duration.transform(self.s, absent_rate) - duration.transform(self.s, both)
        return np.maximum(scaled, np.abs(exact))

    def interrupted(self, duration: Duration, rate: Array) -> Array:
        bound = rate * (1 + self.fault_free(duration, rate)) / np.abs(self.s + rate)
        return np.fmin(bound, self._on_real_axis.interrupted(duration, rate))

    def reload(self, stage: Stage) -> Array:
        success = self.fault_free(stage.reload, stage.failure_rate)
        retry = self.interrupted(stage.reload, stage.failure_rate) * self.fault_free(stage.repair, _ZERO)
        return np.fmin(success / np.maximum(1 - retry, 0), self._on_real_axis.reload(stage))
