"""A result's answer in sentences."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.report.table import output_names
from sojourn.sweep.blocks import tile_sizes, tiles
from sojourn.sweep.store import PENDING, STATUS
from sojourn.text import listing, number, quantity

if TYPE_CHECKING:
    import xarray as xr

    from sojourn.result import Result

_MOST_INFEASIBLE = 3
_MOST_OUTPUTS = 4
_SCAN_POINTS = 2**21


def answer(result: "Result") -> list[str]:
    """Short paragraphs, of which the first gives the answer."""
    if not result.grid.attrs.get("finished", result.path is None):
        pending = sum(int((part == PENDING).sum()) for _, part in scan(result.grid[STATUS]))
        return [
            f"This run has not finished: {pending:,} of the grid's {result.grid[STATUS].size:,} points are "
            "pending. Run the same command again to resume it."
        ]
    if result.best is None:
        paragraphs = [_sweep(result.grid)]
    else:
        paragraphs = list(_Optima(result.best, result._search, result.front).paragraphs())
    if result.sensitivity is not None:
        paragraphs.append(_sensitivity(result.sensitivity, result._search))
    return paragraphs


def scan(array: "xr.DataArray") -> Iterator[tuple[dict[str, slice], Any]]:
    """An array's values in pieces, so that a large one is never in memory whole."""
    sizes = {str(dim): size for dim, size in array.sizes.items()}
    for tile in tiles(sizes, tile_sizes(sizes, _SCAN_POINTS)):
        yield tile, array.variable.isel(tile).values


def _value(array: "xr.DataArray") -> str:
    """A single value with its units. A count, such as of devices, needs none beside its name."""
    value = array.values.item()
    if array.attrs.get("type") == "bool" and value in (0, 1):
        return number(bool(value))
    return quantity(value, None if isinstance(value, int) else array.attrs.get("units"))


def _settings(point: "xr.Dataset | xr.DataArray", names: Any, suffix: str = "") -> str:
    return listing(f"{name} = {_value(point[f'{name}{suffix}'])}" for name in names)


def _opening(point: "xr.Dataset", dims: Any, sentence: str) -> str:
    return f"At {_settings(point, dims)}, {sentence}" if dims else sentence[0].upper() + sentence[1:]


def _sweep(grid: "xr.Dataset") -> str:
    names = output_names(grid)
    varying = [name for name in names if grid[name].size > 1]
    if not varying:
        values = (f"{name} is {_value(grid[name].squeeze())}" for name in names[:_MOST_OUTPUTS])
        return f"Here {listing(values)}."
    array = grid[varying[0]]
    ends = [_extreme(array, sign) for sign in (1, -1)]
    if ends[0] is None or ends[1] is None:
        return f"No point has a value of {array.name}."
    low, high = (f"{_value(end)} at {_settings(end, array.dims)}" for end in ends if end is not None)
    return f"Over {grid[STATUS].size:,} points, {array.name} runs from {low} to {high}."


def _extreme(array: "xr.DataArray", sign: int) -> "xr.DataArray | None":
    least, where = np.nan, None
    for tile, values in scan(array):
        if not np.isnan(here := np.fmin.reduce(sign * values, axis=None)) and not here >= least:
            offsets = np.unravel_index(np.argmax(sign * values == here), values.shape)
            least, where = here, {dim: tile[dim].start + n for dim, n in zip(tile, offsets, strict=True)}
    return None if where is None else array.isel(where)


class _Optima:
    def __init__(self, best: "xr.Dataset", search: Mapping[str, Any], front: Any) -> None:
        self._best, self._search, self._front = best, search, front
        self._dims = best[STATUS].dims
        self._aim = search["objectives"][0]

    def paragraphs(self) -> Iterator[str]:
        feasible = self._best["feasible"].values.ravel()
        if self._front is not None and len(self._front):
            yield self._trade()
        else:
            rows = np.flatnonzero(feasible)
            yield from (self._choice(self._point(row)) for row in dict.fromkeys([*rows[:1], *rows[-1:]]))
        infeasible = np.flatnonzero(~feasible)
        yield from (self._nearest(self._point(row)) for row in infeasible[:_MOST_INFEASIBLE])
        if len(infeasible) > _MOST_INFEASIBLE:
            yield f"Nothing is feasible at {len(infeasible):,} of the {len(feasible):,} points."
        yield " ".join([self._proof(), *self._marginal()])

    def _point(self, row: int) -> "xr.Dataset":
        index = np.unravel_index(row, self._best[STATUS].shape) if self._dims else ()
        return self._best.isel(dict(zip(self._dims, index, strict=True)))

    def _choice(self, point: "xr.Dataset") -> str:
        variables, text = self._search["variables"], self._aim["text"]
        sentence = f"the best choice is {_settings(point, variables)}"
        if text not in variables:
            sentence += f", where {text} is {_value(point['objective'])}"
            if (error := point.get(f"{text}_error")) is not None and error > 0:
                sentence += f" (standard error {number(error.item(), 2)})"
        for name in variables:
            if f"{name}_low" in point and (low := point[f"{name}_low"].item()) != point[f"{name}_high"]:
                within = f"{100 * self._search['tolerance']:.3g}%"
                sentence += (
                    f"; {number(low)} to {number(point[f'{name}_high'].item())} come within {within} of it"
                )
        if "binding" in point and (binding := point["binding"].item()):
            sentence += f". The binding constraint is {binding}"
        return _opening(point, self._dims, sentence + ".")

    def _nearest(self, point: "xr.Dataset") -> str:
        broken = point["broken"].item() if "broken" in point else ""
        if not broken:
            return _opening(point, self._dims, "no candidate has a value of the objective.")
        words = broken.replace("(", " ").replace(")", " ").replace(",", " ").split()
        values = [f"{name} is {_value(point[name])}" for name in output_names(point) if name in words]
        sentence = "no design is feasible" if point["proven"] else "no feasible design was found"
        sentence += f". The nearest, {_settings(point, self._search['variables'])}, breaks {broken}"
        sentence += f": there {listing(values)}." if values else "."
        return f"{_opening(point, self._dims, sentence)} {point['advice'].item()}".rstrip()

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
            return _opening(point, self._dims, f"one design is best in every objective: {design(first)}.")
        sentence = (
            f"the Pareto front has {len(front):,} designs, from {design(first)} to {design(others[-1])}."
        )
        return _opening(point, self._dims, sentence)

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
            yield _opening(point, self._dims, f"{sentence}; more runs would settle it.")


def _sensitivity(dataset: "xr.Dataset", search: Mapping[str, Any]) -> str:
    dims = [dim for dim in dataset["total_order"].dims if dim not in ("response", "uncertain")]
    point = dataset.isel(dict.fromkeys(dims, -1))
    shares = point["total_order"].isel(response=0)
    response = str(shares["response"].item())
    over = f"over the ranges of {listing(point['uncertain'].values.tolist())}"
    if search:
        moves = listing(f"the best {name} is {_spread(point[name])}" for name in search["variables"])
        sentences = [_opening(point, dims, f"{over}, {moves}."), _regret(point, search)]
        response = search["objectives"][0]["text"]
    else:
        sentences = [_opening(point, dims, f"{over}, {response} is {_spread(point[response])}.")]
    if shares.size > 1 and (shares > 0).any():
        top = shares.isel(uncertain=int(shares.fillna(0).values.argmax()))
        sentences.append(
            f"The input that matters most to {response} is {top['uncertain'].item()} "
            f"(total Sobol index {top.item():.2f})."
        )
    return " ".join(sentences)


def _spread(array: "xr.DataArray") -> str:
    values = np.atleast_1d(array.values)
    if values.dtype.kind in "OUT":
        labels, counts = np.unique(values.astype(str), return_counts=True)
        return f"{labels[counts.argmax()]} in {counts.max() / len(values):.0%} of samples"
    if not len(values := values[values == values]):
        return "undefined"
    low, high = np.quantile(values, [0.05, 0.95], method="nearest")
    units = None if values.dtype.kind == "i" else array.attrs.get("units")
    return f"{f'{number(low)} to ' if low != high else ''}{quantity(high, units)} in 90% of samples"


def _regret(point: "xr.Dataset", search: Mapping[str, Any]) -> str:
    def fares(kind: str) -> str:
        holds = point[f"feasible_{kind}"].item()
        regret = f"has a mean regret of {_value(point[f'regret_{kind}'])}"
        return (
            regret
            if holds == 1
            else f"is feasible in {np.floor(100 * holds):.0f}% of samples, where it {regret}"
        )

    nominal, robust = (_settings(point, search["variables"], f"_{kind}") for kind in ("nominal", "robust"))
    if nominal == robust:
        return f"The nominal choice, {nominal}, is also the best on average: it {fares('nominal')}."
    return f"Keeping {nominal} {fares('nominal')}; the robust choice, {robust}, {fares('robust')}."
