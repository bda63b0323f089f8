"""What the models make of the estimates, and how their spares would have fared."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import sojourn
from sojourn_models.failure_log.estimate.rates import Estimate, estimate
from sojourn_models.failure_log.read.window import Window

PROBABILITIES = (0.9, 0.95, 0.99)
_CURVE_POINTS = 16
_AROUND = np.linspace(0.99, 1.01, 11)


@dataclass(frozen=True)
class Fitted:
    """The model of one window. Repairs never wait in it, since logged outages hold their waiting already."""

    window: Window
    estimates: dict[str, Estimate]

    @classmethod
    def to(cls, window: Window) -> "Fitted":
        return cls(window, estimate(window))

    def _evaluate(self, output: str, **axes: Any) -> np.ndarray:
        answer = sojourn.evaluate(
            "repair_modes",
            machines=self.window.machines,
            devices=self.window.machines,
            failure_rate=self.estimates["failure_rate"].value,
            mttr=self.estimates["mttr"].value,
            outputs=[output],
            **axes,
        )
        return answer[output].transpose(*axes).to_numpy()

    def bursts(self) -> tuple[float, float, float]:
        """The burst at which the model's variance is the log's, and the two ends of its interval.

        Variance grows in proportion to the burst until incidents run out of machines, so the dispersion is
        the answer for a large fleet, and the model's own curve mends it for a small one.
        """
        shares, dispersion = self.window.shares, self.estimates["dispersion"]
        count = np.arange(len(shares))
        variance = shares @ (count - shares @ count) ** 2
        wanted = np.array([dispersion.value, *dispersion.interval])
        most = min(4 * max(wanted[np.isfinite(wanted)].max(), 1), 2 * self.window.machines)
        curve: dict[float, float] = {}
        grid = np.geomspace(1, most, _CURVE_POINTS)
        for _ in range(2):
            grid = np.unique(grid.round(6))
            curve |= zip(grid, self._evaluate("var_failed", burst=grid), strict=True)
            bursts, variances = np.array(sorted(curve.items())).T
            rising = slice(variances.argmax() + 1)
            burst, low, high = np.interp(
                wanted * variance / dispersion.value, variances[rising], bursts[rising]
            )
            # The second pass adds points close to the answer.
            grid = (burst * _AROUND).clip(1, most)
        return float(burst), float(low), float(high) if np.isfinite(wanted[2]) else np.inf

    def spares(self, burst: float, probabilities: Sequence[float]) -> dict[float, tuple[int, int]]:
        """For each probability, the spares by the independent model and by the burst model."""
        table = self._evaluate("spares", probability=list(probabilities), burst=sorted({1.0, burst}))
        return {each: (int(row[0]), int(row[-1])) for each, row in zip(probabilities, table, strict=True)}


def score(spares: dict[float, tuple[int, int]], window: Window) -> list[dict[str, Any]]:
    """A row for each probability: each way's spares, and the share of `window` that exceeded them."""
    return [
        {"probability": probability}
        | {
            way: {"spares": count, "exceeded": window.exceeded(count)}
            for way, count in zip(
                ("independent", "burst", "observed"),
                (*spares[probability], window.needed(probability)),
                strict=True,
            )
        }
        for probability in spares
    ]
