"""What a result records of how it was made."""

import json
import platform
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from sojourn.errors import InputError
from sojourn.plugin.declaration import Output, Parameter
from sojourn.store.identity import case_columns, fixed_labels, identity
from sojourn.store.steps import step_attrs
from sojourn.study.grid.axes import as_labels
from sojourn.study.grid.grid import CASE, Grid
from sojourn.study.optimization.variable import DecisionVariable
from sojourn.study.study import Study
from sojourn.text import json_text
from sojourn.units import display_unit

FORMAT_VERSION = 1
_PACKAGES = ("sojourn", "numpy", "scipy", "numba", "xarray", "zarr", "dask", "optuna")
_MAX_LISTED = 1000


def provenance(study: Study) -> dict[str, Any]:
    """The attributes of every stored dataset. Structured ones are JSON text."""
    grid, model = study.grid, study.grid.signature.model
    fixed = fixed_labels(grid)
    seeds = {
        step or "model": fixed.get(f"{step}.seed" if step else "seed") for step in grid.signature.members
    }
    seeds |= {"search": study.space.problem.seed} if study.space else {}
    seeds |= {"sensitivity": study.uncertainty.seed} if study.uncertainty else {}
    links = grid.signature.links
    declared: dict[str, Parameter | Output] = {
        **grid.signature.inputs,
        **{n: grid.signature.outputs[n] for n in links},
    }
    inputs = {
        name: {
            "long_name": p.meaning,
            "units": display_unit(p.unit, grid.time_unit),
            "given": name in (*grid.columns, *links),
        }
        | ({"supplier": grid.supplied[name]} if name in grid.supplied else {})
        for name, p in declared.items()
        if name in (*grid.written_as.values(), *fixed, *links)
    }
    return {
        "format_version": FORMAT_VERSION,
        "name": study.name,
        "question": study.question,
        "model": model.name,
        "model_version": str(model.version),
        "model_summary": grid.signature.summary,
        "time_unit": grid.time_unit,
        "currency": study.currency,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "study": json_text(_resolved(study)),
        "inputs": json.dumps(inputs),
        "labels": json.dumps(_labels(grid)),
        "assumptions": json.dumps(list(model.assumptions)),
        "versions": json.dumps(_versions()),
        "seeds": json.dumps({name: seed for name, seed in seeds.items() if seed is not None}),
        "files": json.dumps(dict(study.files)),
        "identity": json.dumps(identity(study)),
    } | step_attrs(grid)


def check_format(path: Path, attrs: Mapping[str, Any]) -> None:
    """Refuse a grid that this version cannot read."""
    if not isinstance(found := attrs.get("format_version"), int):
        raise InputError(f"{path} is not a result of Sojourn: it has no format_version")
    if found > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {found}, and this Sojourn reads up to {FORMAT_VERSION}; upgrade it"
        )


def _labels(grid: Grid) -> dict[str, dict[str, Any]]:
    """What the answer calls each parameter and output, so that a report needs no plugin."""
    declarations = grid.signature.inputs | grid.signature.outputs
    return {
        name: {"label": declared.label, "percent": bool(declared.percent)}
        | ({"provision": True} if getattr(declared, "provision", False) else {})
        for name, declared in declarations.items()
        if declared.label or declared.percent
    }


def _resolved(study: Study) -> dict[str, Any]:
    """The study with its defaults filled in, its units converted and its ranges written out."""
    grid = study.grid
    parameters = fixed_labels(grid) | {dim: _abridged(v) for dim, v in grid.axes.items() if dim != CASE}
    parameters |= {name: {"expr": str(expression)} for name, expression in grid.derived.items()}
    parameters |= {name: _supplied(grid, name) for name in grid.supplied}
    parameters |= {name: {"expr": text} for name, text in grid.signature.links.items()}
    members = grid.signature.members.items()
    order = (f"{step}.{name}" if step else name for step, member in members for name in member.inputs)
    resolved = {
        "model": grid.signature.name,
        "plugins": [plugin.name for plugin in study.plugins],
        "time_unit": grid.time_unit,
        "parameters": {name: parameters[name] for name in order if name in parameters},
        "derived": grid.signature.derived,
        "cases": _cases(grid),
        "keywords": _keywords(grid),
        "outputs": study.outputs,
    }
    if study.space:
        problem = study.space.problem
        prove = ["prove"] if problem.prove else []
        resolved["optimize"] = {
            "minimize": [str(o.expression) for o in problem.objectives if not o.maximize],
            "maximize": [str(o.expression) for o in problem.objectives if o.maximize],
            "over": {variable.name: _range(variable) for variable in problem.variables},
            "subject_to": [str(constraint) for constraint in problem.constraints],
        } | {key: getattr(problem, key) for key in ("method", "trials", "batch", "seed", "tolerance", *prove)}
    if study.uncertainty:
        ranges = study.uncertainty.ranges.items()
        resolved["uncertain"] = {name: {"from": s.low, "to": s.high, "log": s.log} for name, s in ranges}
        resolved["sensitivity"] = {"samples": study.uncertainty.samples, "seed": study.uncertainty.seed}
    return {key: value for key, value in resolved.items() if value}


def _supplied(grid: Grid, name: str) -> Any:
    """A supplied number's value, or its values where there are several structures."""
    values = as_labels(grid.signature.parameters[name], grid.supplied_values(name))
    return values.item() if len(values) == 1 else _abridged(values)


def _keywords(grid: Grid) -> dict[str, dict[str, str]]:
    """The keywords with which each file was read, by its label."""
    return {
        option.label: {key: str(value) for key, value in option.source.items()}
        for name, column in grid.columns.items()
        if grid.signature.inputs[name].keywords
        for option in column.options or ()
        if option.file_digest and option.source
    }


def _cases(grid: Grid) -> list[dict[str, Any]]:
    values = {name: column.labels() for name, column in case_columns(grid).items()}
    return [
        {"name": case} | {name: labels[index] for name, labels in values.items()}
        for index, case in enumerate(grid.axes.get(CASE, ())[:_MAX_LISTED])
    ]


def _range(variable: DecisionVariable) -> Any:
    if variable.span is None:
        return _abridged(variable.listed)
    low, high = variable.labels(list(variable.ends))
    return {"from": low, "to": high, "log": variable.span.log}


def _abridged(labels: Any) -> Any:
    """The labels, or a summary if they are too many to list."""
    if len(labels) <= _MAX_LISTED:
        return labels
    return {"first": labels[0], "last": labels[-1], "count": len(labels)}


@cache
def _versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            continue
    return found
