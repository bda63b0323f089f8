"""What a search found, in sentences."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sojourn.plugin.declaration import ERROR_SUFFIX
from sojourn.report.answer.phrases import (
    Term,
    choices,
    constraints_in_words,
    digits_beside_limit,
    has_labels,
    sentence_at,
    value_of,
)
from sojourn.report.answer.proof import describe_proof
from sojourn.report.variables import is_text, output_names, point_at
from sojourn.report.wording import Labels, in_full
from sojourn.search.summary import SearchSummary
from sojourn.store.schema import STATUS
from sojourn.text import listing

_MAX_OPTIMA, _MAX_INFEASIBLE, _MAX_CONSTRAINED = 4, 3, 3


def describe_optima(
    best: xr.Dataset, search: SearchSummary, front: pd.DataFrame | None, labels: Labels
) -> Iterator[str]:
    """A few optima or the front, then where nothing is feasible, then whether the answer is proven."""
    dims, feasible = best[STATUS].dims, best["feasible"].values.ravel()

    def at(flat_index: int) -> xr.Dataset:
        return point_at(best, dims, flat_index)

    if front is not None and len(front):
        point = at(np.flatnonzero(feasible)[0])
        for dim in dims:
            front = front[front[dim] == point[dim].item()]
        yield sentence_at(point, dims, _front(point, search, front, labels))
    else:
        for index in _representative_points(best, search, np.flatnonzero(feasible)):
            yield sentence_at(at(index), dims, _optimum(at(index), search))

    infeasible = np.flatnonzero(~feasible)
    for index in infeasible[:_MAX_INFEASIBLE]:
        yield sentence_at(at(index), dims, _nearest_design(at(index), search))
    if len(infeasible) > _MAX_INFEASIBLE:
        yield f"Nothing is feasible at {len(infeasible):,} of the {len(feasible):,} points."

    caveats = [describe_proof(best, search)]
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
    """The design, what it costs and achieves, and how much the choice matters."""
    provisions = [name for name in output_names(point) if point[name].attrs.get("provision")]
    design = choices(point, search.variables)
    if has_labels(point, search.variables):
        design += [_outcome(point, name) for name in provisions if np.isfinite(point[name])]
        terms = [Term.of(point[name]) for name in search.variables]
        is_equipment = all(term.is_count and term.label.endswith(term.attrs["units"]) for term in terms)
        text = f"{'keep' if is_equipment else 'choose'} {listing(design)}."
        outcomes = _outcomes(point, search, provisions)
        worded = [phrase for phrase, has_label in outcomes.items() if has_label]
        bare = [phrase for phrase, has_label in outcomes.items() if not has_label]
        text += f" Then {listing(bare)}." if bare else ""
        text += f" Expect {listing(worded)}." if worded else ""
    else:
        text = f"the best choice is {listing(design)}"
        outcomes = _outcomes(point, search, [])
        text += f", {'with' if any(outcomes.values()) else 'where'} {listing(outcomes)}." if outcomes else "."
    for name in search.variables:
        if (
            name != search.objective.expression
            and f"{name}_low" in point
            and point[f"{name}_low"] != point[f"{name}_high"]
        ):
            text += f" {_near_optimal_range(point, search, name)}"
    if "binding" in point and (binding := point["binding"].item()):
        several = sum(constraint in binding for constraint in search.constraints) > 1
        text += f" The binding {'constraints are' if several else 'constraint is'} "
        text += f"{constraints_in_words(point, binding)}."
    return text


def _outcome(point: xr.Dataset, name: str) -> str:
    return Term.of(point[name]).outcome(point[name].item())


def _outcomes(point: xr.Dataset, search: SearchSummary, said: list[str]) -> dict[str, bool]:
    """The objective, the constrained outputs and one more, each with whether it has a label."""
    objective, outcomes = Term.of(point["objective"], search.objective.expression), {}
    if objective.name not in (*search.variables, *said):
        text = objective.outcome(point["objective"].item())
        if (error := point.get(objective.name + ERROR_SUFFIX)) is not None and error > 0:
            kind = "standard error" if point["estimated"] else "error at most"
            text += f" ({kind} {value_of(error, 2)})"
        outcomes[text] = bool(objective.label)
    names = output_names(point)
    errors = [name + ERROR_SUFFIX for name in names]
    others = [name for name in names if name not in (objective.name, *said, *errors)]
    constrained = [name for name in others if name in _words(" ".join(search.constraints))]
    for name in dict.fromkeys([*constrained[:_MAX_CONSTRAINED], *others[:1]]):
        outcomes[_outcome(point, name)] = has_labels(point, [name])
    return outcomes


def _words(expression: str) -> list[str]:
    return re.findall(r"[\w.]+", expression)


def _near_optimal_range(point: xr.Dataset, search: SearchSummary, name: str) -> str:
    term, objective = Term.of(point[name]), Term.of(point["objective"])
    low, high = (in_full(point[f"{name}_{end}"].item(), term.attrs) for end in ("low", "high"))
    stays = f"stays within {search.tolerance_in_percent} of"
    if not term.label:
        return f"The objective {stays} that for {name} from {low} to {term.amount(high)}."
    subject = objective.subject if objective.label else "the objective"
    return f"With {term.phrase(f'{low} to {high}')}, {subject} {stays} its best."


def _nearest_design(point: xr.Dataset, search: SearchSummary) -> str:
    violated = point["broken"].item() if "broken" in point else ""
    if not violated:
        if point["proven"]:
            return "no design is feasible: the model says of each that it cannot work."
        return "no candidate has a value of the objective."
    names = [name for name in output_names(point) if name in _words(violated)]
    values = listing(
        Term.of(point[name]).outcome(point[name].item(), digits_beside_limit(point, name, search.constraints))
        for name in names
    )
    text = "no design is feasible" if point["proven"] else "no feasible design was found"
    text += f". The nearest, {listing(choices(point, search.variables))}, "
    if (required := constraints_in_words(point, violated)) != violated:
        text += f"has {values}, but must have {required}." if values else f"must have {required}."
    elif values:
        text += f"breaks {violated}: {'it has' if has_labels(point, names) else 'there'} {values}."
    else:
        text += f"breaks {violated}."
    return f"{text} {point['advice'].item()}".rstrip()


def _front(point: xr.Dataset, search: SearchSummary, front: pd.DataFrame, labels: Labels) -> str:
    objectives = {
        o.column: Term(o.expression, labels.attrs(o.column, o.attrs))
        for o in search.objectives
        if o.expression not in search.variables
    }

    def design(row: dict[Any, Any]) -> str:
        chosen = listing(Term.of(point[name]).choice(row[name]) for name in search.variables)
        values = ", ".join(term.outcome(row[column]) for column, term in objectives.items())
        return f"{chosen} ({values})" if values else chosen

    first, *others = front.to_dict("records")
    if not others:
        return f"one design is best in every objective: {design(first)}."
    return f"the Pareto front has {len(front):,} designs, from {design(first)} to {design(others[-1])}."


def _marginal_constraint(point: xr.Dataset) -> str:
    verdict = "is met only" if point["feasible"] else "is decided only"
    return (
        f"the constraint {point['marginal'].item()} {verdict} within the sampling error; "
        "more runs would settle it."
    )
