"""Parameters that are known only to lie in a range."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.study.grid.axes import Span

# Over all grid points together.
MAX_SAMPLES = 500_000


@dataclass(frozen=True)
class Uncertainty:
    """Independent ranges, each uniform, or uniform in the logarithm."""

    ranges: Mapping[str, Span]
    samples: int
    seed: int

    @property
    def points(self) -> int:
        """The evaluations of Saltelli's scheme: matrices A and B, and one mixture of them for each input."""
        return self.samples * (len(self.ranges) + 2)

    def values(self, name: str, quantiles: NDArray[np.float64]) -> NDArray[Any]:
        """The inverse distribution function of one range."""
        span = self.ranges[name]
        # An integer is the floor of a real number, so the last one needs an interval too.
        low, high = span.low, span.high + 1 if span.whole else span.high
        values = low * (high / low) ** quantiles if span.log else low + (high - low) * quantiles
        return np.minimum(values // 1, span.high).astype(np.int64) if span.whole else values
