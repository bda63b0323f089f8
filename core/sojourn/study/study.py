"""A validated study."""

from collections.abc import Mapping
from dataclasses import dataclass

from sojourn.plugin.local import LocalPlugin
from sojourn.study.grid.grid import Grid
from sojourn.study.optimization.space import SearchSpace
from sojourn.study.optimization.uncertainty import Uncertainty


@dataclass(frozen=True)
class Study:
    """What is to be computed.

    Attributes:
        question: The comment that opens the study's file.
        grid: Where a search is to fill in a parameter, it holds the first choice.
        files: The SHA-256 of each input file, by the name that the study gives it.
        time_limit: Seconds for each point.
        search_outputs: What the objectives and constraints need.
    """

    name: str
    question: str
    grid: Grid
    outputs: tuple[str, ...]
    plugins: tuple[LocalPlugin, ...]
    files: Mapping[str, str]
    time_limit: float | None
    space: SearchSpace | None = None
    search_outputs: tuple[str, ...] = ()
    uncertainty: Uncertainty | None = None
