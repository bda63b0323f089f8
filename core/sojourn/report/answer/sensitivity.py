"""How the answer moves over the uncertain ranges, in sentences."""

from collections import Counter

import numpy as np
import xarray as xr

from sojourn.report.answer.phrases import Term, choices, sentence_at, value_of
from sojourn.report.variables import is_text
from sojourn.report.wording import rounded
from sojourn.search.summary import SearchSummary
from sojourn.text import listing


def describe_sensitivity(dataset: xr.Dataset, search: SearchSummary | None) -> str:
    """At the last grid point: the spread of the answer, the regret, and the input that matters most."""
    dims = [dim for dim in dataset["total_order"].dims if dim not in ("response", "uncertain")]
    point = dataset.isel(dict.fromkeys(dims, -1))
    indices = point["total_order"].isel(response=0)
    inputs = {name: Term.of(dataset[name]).subject for name in point["uncertain"].values.tolist()}
    over = f"over the {'ranges' if len(inputs) > 1 else 'range'} of {listing(inputs.values())}"
    if search:
        response = Term.of(point["objective"], search.objective.expression)
        spreads = listing(
            f"the best {Term.of(point[name]).noun} is {_spread(point[name])}" for name in search.variables
        )
        sentences = [sentence_at(point, dims, f"{over}, {spreads}."), _regret(point, search)]
    else:
        response = Term.of(point[indices["response"].item()])
        sentences = [
            sentence_at(point, dims, f"{over}, {response.subject} is {_spread(point[response.name])}.")
        ]
    if indices.size > 1 and (indices > 0).any():
        greatest = indices.isel(uncertain=int(indices.fillna(0).values.argmax()))
        sentences.append(
            f"The input that matters most to {response.subject} is {inputs[greatest['uncertain'].item()]} "
            f"(total Sobol index {greatest.item():.2f})."
        )
    return " ".join(sentences)


def _spread(array: xr.DataArray) -> str:
    """The commonest label, or the range of the middle 90% of the numbers."""
    values = np.atleast_1d(array.values)
    if is_text(values):
        ((label, count),) = Counter(values.tolist()).most_common(1)
        return f"{label or 'undefined'} in {count / len(values):.0%} of samples"
    values = values[~np.isnan(values)]
    if not len(values):
        return "undefined"
    ends = np.quantile(values, [0.05, 0.95], method="nearest").tolist()
    low, high = (rounded(end, array.attrs) for end in ends)
    spread = Term.of(array).amount(high if low == high else f"{low} to {high}")
    return f"{spread} in 90% of samples"


def _regret(point: xr.Dataset, search: SearchSummary) -> str:
    def outcome(kind: str) -> str:
        share = point[f"feasible_{kind}"].item()
        regret = f"has a mean regret of {value_of(point[f'regret_{kind}'])}"
        if share == 1:
            return regret
        return f"is feasible in {np.floor(100 * share):.0f}% of samples, where it {regret}"

    nominal = listing(choices(point, search.variables, suffix="_nominal"))
    robust = listing(choices(point, search.variables, suffix="_robust"))
    if nominal == robust:
        return f"The nominal choice, {nominal}, is also the best on average: it {outcome('nominal')}."
    return f"Keeping {nominal} {outcome('nominal')}; the robust choice, {robust}, {outcome('robust')}."
