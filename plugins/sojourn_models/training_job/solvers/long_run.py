"""The long run by simulation: independent replications, begun near the stationary state and warmed up."""

import math
from collections.abc import Collection

import numpy as np

from sojourn import Batch
from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.estimators import sample_mean
from sojourn_models.numerics.rare_events import events_seen
from sojourn_models.outputs.simulated_times import too_few_events
from sojourn_models.training_job.declaration import MEASURES, SHARES
from sojourn_models.training_job.job import Estimates, JobParameters, UnsolvedError
from sojourn_models.training_job.solvers.event_loop import long_run_totals
from sojourn_models.training_job.solvers.outline import Episodes, Outline, outline

REPLICATIONS = 100
# One of the `runs` is a span of this many events, or up to the second number where the fleet changes slowly.
_RUN_EVENTS, _MAX_RUN_EVENTS = 100, 5000
_MIN_RUNS = 1000
# In relaxation times, or in stretches if those are longer.
_WARM_UP, _RUN_SPAN = 5, 0.1
_MAX_WARM_UP_EVENTS = 5e5
MAX_EVENTS = 5e9
TOO_MANY_EVENTS = f"a simulation may take {MAX_EVENTS:,.0f} events a point; ask for fewer runs"
_NOT_WARM = (
    "The fleet changes so slowly, for the number of its events, that the simulation could not warm up "
    "in full. Its results may be biased beyond their errors."
)
_MOST_IN_DOUBT = (
    "The simulation saw too few of the rare events that goodput and its shares depend on, "
    "so their errors cannot be trusted: raise runs."
)
# A share that is expected to be smaller is reported as unseen without a warning.
_NEGLIGIBLE_SHARE = 1e-9
_ENOUGH_EPISODES = 100


def simulate(job: JobParameters, wanted: Collection[str], batch: Batch, point: int) -> Estimates:
    """The measures of one point. The batch is told of those `wanted` whose errors are in doubt."""
    runs, seed = max(int(batch["runs"][point]), _MIN_RUNS), int(batch["seed"][point])
    rough = outline(job)
    memory = max(rough.relaxation_time, rough.stretch) * rough.event_rate
    run_events = min(max(_RUN_SPAN * memory, _RUN_EVENTS), _MAX_RUN_EVENTS)
    if runs * run_events > MAX_EVENTS:
        raise UnsolvedError(TOO_MANY_EVENTS)
    if 2 * memory > _MAX_WARM_UP_EVENTS:
        batch.note(_NOT_WARM)
    warm_up = min(_WARM_UP * memory, _MAX_WARM_UP_EVENTS) / rough.event_rate
    duration = runs * run_events / rough.event_rate
    if not 0 < duration < 1e290:
        raise UnsolvedError("these rates are too extreme to simulate")

    draws = np.random.default_rng(seed).random(REPLICATIONS)
    failed_at_start = np.searchsorted(rough.cdf[:-1], draws).astype(float)
    span = duration / REPLICATIONS
    sample = dict(
        zip(MEASURES, long_run_totals(job, failed_at_start, warm_up, span, seed).T / span, strict=True)
    )
    estimates, doubtful = _estimate(job, rough, sample, duration)
    doubtful = [name for name in doubtful if name in wanted]
    for note in [_MOST_IN_DOUBT] if len(doubtful) > 2 else map(too_few_events, doubtful):
        batch.note(note)
    return estimates


def _estimate(
    job: JobParameters, rough: Outline, sample: dict[str, Floats], duration: float
) -> tuple[Estimates, list[str]]:
    """The estimates, and the names of those that rest on too few events.

    What most replications never saw gets the rule of three: three such episodes might have come. And where
    few episodes of waiting, running or shrinking are to be expected, their spread enters every error.
    """
    cycle = job.interval + job.checkpoint_time if job.rollback or job.checkpoint_time else 0.0
    lengths = dict.fromkeys(MEASURES, cycle + min(rough.stretch, duration))
    lengths["share_shrunk"] = rough.short.length + cycle
    if rough.waiting.share < 0.5:
        lengths["share_waiting"] = rough.waiting.length
    expected = {"share_waiting": rough.waiting.share, "share_shrunk": rough.short.share * rough.running.share}
    is_rare = {name: np.count_nonzero(values) < REPLICATIONS / 2 for name, values in sample.items()}
    is_rare["share_waiting"] |= is_rare["interruption_rate"]

    # Waits and runs share the time, so the spread of the one is that of the other.
    of_waits, of_runs = _rare_spread(rough.waiting, duration), _rare_spread(rough.running, duration)
    of_shrinking = _rare_spread(rough.short, duration) if is_rare["share_shrunk"] and job.is_elastic else 0.0
    running = max(1 - float(sample["share_waiting"].mean()), 1e-12)
    relative_spread = math.hypot(of_waits, of_shrinking, of_runs / running)

    estimates, doubtful = {}, []
    for name, values in sample.items():
        if job.never_has(name):
            estimates[name] = 0.0, 0.0
            continue
        mean, error = sample_mean(values)
        mean = min(max(mean, 0), 1 if name in SHARES else math.inf)
        # By the first term of its Edgeworth expansion, skewness moves an interval's far end this much.
        error *= 1 + 0.75 / math.sqrt(max(float(events_seen(values)), 1))
        spread = {"share_waiting": of_waits + of_runs, "mean_failed": 0.0}.get(name, relative_spread * mean)
        is_doubtful = is_rare[name] or spread > max(error / 2, 1e-6 * mean)
        error = max(math.hypot(error, spread), 1e-15 * mean)
        if is_rare[name]:
            scale = 1 / rough.stretch if name == "interruption_rate" else 1.0
            error = math.hypot(error, scale * min(3 * lengths[name] / duration, 1))
        if is_doubtful and expected.get(name, 1) > _NEGLIGIBLE_SHARE:
            doubtful.append(name)
        estimates[name] = mean, error
    return estimates, doubtful


def _rare_spread(episodes: Episodes, duration: float) -> float:
    """The standard deviation of the share of a `duration` that episodes take, if they are few. Else 0."""
    if episodes.share > 0.5 or episodes.share * duration > _ENOUGH_EPISODES * episodes.length:
        return 0.0
    return math.sqrt(2 * episodes.share * min(episodes.length / duration, 1))
