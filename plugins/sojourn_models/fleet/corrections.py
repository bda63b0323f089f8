"""Which values of version 1 of the fleet's models have been corrected since."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sojourn import Batch, Output
from sojourn_models.fleet import capacity
from sojourn_models.numerics.arrays import Mask

_DISTRIBUTION = ("var_failed", "spares", "prob_level", "prob_exceed", "raw_moment", "central_moment")


def changed_since_1(batch: Batch, outputs: Sequence[Output]) -> dict[str, ArrayLike]:
    if not all(name in batch for name in ("machines", "devices", "failure_rate", "repair_rate")):
        return {}
    changed: dict[str, ArrayLike] = {
        "transition_time": _at_capacity(batch) | _in_balance(batch, "failed_at_start")
    }
    # These had failed, and are now infeasible.
    changed["status"] = batch["failed_at_start"] + batch["switching_at_start"] > batch["machines"]
    solver = batch.setting("solver")
    if solver == "simulate":
        # Errors were too small where few events were seen, and some runs are now longer.
        return changed | {output.name: True for output in outputs if output.error}
    if solver == "closed_form":
        changed |= dict.fromkeys(
            _DISTRIBUTION, _in_balance(batch) & (batch["failed_at_start"] > batch["devices"])
        )
    elif "level" in batch:
        # Small probabilities at a finite time had no correct digit.
        integrated = np.isfinite(batch["time"]) & np.isinf(batch["switch_rate"])[:, None]
        at_times = np.broadcast_to(integrated[..., None], (*integrated.shape, batch["level"].shape[1]))
        changed |= dict.fromkeys(("prob_level", "prob_exceed"), at_times)
    # A probability on a step of the CDF was left to rounding. The chain allowed for that, but not enough
    # near 1, nor in the middle of a wide distribution.
    probability = batch["probability"]
    at_risk = ((probability > 0.999) | (probability == 0.5) | (solver == "closed_form")).any(axis=1)
    changed["spares"] = at_risk
    return changed


def _at_capacity(batch: Batch) -> Mask:
    limit = np.minimum(batch["devices"], batch["failed_at_start"])
    return np.isclose(capacity.offered_load(batch), limit, rtol=1e-13, atol=0)


def _in_balance(batch: Batch, failed: str | None = None) -> Mask:
    """Where the working machines fail just as fast as all the devices repair."""
    failures = (batch["machines"] - (batch[failed] if failed else 0)) * batch["failure_rate"]
    return np.isclose(failures, batch["devices"] * batch["repair_rate"], rtol=1e-13, atol=0)
