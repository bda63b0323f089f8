"""How far the answer can be trusted, in sentences."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from sojourn.report.answer.phrases import opening, settings, value_of
from sojourn.text import listing, number, quantity


def of_sensitivity(dataset: xr.Dataset, search: Mapping[str, Any]) -> str:
    dims = [dim for dim in dataset["total_order"].dims if dim not in ("response", "uncertain")]
    point = dataset.isel(dict.fromkeys(dims, -1))
    shares = point["total_order"].isel(response=0)
    response = str(shares["response"].item())
    over = f"over the ranges of {listing(point['uncertain'].values.tolist())}"
    if search:
        moves = listing(f"the best {name} is {_spread(point[name])}" for name in search["variables"])
        sentences = [opening(point, dims, f"{over}, {moves}."), _regret(point, search)]
        response = search["objectives"][0]["text"]
    else:
        sentences = [opening(point, dims, f"{over}, {response} is {_spread(point[response])}.")]
    if shares.size > 1 and (shares > 0).any():
        top = shares.isel(uncertain=int(shares.fillna(0).values.argmax()))
        sentences.append(
            f"The input that matters most to {response} is {top['uncertain'].item()} "
            f"(total Sobol index {top.item():.2f})."
        )
    return " ".join(sentences)


def _spread(array: xr.DataArray) -> str:
    values = np.atleast_1d(array.values)
    if values.dtype.kind in "OUT":
        ((label, count),) = Counter(values.tolist()).most_common(1)
        return f"{label or 'undefined'} in {count / len(values):.0%} of samples"
    if not len(values := values[values == values]):
        return "undefined"
    low, high = np.quantile(values, [0.05, 0.95], method="nearest")
    units = (
        None
        if values.dtype.kind == "i" or array.attrs.get("units") == array.name
        else array.attrs.get("units")
    )
    return f"{f'{number(low)} to ' if low != high else ''}{quantity(high, units)} in 90% of samples"


def _regret(point: xr.Dataset, search: Mapping[str, Any]) -> str:
    def fares(kind: str) -> str:
        holds = point[f"feasible_{kind}"].item()
        regret = f"has a mean regret of {value_of(point[f'regret_{kind}'])}"
        return (
            regret
            if holds == 1
            else f"is feasible in {np.floor(100 * holds):.0f}% of samples, where it {regret}"
        )

    nominal, robust = (settings(point, search["variables"], f"_{kind}") for kind in ("nominal", "robust"))
    if nominal == robust:
        return f"The nominal choice, {nominal}, is also the best on average: it {fares('nominal')}."
    return f"Keeping {nominal} {fares('nominal')}; the robust choice, {robust}, {fares('robust')}."
