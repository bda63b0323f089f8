"""Reads a whole study, and validates it before anything is computed or written.

The schema checks the keys, the model's declaration checks the values, and the model's own `check` has
the last word. Every limit of size is tested on the axes, before their product exists.
"""

from dataclasses import replace
from os import PathLike
from typing import Any

from sojourn.errors import InputError
from sojourn.paths import user_path
from sojourn.plugin.contract import Model
from sojourn.plugin.local import LocalPlugin
from sojourn.plugin.registry import Registry, installed
from sojourn.plugin.signature import Signature
from sojourn.study.grid.grid import Grid
from sojourn.study.optimization.space import MAX_CANDIDATES, MAX_OPTIMA, SearchSpace
from sojourn.study.optimization.uncertainty import MAX_SAMPLES, Uncertainty
from sojourn.study.reading.cases import with_cases
from sojourn.study.reading.location import Location
from sojourn.study.reading.optimize import read_problem
from sojourn.study.reading.outputs import OutputRequest, check_size, max_points
from sojourn.study.reading.parameters import ParameterReader, without_replaced_forms
from sojourn.study.reading.schema import SensitivitySection, StudyFile
from sojourn.study.reading.source import StudySource
from sojourn.study.reading.steps import check_formulas, find_model, prepare, read_steps
from sojourn.study.reading.uncertain import check_supplied_ranges, read_uncertainty
from sojourn.study.reading.validation import validated
from sojourn.study.steps.signature import JoinedSignature
from sojourn.study.study import Study
from sojourn.units import convert, symbol


def read_study(source: StudySource, in_memory: bool) -> Study:
    location = source.location
    file = validated(StudyFile, source.data, location)
    registry, plugins = _plugins(file, location)
    _check_keys(file, source)
    with registry.in_use():
        return _study(source, file, registry, plugins, in_memory)


def _check_keys(file: StudyFile, source: StudySource) -> None:
    if file.steps is None and "model" not in source.data:
        raise source.location.error("the key 'model' is missing")
    for key in ("model", "parameters"):
        if file.steps is not None and key in source.data:
            raise (source.location / key).error(
                f"a study with steps has its {key} inside each step, not here"
            )


def _study(
    source: StudySource,
    file: StudyFile,
    registry: Registry,
    plugins: tuple[LocalPlugin, ...],
    in_memory: bool,
) -> Study:
    location = replace(source.location, has_steps=file.steps is not None)
    with (location / "time_unit").locating():
        time_unit = symbol(file.time_unit)
    if file.steps is not None or file.derived:
        reader, parameters = read_steps(file, registry, time_unit, location)
    else:
        reader = ParameterReader(find_model(file.model, registry, location / "model"), time_unit, location)
        parameters = without_replaced_forms(file.parameters or {}, reader.signature, location / "parameters")
    signature = reader.signature
    grid = reader.grid(parameters, location / "parameters")
    if file.cases is not None:
        grid = with_cases(grid, file.cases, reader, location / "cases")
    with (location / "parameters").locating():
        check_size(grid, in_memory)

    space = None
    search_outputs: tuple[str, ...] = ()
    if file.optimize is None:
        check_formulas(grid, location)
        outputs = OutputRequest(grid, location / "parameters").named(file.outputs, location / "outputs")
    else:
        space = SearchSpace(grid, read_problem(file.optimize, grid, reader, location / "optimize"))
        _check_search(space, in_memory, location / "optimize")
        check_formulas(space.endpoint_grid, location)
        outputs, search_outputs = _searched_outputs(space, file.outputs, location)

    uncertainty = None
    if file.uncertain:
        section = file.sensitivity or SensitivitySection()
        uncertainty = read_uncertainty(
            file.uncertain, section, grid, space.problem if space else None, reader
        )
        _check_samples(space.outer_grid if space else grid, uncertainty, location / "uncertain")
        check_supplied_ranges(space.endpoint_grid if space else grid, uncertainty, outputs, location)
    elif file.sensitivity:
        raise (location / "sensitivity").error("it needs ranges under the key uncertain")

    study = Study(
        name=file.name or (location.file.stem if location.file else signature.name),
        question=source.question,
        grid=space.full_grid_at() if space else grid,
        outputs=outputs,
        plugins=plugins,
        files=reader.files | {plugin.name: plugin.digest for plugin in plugins},
        time_limit=_time_limit_seconds(file.time_limit, location / "time_limit"),
        space=space,
        search_outputs=search_outputs,
        uncertainty=uncertainty,
        default_outputs=file.outputs is None,
        currency=" ".join((file.currency or "").split()),
    )
    prepare(study, location)
    return study


def _plugins(file: StudyFile, location: Location) -> tuple[Registry, tuple[LocalPlugin, ...]]:
    plugins = {}
    for index, path in enumerate(file.plugins):
        with (location / "plugins" / index).locating():
            if not isinstance(path, str | PathLike):
                raise InputError(f"must be the path of a Python file, but is {path!r:.80}")
            found = user_path(path, location.folder)
            plugins[found.resolve()] = LocalPlugin.read(found)
    registry = installed().with_files(plugins)
    return registry, tuple(plugin for plugin in plugins.values() if plugin.name not in registry.broken)


def _searched_outputs(
    space: SearchSpace, named: Any, location: Location
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The study's outputs, and those among them that the search needs."""
    grid = space.endpoint_grid
    for name in space.problem.names:
        if name in grid.signature.inputs and not grid.has(name):
            raise (location / "optimize").error(f"it uses {name}, which has no value")
    request = OutputRequest(grid, location / "parameters")
    needed = request.validated([name for name in space.problem.names if name in grid.signature.outputs])
    errors = [error for error, name in grid.signature.estimate_of.items() if name in needed]
    # A proof must not miss the errors of a model that does not say when it gives them.
    needed = tuple(dict.fromkeys([*needed, *(e for e in errors if _is_unannounced(grid.signature, e))]))
    outputs = tuple(dict.fromkeys([*request.named(named, location / "outputs"), *needed]))
    if isinstance(grid.signature, JoinedSignature):
        # Errors pass between steps, so a proof needs them even where the result need not show them.
        needed = tuple(dict.fromkeys([*needed, *errors]))
    # The grid may have values of its own for a searched parameter, and these must be valid too.
    axes, columns = {**grid.axes, **space.grid.axes}, {**grid.columns, **space.grid.columns}
    return OutputRequest(replace(grid, axes=axes, columns=columns), location / "parameters").validated(
        outputs
    ), needed


def _is_unannounced(signature: Signature, error: str) -> bool:
    """Whether a model declares this `<name>_error`, and has no method `estimated`."""
    step, _, own = error.rpartition(".")
    member = signature.members.get(step)
    return (
        member is not None and own in member.estimate_of and type(member.model).estimated is Model.estimated
    )


def _check_search(space: SearchSpace, in_memory: bool, location: Location) -> None:
    points, candidates = space.outer_grid.size, space.candidate_count
    if points > MAX_OPTIMA:
        raise location.error(f"it would find {points:,} optima, and the limit is {MAX_OPTIMA:,}")
    if space.problem.method == "grid":
        location, who, other_fix = location / "method", "grid", "use auto"
    elif space.problem.prove:
        location, who, other_fix = location / "prove", "a proof", "leave prove out"
    else:
        return
    if candidates is None:
        raise location.error(f"{who} cannot enumerate a real range; give it points or a step")
    if candidates > MAX_CANDIDATES or candidates * points > max_points(in_memory):
        raise location.error(
            f"{who} would enumerate {candidates:,} candidates at each of {points:,} points; "
            f"the limits are {MAX_CANDIDATES:,} at each and {max_points(in_memory):,} in all. "
            f"Narrow a range, or {other_fix}"
        )


def _check_samples(grid: Grid, uncertainty: Uncertainty, location: Location) -> None:
    if (size := grid.size * uncertainty.points) > MAX_SAMPLES:
        raise location.error(
            f"{uncertainty.points:,} samples at each of {grid.size:,} points make {size:,}, and the limit is "
            f"{MAX_SAMPLES:,}; shorten an axis, or lower sensitivity.samples"
        )


def _time_limit_seconds(raw: Any, location: Location) -> float | None:
    if raw is None:
        return None
    with location.locating():
        if (seconds := convert(raw, "time", "s")) <= 0:
            raise InputError(f"must be above 0, but is {raw}")
    return seconds if seconds < float("inf") else None
