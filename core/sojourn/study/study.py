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

    Attributes
    ----------
    question : str
        The comment that opens the study's file.
    grid : Grid
        A decision variable with no value of its own holds its first choice, until the search sets it.
    files : mapping of str to str
        The SHA-256 of each input file, by the name that the study gives it.
    time_limit : float or None
        Seconds for each point.
    search_outputs : tuple of str
        The outputs that the objectives and constraints need.
    default_outputs : bool
        Whether the study lists no outputs, and so takes the model's.
    currency : str
        What people read in place of "money". It decides no value.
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
    default_outputs: bool = False
    currency: str = ""
