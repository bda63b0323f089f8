"""A whole study, checked before anything is computed or written."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

from sojourn.errors import InputError
from sojourn.plugin.local import LocalPlugin
from sojourn.plugin.registry import installed
from sojourn.plugin.signature import Signature
from sojourn.study.cases import with_cases
from sojourn.study.goal import read_goal
from sojourn.study.grid import Grid
from sojourn.study.inputs import InputReader
from sojourn.study.place import Place
from sojourn.study.request import Request, check_size, most_points
from sojourn.study.schema import SensitivitySection, StudyFile
from sojourn.study.shape import checked
from sojourn.study.source import Source
from sojourn.study.space import MOST_CANDIDATES, MOST_OPTIMA, Space
from sojourn.study.uncertain import MOST_SAMPLES, Uncertainty, read_uncertainty
from sojourn.units import convert, symbol


@dataclass(frozen=True)
class Study:
    """What is to be computed.

    Attributes:
        grid: Where a search is to fill in a parameter, it holds the first choice.
        files: The SHA-256 of each input file, by the name that the study gives it.
        time_limit: Seconds for each point.
        search_outputs: What the objectives and constraints need.
    """

    name: str
    source: Source
    grid: Grid
    outputs: tuple[str, ...]
    plugins: tuple[LocalPlugin, ...]
    files: Mapping[str, str]
    time_limit: float | None
    space: Space | None = None
    search_outputs: tuple[str, ...] = ()
    uncertainty: Uncertainty | None = None


def read_study(source: Source, in_memory: bool) -> Study:
    place = source.place
    file = checked(StudyFile, source.data, place)
    signature, plugins = _model(file, place)
    with (place / "time_unit").blame():
        reader = InputReader(signature, symbol(file.time_unit), place)
    grid = reader.grid(_in_force(file.parameters or {}, signature, place), place / "parameters")
    if file.cases is not None:
        grid = with_cases(grid, file.cases, reader, place / "cases")
    with (place / "parameters").blame():
        check_size(grid, in_memory)

    space = None
    search_outputs: tuple[str, ...] = ()
    if file.optimize is None:
        outputs = Request(grid, place / "parameters").named(file.outputs, place / "outputs")
    else:
        space = Space(grid, read_goal(file.optimize, grid, reader, place / "optimize"))
        _check_search(space, in_memory, place / "optimize")
        outputs, search_outputs = _searched_outputs(space, file.outputs, place)

    uncertainty = None
    if file.uncertain:
        section = file.sensitivity or SensitivitySection()
        uncertainty = read_uncertainty(file.uncertain, section, grid, space.goal if space else None, reader)
        _check_samples(space.outer if space else grid, uncertainty, place / "uncertain")
    elif file.sensitivity:
        raise (place / "sensitivity").error("it needs ranges under the key uncertain")

    return Study(
        name=file.name or (place.file.stem if place.file else signature.name),
        source=source,
        grid=space.completed() if space else grid,
        outputs=outputs,
        plugins=plugins,
        files=reader.files | {plugin.name: plugin.digest for plugin in plugins},
        time_limit=_seconds(file.time_limit, place / "time_limit"),
        space=space,
        search_outputs=search_outputs,
        uncertainty=uncertainty,
    )


def _model(file: StudyFile, place: Place) -> tuple[Signature, tuple[LocalPlugin, ...]]:
    plugins = {}
    for index, path in enumerate(file.plugins):
        with (place / "plugins" / index).blame():
            if not isinstance(path, str | PathLike):
                raise InputError(f"must be the path of a Python file, but is {path!r:.80}")
            plugins[(place.folder / path).resolve()] = LocalPlugin.read(place.folder / path)
    registry = installed().with_files(plugins)
    with (place / "model").blame():
        signature = registry.find(file.model) if isinstance(file.model, str) else Signature(file.model)
    return signature, tuple(plugin for plugin in plugins.values() if plugin.name not in registry.broken)


def _in_force(parameters: dict[str, Any], signature: Signature, place: Place) -> dict[str, Any]:
    """The parameters, less a rate whose other form `--set` has given."""
    overridden = {str(keys[1]) for keys in place.overridden if keys[0] == "parameters" and keys[1:]}
    replaced = {signature.canonical(name) for name in overridden if name in parameters}
    return {
        name: raw
        for name, raw in parameters.items()
        if name in overridden or signature.canonical(name) not in replaced
    }


def _searched_outputs(space: Space, named: Any, place: Place) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The study's outputs, and those among them that the search needs."""
    grid = space.sample
    for name in space.goal.names:
        if name in grid.signature.inputs and not grid.has(name):
            raise (place / "optimize").error(f"it uses {name}, which has no value")
    request = Request(grid, place / "parameters")
    needed = request.checked([name for name in space.goal.names if name in grid.signature.outputs])
    outputs = tuple(dict.fromkeys([*request.named(named, place / "outputs"), *needed]))
    # The grid may have values of its own for a searched parameter, and these must do as well.
    own = replace(grid, axes={**grid.axes, **space.grid.axes}, columns={**grid.columns, **space.grid.columns})
    return Request(own, place / "parameters").checked(outputs), needed


def _check_search(space: Space, in_memory: bool, place: Place) -> None:
    if space.outer.size > MOST_OPTIMA:
        raise place.error(f"it would find {space.outer.size:,} optima, and the limit is {MOST_OPTIMA:,}")
    if space.goal.method != "grid":
        return
    if space.count is None:
        raise (place / "method").error("grid cannot enumerate a real range; give it points or a step")
    if space.count > MOST_CANDIDATES or space.count * space.outer.size > most_points(in_memory):
        raise (place / "method").error(
            f"grid would enumerate {space.count:,} candidates at each of {space.outer.size:,} points; "
            f"the limits are {MOST_CANDIDATES:,} at each and {most_points(in_memory):,} in all. "
            "Narrow a range, or use auto"
        )


def _check_samples(grid: Grid, uncertainty: Uncertainty, place: Place) -> None:
    if (size := grid.size * uncertainty.points) > MOST_SAMPLES:
        raise place.error(
            f"{uncertainty.points:,} samples at each of {grid.size:,} points make {size:,}, and the limit is "
            f"{MOST_SAMPLES:,}; thin an axis, or lower sensitivity.samples"
        )


def _seconds(raw: Any, place: Place) -> float | None:
    if raw is None:
        return None
    with place.blame():
        if (seconds := convert(raw, "time", "s")) <= 0:
            raise InputError(f"must be above 0, but is {raw}")
    return seconds if seconds < float("inf") else None
