"""What the report draws: a chart is one figure for each setting of its selectors."""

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
    """`of_grid` is whether it chooses among the grid's points, and not among ways to draw them."""

    name: str
    options: list[str]
    default: int = 0
    of_grid: bool = False


@dataclass(frozen=True)
class Chart:
    """`draw` takes the position of one option from each selector."""

    draw: Callable[..., Figure]
    selectors: list[Selector] = field(default_factory=list)

    def first(self) -> Figure:
        return self.draw(*(selector.default for selector in self.selectors))

    def titled(self, pattern: str) -> "Chart":
        def draw(*at: int) -> Figure:
            figure = self.draw(*at)
            return replace(figure, title=pattern.format(figure.title))

        return Chart(draw, self.selectors)

    def figures(self) -> Iterator[Figure]:
        """Every figure, with the last selector changing fastest."""
        return (self.draw(*at) for at in product(*(range(len(s.options)) for s in self.selectors)))
