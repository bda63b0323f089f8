"""The outputs of a simulated completion time."""

from collections.abc import Collection

import numpy as np

from sojourn import Batch
from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.estimators import (
    sample_mean,
    sample_miss_probabilities,
    sample_quantiles,
    sample_std,
)


def summarize_times(
    times: Floats, outputs: Collection[str], batch: Batch, point: int
) -> dict[str, float | Floats]:
    """Those of `mean_time`, `std_time`, `miss_probability` and `time_quantile` that are in `outputs`.

    Each comes with its `_error`. The `deadline` and `probability` are those of this `point` of the batch,
    which gets a note where the sample is too small for them. Sorts `times`.
    """
    runs = len(times)
    results: dict[str, float | Floats] = {}
    if "mean_time" in outputs:
        results["mean_time"], results["mean_time_error"] = sample_mean(times)
    if "std_time" in outputs:
        results["std_time"], results["std_time_error"] = sample_std(times)
    if "miss_probability" in outputs or "time_quantile" in outputs:
        times.sort()
    if "miss_probability" in outputs:
        missed, error = sample_miss_probabilities(times, batch["deadline"][point])
        results["miss_probability"], results["miss_probability_error"] = missed, error
        if (missed == 0).any():
            batch.note(
                f"Where none of {runs:,} runs missed the deadline, miss_probability is 0 but not certain: "
                f"it is below {min(3 / runs, 1):.2g} with 95% confidence, and that bound is its error."
            )
    if "time_quantile" in outputs:
        probabilities = batch["probability"][point]
        results["time_quantile"], results["time_quantile_error"] = sample_quantiles(times, probabilities)
        if (runs * np.minimum(probabilities, 1 - probabilities) < 4).any():
            batch.note(
                f"A quantile lies at the very end of the {runs:,} runs, so it and its error are "
                "unreliable: raise runs."
            )
    return results
