"""A backtest of a model's spares against the log."""

from typing import Any

from sojourn_models.fleet.log.window import ObservationWindow

PROBABILITIES = (0.9, 0.95, 0.99)


def backtest_spares(spares: dict[float, tuple[int, int]], window: ObservationWindow) -> list[dict[str, Any]]:
    """A row for each probability: each method's spares, and the share of `window` that exceeded them."""

    def scored(count: int) -> dict[str, Any]:
        return {"spares": count, "exceeded": window.exceedance(count)}

    return [
        {
            "probability": probability,
            "independent": scored(independent),
            "burst": scored(burst),
            "observed": scored(window.spares_needed(probability)),
        }
        for probability, (independent, burst) in spares.items()
    ]
