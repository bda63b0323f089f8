"""The outputs of a simulated completion time."""

from collections.abc import Collection

import numpy as np

from sojourn import Batch
from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.estimators import TimeSample


def summarize_times(
    times: Floats | TimeSample, outputs: Collection[str], batch: Batch, point: int
) -> dict[str, float | Floats]:
    """Those of `mean_time`, `std_time`, `miss_probability` and `time_quantile` that are in `outputs`.

    Each comes with its `_error`. The `deadline` and `probability` are those of this `point` of the batch,
    which gets a note where the sample is too small for them. Bare times are taken at their word: give a
    `TimeSample` with cumulants to allow for events that no run saw.
    """
    sample = times if isinstance(times, TimeSample) else TimeSample(times)
    results: dict[str, float | Floats] = {}
    if "mean_time" in outputs:
        results["mean_time"], results["mean_time_error"] = sample.mean()
    if "std_time" in outputs:
        results["std_time"], results["std_time_error"] = sample.std()
    note_rare_events(batch, sample, {"mean_time"}.intersection(outputs), "std_time" in outputs)
    if "miss_probability" in outputs:
        missed, error = sample.miss_probabilities(batch["deadline"][point])
        results["miss_probability"], results["miss_probability_error"] = missed, error
        note_no_miss(batch, sample, "miss_probability", missed)
    if "time_quantile" in outputs:
        probabilities = batch["probability"][point]
        results["time_quantile"], results["time_quantile_error"] = sample.quantiles(probabilities)
        note_extreme_quantiles(batch, sample, probabilities)
    return results


def note_rare_events(batch: Batch, sample: TimeSample, of_mean: Collection[str], std_wanted: bool) -> None:
    """Say which errors cannot be trusted: of the outputs that follow from the mean, and of `std_time`."""
    doubtful = [] if sample.trusts_mean else sorted(of_mean)
    if std_wanted and not sample.trusts_std:
        doubtful.append("std_time")
    for name in doubtful:
        batch.note(too_few_events(name))


def too_few_events(output: str) -> str:
    """The note for an output of any simulation."""
    return (
        f"The simulation saw too few of the rare events that {output} depends on, "
        f"so {output}_error cannot be trusted: raise runs."
    )


def note_no_miss(batch: Batch, sample: TimeSample, name: str, missed: Floats) -> None:
    if (missed == 0).any() and not sample.deterministic:
        batch.note(
            f"Where none of {sample.runs:,} runs missed the deadline, {name} is 0 but not certain: "
            f"it is below {min(3 / sample.runs, 1):.2g} with 95% confidence, and that bound is its error."
        )


def note_extreme_quantiles(batch: Batch, sample: TimeSample, probabilities: Floats) -> None:
    if (sample.runs * np.minimum(probabilities, 1 - probabilities) < 4).any() and not sample.deterministic:
        batch.note(
            f"Too few of the {sample.runs:,} runs lie beyond a quantile, so it and its error "
            "cannot be trusted: raise runs."
        )
