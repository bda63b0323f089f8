"""A job as the model expects it, beside the same job replayed on the study's log."""

import math

from sojourn_models.fleet.cross_check import DISAGREEMENT, TOLERANCE, percent
from sojourn_models.training_job.variants import Variants

_OUTPUTS = ("goodput", "share_waiting")


def cross_check(variants: Variants) -> list[str]:
    """The replay's figures beside the model's. Where they are far apart, the design gets a warning."""
    if reason := variants.why_not_replayable():
        return [reason]
    replayed, modelled = (
        [solved[name].item() for name in _OUTPUTS]
        for solved in (variants.replayed(_OUTPUTS), variants.modelled(_OUTPUTS))
    )
    if math.isnan(replayed[0]):
        return ["The replay of this job would be too long, so it was not checked against the log."]
    sentences = [f"{_opening(variants)}, this job would have had {_figures(*replayed)}."]
    if math.isnan(modelled[0]):
        return sentences
    sentences.append(f"The model expects {_figures(*modelled)}.")
    # Two goodputs seldom differ by a tenth, however wrong one is, so the time that is not useful counts too.
    if abs(replayed[0] - modelled[0]) > TOLERANCE * min(modelled[0], 1 - modelled[0]) + 1e-9:
        what = "goodput" if modelled[0] < 0.5 else "the time that is not useful"
        sentences.append(f"They differ by more than {TOLERANCE:.0%} in {what}.")
        variants.design.note(DISAGREEMENT)
    return sentences


def _opening(variants: Variants) -> str:
    assert variants.log is not None
    machines, logged = int(variants.job.machines), variants.log.machines
    if machines == logged:
        return "Replayed on the log"
    return f"Replayed on random sets of {machines:,} of the log's {logged:,} machines"


def _figures(goodput: float, waiting: float) -> str:
    return f"a goodput of {percent(goodput)}, waiting for machines {waiting:.2%} of the time"
