"""What a model is."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from sojourn.plugin.batch import Batch
from sojourn.plugin.declaration import Output, Parameter

Given: TypeAlias = Mapping[str, Any]
"""For each parameter that has a value, its default included, all the values that it takes in a
study: a flat array for a number, a list for a setting. A searched range is given by its ends."""


class Model(ABC):
    """Turns parameters into outputs. The first line of the class's docstring is its summary.

    Only the declaration and `evaluate` are required. Several threads may call one model at once.

    Attributes:
        version: Change it when results change, so that old and new ones are never mixed.
        assumptions: Sentences for the report: what must hold for the answer to be right.
        example_optimize: The `optimize` section of the starter study.
    """

    name: str
    parameters: Sequence[Parameter]
    outputs: Sequence[Output]
    version: str = "1"
    assumptions: Sequence[str] = ()
    example_optimize: Mapping[str, Any] | None = None

    @abstractmethod
    def evaluate(self, batch: Batch, outputs: Collection[str]) -> Mapping[str, ArrayLike]:
        """The `outputs` at every point of `batch`, and no more work than those need.

        Each has the shape (points, *its questions), or is a scalar, or has 1 for any of those
        lengths. A point's values must not depend on which other points share its batch. A missing
        `<name>_error` is 0. If this raises, the points at fault are found and marked as failed.
        """

    def check(self, given: Given, outputs: Collection[str]) -> None:  # noqa: B027
        """Raise `InputError(message, key=parameter)` if the study as a whole makes no sense.

        It runs before anything is computed. A cheap output that it refuses, other than the first,
        is left out of the defaults.
        """

    def estimated(self, given: Given) -> Collection[str]:
        """The outputs that may be estimates in this study. Their `<name>_error` is added unasked."""
        return ()

    def bounds(self, batch: Batch, output: str) -> tuple[ArrayLike, ArrayLike] | None:
        """Cheap lower and upper bounds on an output, with which a search rules candidates out."""
        return None

    def advise(self, design: Batch, broken: Mapping[str, float]) -> Sequence[str]:
        """Sentences that show the way out when no design is feasible.

        `design` is the nearest one, as a batch of one point. `broken` maps each output that
        breaks a constraint there to its limit.
        """
        return ()

    def figures(self, design: Batch) -> Sequence[Mapping[str, Any]]:
        """Plotly figures, as dicts with `data` and `layout`, of one point for the report.

        The point is the first optimum, or the first of the grid. Users' text must be HTML-escaped.
        """
        return ()
