"""What makes stored values this study's, and how one study differs from another."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin.declaration import is_setting
from sojourn.study.grid.grid import CASE, Column, Grid
from sojourn.study.grid.numbers import positions
from sojourn.study.study import Study


def fixed_labels(grid: Grid) -> dict[str, Any]:
    """Each input that has one value throughout, defaults included."""
    fixed = {
        name: str(p.default).lower() if p.type is bool else p.default
        for name, p in grid.signature.parameters.items()
        if grid.has(name) and name not in grid.written_as
    }
    return fixed | {n: c.labels().item() for n, c in grid.columns.items() if not c.dims and not c.chosen}


def key_of(column: Column, value: Any) -> str:
    """A text that names one value of a column, whatever its type and rounding."""
    return column.options[value].fingerprint() if column.options else number_key(value)


def number_key(value: Any) -> str:
    number = float(value)
    return str(int(number)) if number.is_integer() and abs(number) <= 2**53 else f"{number:.13g}"


def identity(study: Study) -> dict[str, Any]:
    """All that decides a value at a given grid point. It is stored with the result."""
    grid = study.grid
    columns = {name: column for name, column in grid.columns.items() if not column.chosen}
    fixed = {
        name: str(label) if is_setting(grid.signature.inputs[name]) else number_key(label)
        for name, label in fixed_labels(grid).items()
    }
    contents = {}
    moved = (variable.moves for variable in (study.space.goal.variables if study.space else ()))
    for some in (columns, *moved):
        for name, column in some.items():
            for option in column.options or () if column.dims != (CASE,) else ():
                contents[f"{name} {option.label}"] = option.fingerprint()
    for index, case in enumerate(grid.axes.get(CASE, ())):
        values = {name: key_of(c, c.values[index]) for name, c in columns.items() if c.dims == (CASE,)}
        contents[f"case {case}"] = json.dumps(values, sort_keys=True)
    return {
        "whole": {
            "the model": grid.signature.name,
            "the model's version": str(grid.signature.model.version),
            "the code of the local plugins": sorted(plugin.digest[:16] for plugin in study.plugins),
            "time_unit": grid.time_unit,
            "the derived parameters": {name: str(grid.derived[name]) for name in sorted(grid.derived)},
            "the search": _search(study),
        },
        "fixed": fixed,
        "contents": contents,
        "outputs": list(study.outputs),
    }


def differences(old: Mapping[str, Any], old_axes: Mapping[str, NDArray[Any]], study: Study) -> Iterator[str]:
    """Each way in which `study` is neither the stored one nor an extension of it."""
    new, axes = identity(study), study.grid.axes
    by_case = {
        name for name, column in study.grid.columns.items() if column.dims == (CASE,) and not column.chosen
    }
    for what, was in old["whole"].items():
        if new["whole"][what] != was:
            yield f"{what} was {was or 'none'} and is now {new['whole'][what] or 'none'}"
    for name in sorted({*old["fixed"], *new["fixed"], *old_axes, *axes}):
        was, now = old["fixed"].get(name), new["fixed"].get(name)
        if name in old_axes:
            lost = old_axes[name][positions(old_axes[name], axes[name]) < 0] if name in axes else None
            if lost is None or len(lost):
                yield (
                    f"{name} is no longer an axis" if lost is None else f"{name} has lost the value {lost[0]}"
                )
        elif name in axes:
            if was is None or positions(as_axis(was, axes[name]), axes[name])[0] < 0:
                yield f"{name} was {was or 'not given'} and is now an axis without that value"
        elif was != now and not (CASE in old_axes and was and name in by_case):
            yield f"{name} was {was or 'not given'} and is now {now or 'not given'}"
    for what, was in old["contents"].items():
        now = new["contents"].get(what, was)
        if what.startswith(f"{CASE} "):
            # What all the cases shared may now be set case by case.
            shared = {name: value for name, value in old["fixed"].items() if name in by_case}
            was, now = shared | json.loads(was), shared | json.loads(now)
        if now != was:
            yield f"the content of {what} has changed"
    if dropped := [name for name in old["outputs"] if name not in new["outputs"]]:
        yield f"the output {dropped[0]} is no longer asked for"


def as_axis(key: str, like: NDArray[Any]) -> NDArray[Any]:
    """The key of a fixed value as an axis of one label, to be compared with `like`."""
    if like.dtype == object:
        return np.array([key], dtype=object)
    return np.array([int(key) if key.lstrip("-").isdigit() else float(key)])


def _search(study: Study) -> str:
    """The question that a search answers. Its ranges, method and budget may change: values stay true."""
    if study.space is None:
        return ""
    goal = study.space.goal
    aims = [f"{'maximize' if o.maximize else 'minimize'} {o.expression}" for o in goal.objectives]
    limits = f" subject to {', '.join(map(str, goal.constraints))}" if goal.constraints else ""
    return f"{', '.join(aims)} over {', '.join(sorted(v.name for v in goal.variables))}{limits}"
