"""What the report draws: charts, their figures and their selectors."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

Trace = dict[str, Any]


@dataclass(frozen=True)
class Figure:
    """Plotly's `data` and `layout`. The title and the caption are plain text."""

    title: str
    caption: str
    data: list[Trace]
    layout: dict[str, Any]


@dataclass(frozen=True)
class Selector:
    """A drop-down list. `of_grid` is whether it chooses a grid point, and not a way to draw it."""

    name: str
    options: list[str]
    default: int = 0
    of_grid: bool = False


@dataclass(frozen=True)
class Chart:
    """A figure for each setting of the selectors. `draw` takes the position of each one's option."""

    draw: Callable[..., Figure]
    selectors: list[Selector] = field(default_factory=list)

    def first(self) -> Figure:
        return self.draw(*(selector.default for selector in self.selectors))

    def with_title_prefix(self, prefix: str) -> "Chart":
        def draw(*at: int) -> Figure:
            figure = self.draw(*at)
            return replace(figure, title=prefix + figure.title)

        return Chart(draw, self.selectors)

    def figures(self) -> Iterator[Figure]:
        """Every figure, with the last selector changing fastest."""
        positions = [range(len(selector.options)) for selector in self.selectors]
        return (self.draw(*at) for at in product(*positions))
