"""How a solver hands its results to the models.

A solver is a function `solve(batch, times, wanted)`. It gives at least the `wanted` ones among:

- over (points, times): `mean_working`, `mean_failed`, `mean_switching` and `mean_busy`; their
  integrals from time 0, `total_working` and so on; and `var_failed`;
- with an axis for their question: `prob_level`, `prob_exceed`, `spares` and the two moments.

It may add `mean_idle` and `total_idle`, where they are more accurate than the devices less the busy ones.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn import Batch
from sojourn_models.numerics.arrays import Mask

if TYPE_CHECKING:
    from sojourn_models.numerics.markov.birth_death import Measures

Quantities = dict[str, NDArray[Any]]
Failures = list[tuple[Mask, str]]

# The states of a machine, then those of a device.
STATES = ("failed", "working", "switching", "busy", "idle")
# The question of each quantity that has one besides the time.
QUESTIONS = {
    "prob_level": "level",
    "prob_exceed": "level",
    "spares": "probability",
    "raw_moment": "order",
    "central_moment": "order",
}


@dataclass
class Solution:
    """Quantities by name.

    Attributes
    ----------
    failures
        Masks over the points and times that were not solved, each with its reason.
    replicates
        From a simulation, the jackknife replicates: each quantity as it would be without each group of
        runs, along a first axis. Any smooth function of them thus gets a standard error.
    errors
        Standard errors that the replicates cannot give.
    unseen
        A further error of each quantity, for events that the simulation saw seldom or never.
    doubtful
        Where even that cannot be trusted.
    """

    values: Quantities
    failures: Failures = field(default_factory=list)
    replicates: Quantities = field(default_factory=dict)
    errors: Quantities = field(default_factory=dict)
    unseen: Quantities = field(default_factory=dict)
    doubtful: Quantities = field(default_factory=dict)

    def take(self, rows: NDArray[np.intp]) -> "Solution":
        """The solution for points that repeat these rows."""
        return Solution(
            {name: values[rows] for name, values in self.values.items()},
            [(mask[rows], reason) for mask, reason in self.failures],
            {name: values[:, rows] for name, values in self.replicates.items()},
            {name: values[rows] for name, values in self.errors.items()},
            {name: values[rows] for name, values in self.unseen.items()},
            {name: values[rows] for name, values in self.doubtful.items()},
        )


class Fleet(NamedTuple):
    """The parameters of one point."""

    machines: float
    devices: float
    failure_rate: float
    repair_rate: float
    switch_rate: float
    burst: float
    repair_cv: float
    failed_at_start: float
    switching_at_start: float

    @classmethod
    def at(cls, batch: Batch, point: int) -> "Fleet":
        return cls(*(float(batch[name][point]) for name in cls._fields))

    @property
    def has_invalid_start(self) -> bool:
        """Whether more machines start down than exist. The model fails such a point, and solvers skip it."""
        return self.failed_at_start + self.switching_at_start > self.machines


def questions_for(wanted: Collection[str]) -> list[str]:
    return sorted({QUESTIONS[name] for name in wanted if name in QUESTIONS})


def question_values(batch: Batch, wanted: Collection[str], rows: Any) -> list[NDArray[Any] | None]:
    """Levels, probabilities and orders at these rows; None for those that no wanted quantity needs."""
    needed = questions_for(wanted)
    return [batch[name][rows] if name in needed else None for name in ("level", "probability", "order")]


def failed_count_quantities(measures: "Measures") -> Quantities:
    """The measures of the number failed under the fleet's names. They are views, not copies."""
    return {
        "mean_failed": measures.mean,
        "mean_busy": measures.busy,
        "mean_idle": measures.idle,
        "var_failed": measures.variance,
        "prob_level": measures.prob_level,
        "prob_exceed": measures.prob_exceed,
        "spares": measures.quantile,
        "raw_moment": measures.raw_moment,
        "central_moment": measures.central_moment,
    }
