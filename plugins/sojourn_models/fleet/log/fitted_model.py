"""The `repair_modes` model at the estimated rates, and the burst that fits the log."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import sojourn
from sojourn_models.fleet.log.rates import Estimate, estimate
from sojourn_models.fleet.log.window import ObservationWindow

_CURVE_POINTS = 16
_REFINEMENT = np.linspace(0.99, 1.01, 11)


@dataclass(frozen=True)
class FittedModel:
    """The model of one window. Repairs never wait in it, since logged outages include their waiting."""

    window: ObservationWindow
    estimates: dict[str, Estimate]

    @classmethod
    def from_window(cls, window: ObservationWindow) -> "FittedModel":
        return cls(window, estimate(window))

    def _evaluate(self, output: str, **axes: Any) -> np.ndarray:
        dataset = sojourn.evaluate(
            "repair_modes",
            machines=self.window.machines,
            devices=self.window.machines,
            failure_rate=self.estimates["failure_rate"].value,
            mttr=self.estimates["mttr"].value,
            outputs=[output],
            **axes,
        )
        return dataset[output].transpose(*axes).to_numpy()

    def match_burst(self) -> tuple[float, float, float]:
        """The burst at which the model's variance is the log's, and the two ends of its interval.

        Variance grows in proportion to the burst until incidents run out of machines, so the dispersion is
        the answer for a large fleet, and the model's own curve corrects it for a small one.
        """
        distribution, dispersion = self.window.distribution, self.estimates["dispersion"]
        count = np.arange(len(distribution))
        variance = distribution @ (count - distribution @ count) ** 2
        dispersions = np.array([dispersion.value, *dispersion.interval])
        max_burst = min(4 * max(dispersions[np.isfinite(dispersions)].max(), 1), 2 * self.window.machines)
        curve: dict[float, float] = {}
        grid = np.geomspace(1, max_burst, _CURVE_POINTS)
        for _ in range(2):
            grid = np.unique(grid.round(6))
            curve |= zip(grid, self._evaluate("var_failed", burst=grid), strict=True)
            bursts, variances = np.array(sorted(curve.items())).T
            rising = slice(variances.argmax() + 1)
            targets = dispersions * variance / dispersion.value
            burst, low, high = np.interp(targets, variances[rising], bursts[rising])
            # The second pass adds points close to the answer.
            grid = (burst * _REFINEMENT).clip(1, max_burst)
        return float(burst), float(low), float(high) if np.isfinite(dispersions[2]) else np.inf

    def spares(self, burst: float, probabilities: Sequence[float]) -> dict[float, tuple[int, int]]:
        """For each probability, the spares by the independent model and by the burst model."""
        table = self._evaluate("spares", probability=list(probabilities), burst=sorted({1.0, burst}))
        return {each: (int(row[0]), int(row[-1])) for each, row in zip(probabilities, table, strict=True)}
