"""What a search found, in sentences."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sojourn.plugin.declaration import ERROR_SUFFIX
from sojourn.report.answer.phrases import names_and_values, sentence_at, value_of
from sojourn.report.variables import is_text, output_names, point_at
from sojourn.search.summary import SearchSummary
from sojourn.store.schema import STATUS
from sojourn.text import listing, number, quantity

_MAX_OPTIMA, _MAX_INFEASIBLE = 4, 3


def describe_optima(best: xr.Dataset, search: SearchSummary, front: pd.DataFrame | None) -> Iterator[str]:
    """A few optima or the front, then where nothing is feasible, then whether the answer is proven."""
    dims, feasible = best[STATUS].dims, best["feasible"].values.ravel()

    def at(flat_index: int) -> xr.Dataset:
        return point_at(best, dims, flat_index)

    if front is not None and len(front):
        point = at(np.flatnonzero(feasible)[0])
        for dim in dims:
            front = front[front[dim] == point[dim].item()]
        yield sentence_at(point, dims, _front(point, search, front))
    else:
        for index in _representative_points(best, search, np.flatnonzero(feasible)):
            yield sentence_at(at(index), dims, _optimum(at(index), search))

    infeasible = np.flatnonzero(~feasible)
    for index in infeasible[:_MAX_INFEASIBLE]:
        yield sentence_at(at(index), dims, _nearest_design(at(index), search))
    if len(infeasible) > _MAX_INFEASIBLE:
        yield f"Nothing is feasible at {len(infeasible):,} of the {len(feasible):,} points."

    caveats = [_proof(best, search)]
    if "marginal" in best and len(marginal := np.flatnonzero(best["marginal"].values != "")):
        point = at(marginal[0])
        caveats.append(sentence_at(point, dims, _marginal_constraint(point)))
    yield " ".join(caveats)


def _representative_points(best: xr.Dataset, search: SearchSummary, among: NDArray[np.intp]) -> list[int]:
    """The points on either side of each change of a categorical choice, or else the first and the last."""
    changes = np.zeros(max(len(among) - 1, 0), dtype=bool)
    if best[STATUS].ndim == 1:
        for name in search.variables:
            if is_text(best[name]):
                labels = best[name].values[among]
                changes |= labels[1:] != labels[:-1]
    around = sorted({*among[:-1][changes], *among[1:][changes]})
    return around if 0 < len(around) <= _MAX_OPTIMA else sorted({*among[:1], *among[-1:]})


def _optimum(point: xr.Dataset, search: SearchSummary) -> str:
    objective = search.objective.expression
    values = []
    if objective not in search.variables:
        error = point.get(objective + ERROR_SUFFIX)
        kind = "standard error" if point["estimated"] else "error at most"
        spread = f" ({kind} {number(error.item(), 2)})" if error is not None and error > 0 else ""
        values.append(f"{objective} is {value_of(point['objective'])}{spread}")
    others = [name for name in output_names(point) if name not in (objective, objective + ERROR_SUFFIX)]
    values += [f"{name} is {value_of(point[name])}" for name in others[:1]]
    text = f"the best choice is {names_and_values(point, search.variables)}"
    text += f", where {listing(values)}." if values else "."
    for name in search.variables:
        if f"{name}_low" in point and point[f"{name}_low"] != point[f"{name}_high"]:
            low, high = value_of(point[f"{name}_low"]), value_of(point[f"{name}_high"])
            within = search.tolerance_in_percent
            text += f" The objective stays within {within} of that for {name} from {low} to {high}."
    if "binding" in point and (binding := point["binding"].item()):
        text += f" The binding constraint is {binding}."
    return text


def _nearest_design(point: xr.Dataset, search: SearchSummary) -> str:
    violated = point["broken"].item() if "broken" in point else ""
    if not violated:
        if point["proven"]:
            return "no design is feasible: the model says of each that it cannot work."
        return "no candidate has a value of the objective."
    words = violated.replace("(", " ").replace(")", " ").replace(",", " ").split()
    values = [f"{name} is {value_of(point[name])}" for name in output_names(point) if name in words]
    text = "no design is feasible" if point["proven"] else "no feasible design was found"
    text += f". The nearest, {names_and_values(point, search.variables)}, breaks {violated}"
    text += f": there {listing(values)}." if values else "."
    return f"{text} {point['advice'].item()}".rstrip()


def _front(point: xr.Dataset, search: SearchSummary, front: pd.DataFrame) -> str:
    objectives = [o for o in search.objectives if o.expression not in search.variables]

    def choice(name: str, value: Any) -> str:
        units = None if isinstance(value, int) else point[name].attrs.get("units")
        return f"{name} = {quantity(value, units)}"

    def design(row: dict[Any, Any]) -> str:
        choices = (choice(name, row[name]) for name in search.variables)
        values = (f"{o.expression} is {quantity(row[o.column], o.units)}" for o in objectives)
        return f"{listing(choices)} ({', '.join(values)})"

    first, *others = front.to_dict("records")
    if not others:
        return f"one design is best in every objective: {design(first)}."
    return f"the Pareto front has {len(front):,} designs, from {design(first)} to {design(others[-1])}."


def _proof(best: xr.Dataset, search: SearchSummary) -> str:
    proven, evaluations = best["proven"].values, best["evaluations"].values
    all_evaluated = (evaluations == search.candidates).all()
    if proven.all():
        how = "evaluated exactly" if all_evaluated else "evaluated exactly or ruled out by a bound"
        return f"This is proven: each of the {search.candidates:,} candidates was {how}."
    extent = f"proven at only {proven.sum():,} of {proven.size:,} points" if proven.any() else "not proven"
    text = f"This is {extent}: {'; '.join(search.unproven or _inferred_reasons(best, search))}."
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


def _marginal_constraint(point: xr.Dataset) -> str:
    verdict = "is met only" if point["feasible"] else "is decided only"
    return (
        f"the constraint {point['marginal'].item()} {verdict} within the sampling error; "
        "more runs would settle it."
    )
