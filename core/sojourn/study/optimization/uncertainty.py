"""Parameters that are known only to lie in a range."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sojourn.plugin.declaration import is_setting
from sojourn.study.goal import Goal
from sojourn.study.grid import Grid
from sojourn.study.inputs import InputReader
from sojourn.study.numbers import Span

if TYPE_CHECKING:
    from sojourn.study.schema import SensitivitySection

# Over all grid points together.
MOST_SAMPLES = 500_000


@dataclass(frozen=True)
class Uncertainty:
    """Independent ranges, each uniform, or uniform in the logarithm."""

    ranges: Mapping[str, Span]
    samples: int
    seed: int

    @property
    def points(self) -> int:
        """Saltelli's scheme takes two samples, and one mixture of them for each input."""
        return self.samples * (len(self.ranges) + 2)

    def values(self, name: str, quantiles: NDArray[np.float64]) -> NDArray[Any]:
        span = self.ranges[name]
        low, high = span.low, span.high + span.whole
        values = low * (high / low) ** quantiles if span.log else low + (high - low) * quantiles
        return np.minimum(values // 1, span.high).astype(np.int64) if span.whole else values


def read_uncertainty(
    ranges: Mapping[str, Any],
    section: "SensitivitySection",
    grid: Grid,
    goal: Goal | None,
    reader: InputReader,
) -> Uncertainty:
    place, canonical = reader.place / "uncertain", grid.signature.canonical
    if section.samples & (section.samples - 1):
        raise (reader.place / "sensitivity" / "samples").error("must be a power of 2, such as 128 or 256")
    if goal and len(goal.objectives) > 1:
        raise place.error("regret needs a single objective, and this search has several")
    searched = {canonical(variable.name) for variable in goal.variables} if goal else set()
    spans: dict[str, Span] = {}
    for name, raw in ranges.items():
        parameter = reader.parameter(name, at := place / name)
        if is_setting(parameter) or not isinstance(raw, Mapping) or {"step", "points"} & set(raw):
            raise at.error("must be a number's range, such as {from: 1, to: 4}, perhaps with log: true")
        if canonical(name) in searched:
            raise at.error("the search chooses it, so it cannot be uncertain")
        if canonical(name) in map(canonical, spans):
            raise at.error("its other form is uncertain already; give only one")
        if not grid.has(name) or grid.dims_of([name]) or grid.written_as.get(canonical(name)) in grid.derived:
            raise at.error("it needs one nominal value under parameters: no axis, case or expression")
        with at.blame():
            spans[name] = Span.read(parameter, raw, reader.time_unit)
    return Uncertainty(spans, section.samples, section.seed)
