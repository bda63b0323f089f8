"""Whether a search's answer is proven, and why not, in sentences."""

import re

import numpy as np
import xarray as xr

from sojourn.report.answer.phrases import Term
from sojourn.search.summary import SearchSummary

_NUMBER = r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?"


def describe_proof(best: xr.Dataset, search: SearchSummary) -> str:
    proven, evaluations = best["proven"].values, best["evaluations"].values
    all_evaluated = (evaluations == search.candidates).all()
    if proven.all():
        how = "evaluated exactly" if all_evaluated else "evaluated exactly or ruled out by a bound"
        which = (
            "the one candidate" if search.candidates == 1 else f"each of the {search.candidates:,} candidates"
        )
        return f"This is proven: {which} was {how}."
    extent = f"proven at only {proven.sum():,} of {proven.size:,} points" if proven.any() else "not proven"
    reasons = (_in_words(reason, best) for reason in search.unproven or _inferred_reasons(best, search))
    text = f"This is {extent}: {'; '.join(reasons)}."
    if search.over_budget and not all_evaluated:
        if len(search.objectives) == 1 and best["feasible"].all():
            text += " No neighbouring design is better, but a distant one may be."
        text += " To evaluate or rule out the rest would exceed the time budget of auto; prove: true does it."
    return text


def _inferred_reasons(best: xr.Dataset, search: SearchSummary) -> list[str]:
    """For a result that was stored without its reasons."""
    reasons = {
        "some values are estimates": best["estimated"].any(),
        "some candidates failed": search.failures,
        "Optuna did not try every candidate": search.method == "optuna"
        and np.any(best["evaluations"].values != search.candidates),
    }
    return [text for text, holds in reasons.items() if holds] or [
        "the objective has no value at some candidates"
    ]


def _in_words(reason: str, best: xr.Dataset) -> str:
    """A stored reason, with `100 repair devices` for each `devices = 100` that has a label."""
    text = reason
    for name in best.variables:
        if (term := Term.of(best[name])).label:
            text = _with_label(text, term)
    # "Ties" would have to agree with a count.
    return text if text == reason else text.replace(" ties with ", " would tie with ")


def _with_label(text: str, term: Term) -> str:
    name, units = re.escape(term.name), re.escape(term.attrs.get("units", "1"))
    assignment = rf"(?<![\w.]){name} = ({_NUMBER})(?: (?:money )?per \w+| {units})?(?!\w)"
    text = re.sub(assignment, lambda match: term.choice(float(match[1].replace(",", ""))), text)
    return re.sub(rf"(?<=the error of ){name}(?= \(|$)", lambda _: term.subject, text)
