"""What a search found, in sentences."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from sojourn.report.answer.phrases import opening, settings, value_of
from sojourn.report.table import output_names
from sojourn.store.schema import STATUS
from sojourn.text import listing, number, quantity

_MOST_CHOICES, _MOST_INFEASIBLE = 4, 3


class Optima:
    def __init__(self, best: xr.Dataset, search: Mapping[str, Any], front: Any) -> None:
        self._best, self._search, self._front = best, search, front
        self._dims = best[STATUS].dims
        self._aim = search["objectives"][0]

    def paragraphs(self) -> Iterator[str]:
        feasible = self._best["feasible"].values.ravel()
        if self._front is not None and len(self._front):
            yield self._trade()
        else:
            yield from (self._choice(self._point(row)) for row in self._telling(np.flatnonzero(feasible)))
        infeasible = np.flatnonzero(~feasible)
        yield from (self._nearest(self._point(row)) for row in infeasible[:_MOST_INFEASIBLE])
        if len(infeasible) > _MOST_INFEASIBLE:
            yield f"Nothing is feasible at {len(infeasible):,} of the {len(feasible):,} points."
        yield " ".join([self._proof(), *self._marginal()])

    def _point(self, row: int) -> xr.Dataset:
        index = np.unravel_index(row, self._best[STATUS].shape) if self._dims else ()
        return self._best.isel(dict(zip(self._dims, index, strict=True)))

    def _telling(self, rows: Any) -> list[int]:
        """The first and the last row, or those on either side of a switch between named choices."""
        switches = np.zeros(max(len(rows) - 1, 0), dtype=bool)
        for name in self._search["variables"] if len(self._dims) == 1 else ():
            if self._best[name].dtype.kind in "OUT":
                labels = self._best[name].values[rows]
                switches |= labels[1:] != labels[:-1]
        around = sorted({*rows[:-1][switches], *rows[1:][switches]})
        return around if 0 < len(around) <= _MOST_CHOICES else sorted({*rows[:1], *rows[-1:]})

    def _choice(self, point: xr.Dataset) -> str:
        variables, text = self._search["variables"], self._aim["text"]
        values = [] if text in variables else [f"{text} is {value_of(point['objective'])}"]
        if values and (error := point.get(f"{text}_error")) is not None and error > 0:
            values[0] += f" (standard error {number(error.item(), 2)})"
        others = [name for name in output_names(point) if name not in (text, f"{text}_error")]
        values += [f"{name} is {value_of(point[name])}" for name in others[:1]]
        sentence = f"the best choice is {settings(point, variables)}"
        sentence += f", where {listing(values)}." if values else "."
        for name in variables:
            if f"{name}_low" in point and point[f"{name}_low"] != point[f"{name}_high"]:
                low, high = (value_of(point[f"{name}_{end}"]) for end in ("low", "high"))
                within = f"{100 * self._search['tolerance']:.3g}%"
                sentence += f" The objective stays within {within} of that for {name} from {low} to {high}."
        if "binding" in point and (binding := point["binding"].item()):
            sentence += f" The binding constraint is {binding}."
        return opening(point, self._dims, sentence)

    def _nearest(self, point: xr.Dataset) -> str:
        broken = point["broken"].item() if "broken" in point else ""
        if not broken:
            return opening(point, self._dims, "no candidate has a value of the objective.")
        words = broken.replace("(", " ").replace(")", " ").replace(",", " ").split()
        values = [f"{name} is {value_of(point[name])}" for name in output_names(point) if name in words]
        sentence = "no design is feasible" if point["proven"] else "no feasible design was found"
        sentence += f". The nearest, {settings(point, self._search['variables'])}, breaks {broken}"
        sentence += f": there {listing(values)}." if values else "."
        return f"{opening(point, self._dims, sentence)} {point['advice'].item()}".rstrip()

    def _trade(self) -> str:
        point = self._point(np.flatnonzero(self._best["feasible"].values)[0])
        front = self._front
        for dim in self._dims:
            front = front[front[dim] == point[dim].item()]

        def design(row: Any) -> str:
            chosen = (f"{n} = {quantity(row[n], self._units(n, row[n]))}" for n in self._search["variables"])
            aims = (f"{a['text']} is {quantity(row[a['column']], a['attrs']['units'])}" for a in self._aims())
            return f"{listing(chosen)} ({', '.join(aims)})"

        first, *others = front.to_dict("records")
        if not others:
            return opening(point, self._dims, f"one design is best in every objective: {design(first)}.")
        sentence = (
            f"the Pareto front has {len(front):,} designs, from {design(first)} to {design(others[-1])}."
        )
        return opening(point, self._dims, sentence)

    def _aims(self) -> list[Any]:
        return [aim for aim in self._search["objectives"] if aim["text"] not in self._search["variables"]]

    def _units(self, name: str, value: Any) -> str | None:
        return None if isinstance(value, int) else self._best[name].attrs.get("units")

    def _proof(self) -> str:
        best, candidates = self._best, self._search["candidates"]
        proven, evaluations = best["proven"].values, best["evaluations"].values
        if proven.all():
            how = (
                "evaluated exactly"
                if (evaluations == candidates).all()
                else "evaluated exactly or ruled out by a bound"
            )
            return f"This is proven: each of the {candidates:,} candidates was {how}."
        reasons = []
        if best["estimated"].any():
            reasons.append("some values are estimates")
        if self._search["failures"]:
            reasons.append("some candidates failed")
        if self._search["method"] == "optuna" and (evaluations != candidates).any():
            tried = " to ".join(
                f"{count:,}" for count in dict.fromkeys((evaluations.min(), evaluations.max()))
            )
            among = f" of the {candidates:,}" if candidates else ""
            reasons.append(f"Optuna tried {tried}{among} candidates{' at each point' if self._dims else ''}")
        extent = (
            f"proven at only {proven.sum():,} of {proven.size:,} points" if proven.any() else "not proven"
        )
        return f"This is {extent}: {listing(reasons) or 'the objective has no value at some candidates'}."

    def _marginal(self) -> Iterator[str]:
        if "marginal" not in self._best:
            return
        rows = np.flatnonzero(self._best["marginal"].values != "")
        if len(rows):
            point = self._point(rows[0])
            verdict = "is met only" if point["feasible"] else "is decided only"
            sentence = f"the constraint {point['marginal'].item()} {verdict} within the sampling error"
            yield opening(point, self._dims, f"{sentence}; more runs would settle it.")
