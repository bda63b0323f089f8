"""The three schemes, each as the ways in which one attempt at a stage can end.

An attempt passes the stage, or repeats it, or restarts the job. A scheme builds these three events
from its durations with `+` (either) and `*` (then), through a `View`. One description so gives
moments, Laplace transforms, their envelopes and the atoms of the law.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from sojourn_models.numerics.special import Array, exprel, share
from sojourn_models.staged_checking.durations import Duration
from sojourn_models.staged_checking.moments import Moments

SCHEMES = ("vote", "duplex", "checkpoint")
_NEVER = np.zeros((1, 1))


class Stage(NamedTuple):
    """What an attempt is made of. The rates are those of all machines together."""

    work: Duration
    check: Duration
    repair: Duration
    reload: Duration
    fault_rate: Array
    failure_rate: Array


class View(Protocol):
    """A way to describe events. The first three are those of `Duration`."""

    def survives(self, duration: Duration, rate: Array) -> Any: ...

    def struck(self, duration: Duration, spared: Array, rate: Array) -> Any: ...

    def cut(self, duration: Duration, rate: Array) -> Any: ...

    def reload(self, stage: Stage) -> Any:
        """Tries to reload, with a repair after each that a failure cuts, until one gets through."""


def endings(scheme: str, stage: Stage, view: View) -> tuple[Any, Any, Any]:
    """The events that an attempt passes the stage, repeats it, and restarts the job."""
    work, alpha, beta = stage.work, stage.fault_rate, stage.failure_rate
    clean, faulty = view.survives(work, alpha + beta), view.struck(work, beta, alpha)
    unbroken = clean + faulty
    repair = view.survives(stage.repair, _NEVER)
    if scheme == "checkpoint":
        saved = view.survives(stage.check, beta)
        failed = (view.cut(work, beta) + unbroken * view.cut(stage.check, beta)) * repair
        never = view.cut(stage.check, _NEVER)
        return clean * saved, (faulty * saved + failed) * view.reload(stage), never
    check = view.survives(stage.check, _NEVER)
    if scheme == "duplex":
        cut = view.cut(work, beta)
        return clean * clean * check, faulty * (clean + unbroken) * check, (cut + unbroken * cut) * repair
    broken = view.struck(work, _NEVER, beta)
    run = unbroken + broken
    return (
        clean * clean * (unbroken + faulty + faulty) * check,
        faulty * faulty * (unbroken + clean + clean) * check,
        broken * (run * run + unbroken * (run + unbroken)) * check * repair,
    )


def attempt(scheme: str, stage: Stage) -> tuple[Array, Array, Array]:
    """The mean length of an attempt, and its chances to pass and to restart the job.

    A mean needs no more, and these closed forms cost a hundredth of `endings`.
    """
    alpha, beta = stage.fault_rate, stage.failure_rate
    check, repair = stage.check.mean, stage.repair.mean
    exposed = stage.work.slope(beta)
    hard, either = beta * exposed, (alpha + beta) * stage.work.slope(alpha + beta)
    if scheme == "vote":
        clean, restarts = np.exp(-either), -np.expm1(-3 * hard)
        passes = clean * clean * (3 * np.exp(-hard) - 2 * clean)
        return 3 * stage.work.mean + check + restarts * repair, passes, restarts
    if scheme == "duplex":
        restarts = -np.expm1(-2 * hard)
        running = exposed * share(restarts, hard, 2.0)
        return running + np.exp(-2 * hard) * check + restarts * repair, np.exp(-2 * either), restarts
    saving = stage.check.slope(beta)
    exposed, either = exposed + saving, either + beta * saving
    reloading = -np.expm1(-either) * stage.reload.mean * exprel(beta * stage.reload.mean)
    # Each unit of time under way brings β repairs.
    return (exposed * exprel(-beta * exposed) + reloading) * (1 + beta * repair), np.exp(-either), _NEVER


class MomentView:
    """Events as `Moments`."""

    def survives(self, duration: Duration, rate: Array) -> Moments:
        return duration.survives(rate)

    def struck(self, duration: Duration, spared: Array, rate: Array) -> Moments:
        return duration.struck(spared, rate)

    def cut(self, duration: Duration, rate: Array) -> Moments:
        return duration.cut(rate)

    def reload(self, stage: Stage) -> Moments:
        done = stage.reload.survives(stage.failure_rate)
        retry = stage.reload.cut(stage.failure_rate) * stage.repair.survives(_NEVER)
        return retry.repeats(retry.weight / done.weight) * done.weighted(np.ones(1))


class AtomView:
    """The part of each event that has one fixed length, as `Moments`."""

    def survives(self, duration: Duration, rate: Array) -> Moments:
        event = duration.survives(rate)
        return event.weighted(event.weight * duration.fixed)

    def struck(self, duration: Duration, spared: Array, rate: Array) -> Moments:
        event = duration.struck(spared, rate)
        return event.weighted(event.weight * duration.fixed)

    def cut(self, duration: Duration, rate: Array) -> Moments:
        return Moments(_NEVER, _NEVER, _NEVER)

    def reload(self, stage: Stage) -> Moments:
        return stage.reload.survives(stage.failure_rate)


class TransformView:
    """Events as their Laplace transforms at `s`."""

    def __init__(self, s: Array) -> None:
        self.s = s
        self._known: dict[tuple[int, bytes], Array] = {}

    def survives(self, duration: Duration, rate: Array) -> Array:
        key = id(duration), rate.tobytes()
        if key not in self._known:
            self._known[key] = duration.transform(self.s, rate)
        return self._known[key]

    def struck(self, duration: Duration, spared: Array, rate: Array) -> Array:
        if not rate.any():
            return _NEVER
        return self.survives(duration, spared) - self.survives(duration, spared + rate)

    def cut(self, duration: Duration, rate: Array) -> Array:
        if not rate.any():
            return _NEVER
        return rate * (1 - self.survives(duration, rate)) / (self.s + rate)

    def reload(self, stage: Stage) -> Array:
        # done / (1 − cut·repair), in a form that holds however seldom a reload gets through.
        s, beta = self.s, stage.failure_rate
        done = self.survives(stage.reload, beta)
        if not (beta.any() and stage.reload.mean.any()):
            return done
        unrepaired = -np.expm1(-s * stage.repair.slope(s))
        return done / (done + (1 - done) * (s + beta * unrepaired) / (s + beta))


class EnvelopeView(TransformView):
    """Events as bounds on the size of their transforms near `s`: what is left when no phases cancel."""

    def survives(self, duration: Duration, rate: Array) -> Array:
        return duration.envelope(self.s, rate)

    def struck(self, duration: Duration, spared: Array, rate: Array) -> Array:
        # The struck share of the envelope covers a discrete law, whose transform has dips.
        scaled = self.survives(duration, spared) * -np.expm1(
            spared * duration.slope(spared) - (spared + rate) * duration.slope(spared + rate)
        )
        exact = duration.transform(self.s, spared) - duration.transform(self.s, spared + rate)
        return np.maximum(scaled, np.abs(exact))

    def cut(self, duration: Duration, rate: Array) -> Array:
        bound = rate * (1 + self.survives(duration, rate)) / np.abs(self.s + rate)
        return np.minimum(bound, -np.expm1(-rate * duration.slope(rate)))

    def reload(self, stage: Stage) -> Array:
        done = self.survives(stage.reload, stage.failure_rate)
        retry = self.cut(stage.reload, stage.failure_rate) * self.survives(stage.repair, _NEVER)
        return done / np.maximum(1 - retry, done)
