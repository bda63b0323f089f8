"""Decides whether a stored result belongs to a study, so that values of two studies are never mixed.

A result stores its *identity*, which is all that decides the value at a given grid point:

- `whole`: what applies to the whole study, such as the model's version. It must stay the same.
- `fixed`: the inputs that have one value. Each must keep it, or become an axis that includes it.
- `contents`: what each label stands for, be it a file's fingerprint or a case's values.
- `outputs`: those that were asked for. More may be added. `default_outputs` says if the study listed none.
- `gained`: the defaults of parameters that the model has gained since the first run. Earlier values
  count as computed at these defaults.
- `first_version`: the model's version at the first run.
- `guards_rounding`: whether rounding decided no derived value of this store, as it could in early results.
- `origin`: a random mark of the first run, which all its stores and trials bear. Empty in early results.
- `code`: the fingerprint of a model that is not built in.

The axes are not in it, since they are the stored coordinates. They may gain values, but lose none.
The keys and their texts are part of the stored format.
"""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin.declaration import REQUIRED, is_setting
from sojourn.store.fingerprint.walk import defining_module, of_step
from sojourn.study.grid.axes import positions
from sojourn.study.grid.grid import CASE, Column, Grid
from sojourn.study.study import Study

VERSION = "the model's version"
_PLUGINS = "the code of the local plugins"


def fixed_labels(grid: Grid) -> dict[str, Any]:
    """Each input that has one value throughout, defaults included."""
    fixed = {name: label for name, label in _default_labels(grid).items() if name not in grid.written_as}
    for name, column in grid.columns.items():
        if not column.dims and not column.chosen:
            fixed[name] = column.labels().item()
    return fixed


def case_columns(grid: Grid) -> dict[str, Column]:
    """The inputs that the study sets case by case."""
    return {name: c for name, c in grid.columns.items() if c.dims == (CASE,) and not c.chosen}


def number_key(value: Any) -> str:
    """A text that names a number, whatever its type and its rounding error."""
    number = float(value)
    return str(int(number)) if number.is_integer() and abs(number) <= 2**53 else f"{number:.13g}"


def as_axis(key: str, like: NDArray[Any]) -> NDArray[Any]:
    """The key of a fixed value as an axis of one label, to be compared with `like`."""
    if like.dtype == object:
        return np.array([key], dtype=object)
    return np.array([int(key) if key.lstrip("-").isdigit() else float(key)])


def identity(study: Study) -> dict[str, Any]:
    grid = study.grid
    return {
        "whole": {
            "the model": grid.signature.name,
            VERSION: str(grid.signature.model.version),
            _PLUGINS: sorted(plugin.digest[:16] for plugin in study.plugins),
            "time_unit": grid.time_unit,
            "the derived parameters": {name: str(grid.derived[name]) for name in sorted(grid.derived)}
            | {name: f"from {structure}" for name, structure in grid.supplied.items()}
            | grid.signature.links,
            "the search": _optimization_problem(study),
        },
        "fixed": {name: _label_key(grid, name, label) for name, label in fixed_labels(grid).items()},
        "contents": _contents(study),
        "outputs": list(study.outputs),
        "default_outputs": study.default_outputs,
        "gained": {},
        "guards_rounding": True,
        "first_version": str(grid.signature.model.version),
    }


def stored_identity(attrs: Mapping[Any, Any], grid: Grid) -> dict[str, Any]:
    """The identity of a stored dataset, as today's declaration of its model would have it."""
    stored: dict[str, Any] = json.loads(attrs["identity"])
    signature, inputs = grid.signature, json.loads(attrs["inputs"])
    known = {signature.canonical(name) for name in inputs}
    defaults = _default_labels(grid)
    gained = {name: _label_key(grid, name, label) for name, label in defaults.items() if name not in known}
    # A default that the model now fills in by itself, as from another input, was never the user's choice.
    withdrawn = (
        {name for name in signature.parameters if name in inputs and not inputs[name]["given"]}
        - defaults.keys()
        - grid.written_as.keys()
    )
    return stored | {
        "fixed": {name: key for name, key in stored["fixed"].items() if name not in withdrawn} | gained,
        "gained": stored.get("gained", {}) | gained,
        "first_version": stored.get("first_version", stored["whole"][VERSION]),
    }


def continued(old: Mapping[str, Any], study: Study) -> dict[str, Any]:
    """The identity of a study that resumes the stored one."""
    new = identity(study)
    # Keep the fingerprints of files that the search no longer lists. Their trials are still
    # stored, and such a file may come back changed.
    contents = old["contents"] | new["contents"]
    return (
        new
        | {"contents": contents, "origin": old.get("origin", "")}
        | {key: old[key] for key in ("gained", "first_version")}
    )


def at_current_version(old: Mapping[str, Any], study: Study) -> dict[str, Any]:
    """A stored identity, for models that answer for all their changes since. Their code may then differ."""
    signature, new = study.grid.signature, identity(study)["whole"]
    earlier = signature.versions_in(old["whole"][VERSION])
    models = {step: member.model for step, member in signature.members.items()}
    renewed = {step: model for step, model in models.items() if earlier.get(step) != str(model.version)}
    whole = old["whole"] | {VERSION: new[VERSION]}
    modules = set(map(defining_module, renewed.values()))
    others = {plugin.digest[:16] for plugin in study.plugins if plugin.module_name not in modules}
    if others <= set(whole[_PLUGINS]) and len(whole[_PLUGINS]) == len(new[_PLUGINS]):
        whole[_PLUGINS] = new[_PLUGINS]
    current = {key: value for key, value in old.items() if key != "code"} | {"whole": whole}
    endings = tuple(map(of_step, renewed))
    parts = {
        name: part
        for name, part in old.get("code", {}).get("parts", {}).items()
        if not name.endswith(endings)
    }
    return current | ({"code": old["code"] | {"parts": parts}} if parts else {})


def gained_outputs(old: Mapping[str, Any], study: Study) -> list[str]:
    """The default outputs that the model has gained since a study with no list of outputs was stored."""
    was_default = old.get("default_outputs")
    if was_default is None:
        # An early result does not say. The defaults would be in the model's order.
        was_default = [name for name in study.outputs if name in old["outputs"]] == old["outputs"]
    if not (was_default and study.default_outputs):
        return []
    signature = study.grid.signature
    kept, estimate_of = {*old["outputs"], *study.search_outputs, *signature.derived}, signature.estimate_of
    return [name for name in study.outputs if not kept & {name, estimate_of.get(name)}]


def differences(old: Mapping[str, Any], old_axes: Mapping[str, NDArray[Any]], study: Study) -> Iterator[str]:
    """Each way in which `study` is neither the stored one nor an extension of it."""
    new, axes = identity(study), study.grid.axes
    per_case = case_columns(study.grid)
    for what, was in old["whole"].items():
        now = new["whole"][what]
        if isinstance(was, dict):
            for name in sorted({*was, *now}):
                if (before := was.get(name, "none")) != (after := now.get(name, "none")):
                    yield f"the derived parameter {name} was {before} and is now {after}"
        elif now != was:
            yield f"{what} was {was or 'none'} and is now {now or 'none'}"

    for name in sorted({*old["fixed"], *new["fixed"], *old_axes, *axes}):
        was, now = old["fixed"].get(name), new["fixed"].get(name)
        # A value that all the cases shared may now be set case by case. It is compared with the contents.
        moved_into_cases = CASE in old_axes and was and name in per_case
        if name in old_axes and name not in axes:
            yield f"{name} is no longer an axis"
        elif name in old_axes:
            lost = old_axes[name][positions(old_axes[name], axes[name]) < 0]
            if len(lost):
                yield f"{name} has lost the value {lost[0]}"
        elif name in axes:
            if was is None or positions(as_axis(was, axes[name]), axes[name])[0] < 0:
                yield f"{name} was {was or 'not given'} and is now an axis without that value"
        elif was != now and not moved_into_cases:
            yield f"{name} was {was or 'not given'} and is now {now or 'not given'}"

    shared = {name: value for name, value in old["fixed"].items() if name in per_case}
    for what, was in old["contents"].items():
        now = new["contents"].get(what, was)
        if what.startswith(f"{CASE} "):
            was, now = shared | json.loads(was), shared | json.loads(now)
        if now != was:
            yield f"the content of {what} has changed"

    if dropped := [name for name in old["outputs"] if name not in new["outputs"]]:
        yield f"the output {dropped[0]} is no longer asked for"


def _default_labels(grid: Grid) -> dict[str, Any]:
    return {
        name: str(parameter.default).lower() if parameter.type is bool else parameter.default
        for name, parameter in grid.signature.parameters.items()
        if parameter.default not in (REQUIRED, None)
    }


def _label_key(grid: Grid, name: str, label: Any) -> str:
    return str(label) if is_setting(grid.signature.inputs[name]) else number_key(label)


def _contents(study: Study) -> dict[str, str]:
    grid = study.grid
    columns = [(name, column) for name, column in grid.columns.items() if not column.chosen]
    if study.space:
        for variable in study.space.problem.variables:
            columns += variable.listed_columns.items()
    contents = {f"the derived value {name}": text for name, text in grid.signature.derived.items()}
    for name, column in columns:
        if column.options and column.dims != (CASE,):
            contents |= {f"{name} {option.label}": option.fingerprint() for option in column.options}
    per_case = case_columns(grid)
    for index, case in enumerate(grid.axes.get(CASE, ())):
        values = {name: _value_key(column, column.values[index]) for name, column in per_case.items()}
        contents[f"case {case}"] = json.dumps(values, sort_keys=True)
    return contents


def _value_key(column: Column, value: Any) -> str:
    return column.options[value].fingerprint() if column.options else number_key(value)


def _optimization_problem(study: Study) -> str:
    """Objectives, variables and constraints. The ranges, method and budget may change: values stay true."""
    if study.space is None:
        return ""
    problem = study.space.problem
    objectives = [f"{'maximize' if o.maximize else 'minimize'} {o.expression}" for o in problem.objectives]
    variables = sorted(variable.name for variable in problem.variables)
    constraints = f" subject to {', '.join(map(str, problem.constraints))}" if problem.constraints else ""
    return f"{', '.join(objectives)} over {', '.join(variables)}{constraints}"
