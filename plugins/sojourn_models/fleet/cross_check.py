"""A design as the model expects it, beside the same design replayed on the study's log."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sojourn import Batch, Model
from sojourn_models.fleet.log.logged_fleet import LoggedFleet
from sojourn_models.fleet.log.replayable import differs_from_log
from sojourn_models.numerics.arrays import Floats

TOLERANCE = 0.1
# A check of a smaller fleet plays about this many outages, which takes a fraction of a second.
_OUTAGES_PLAYED, _MIN_RUNS = 1e7, 64
DISAGREEMENT = (
    f"The model and a replay of the log differ by more than {TOLERANCE:.0%}. The model assumes steady rates, "
    "and a replay is only one history, so prefer a design that does well on both."
)


def significant(value: float) -> str:
    """Four significant digits, with no exponent at the sizes of money."""
    rounded = float(f"{value:.4g}")
    return f"{rounded:,.0f}" if abs(rounded) >= 1000 else f"{rounded:.4g}"


def percent(share: float) -> str:
    """A share with two decimals, or enough for two digits of what it lacks of 100%."""
    decimals = 1 - math.floor(math.log10(100 * (1 - share))) if share < 1 else 0
    return f"{share:.{min(max(decimals, 2), 10)}%}"


@dataclass(frozen=True)
class Criterion:
    """An output on which a design is judged.

    Attributes
    ----------
    title, phrase
        Its name on an axis, and its value in a sentence. Both get the design, for its units.
    gap_in, compared
        The name of the quantity whose relative difference counts, and that quantity from the output.
    """

    output: str
    title: Callable[[Batch], str]
    phrase: Callable[[float, Batch], str]
    gap_in: str
    compared: Callable[[float], float] = float


AVAILABILITY = Criterion(
    "availability",
    title=lambda _: "availability",
    phrase=lambda value, _: f"an availability of {percent(value)}",
    # Two availabilities seldom differ by a tenth, however wrong one is.
    gap_in="downtime",
    compared=lambda value: 1 - value,
)
SPARES = Criterion(
    "spares",
    title=lambda _: "spares needed",
    phrase=lambda value, _: f"{value:,.0f} spare{'s' * (value != 1)}",
    gap_in="spares",
)


class Comparison:
    """One design, in the long run, by the model and by a replay. `devices` may be varied."""

    def __init__(self, model: Model, design: Batch) -> None:
        self._model, self.design = model, design
        self.log: LoggedFleet = design.setting("log")
        self.machines, self.devices = int(design["machines"][0]), int(design["devices"][0])
        self.is_replay = design.setting("solver") == "replay"

    def why_not_replayable(self) -> str | None:
        """`burst` and `repair_cv` are no reason: they are the assumptions that a replay puts to the test."""
        if self.machines > self.log.machines:
            return (
                f"The log covers {self.log.machines:,} machines, so no larger fleet was checked against it."
            )
        if any(differs_from_log(self.log, self.design, name) for name in ("failure_rate", "repair_rate")):
            return "The log cannot be replayed at other rates than its own, so it checks no design at those."
        if np.isfinite(self.design["switch_rate"]).any():
            return "A log records no switching, so a design with a switch_rate was not checked against it."
        return None

    def modelled(self, outputs: Sequence[str], devices: Sequence[int]) -> dict[str, Floats]:
        """NaN where the model has no answer."""
        if self.is_replay and self.log.why_not_estimable:
            return {name: np.full(len(devices), np.nan) for name in outputs}
        solver = "exact" if self.is_replay else self.design.setting("solver")
        return self._evaluate(solver, outputs, devices)

    def replayed(self, outputs: Sequence[str], devices: Sequence[int]) -> dict[str, Floats]:
        runs = int(self.design["runs"][0])
        # The study's own replay is repeated as it was, so that the answer shows one figure for it.
        if not self.is_replay or len(devices) > 1:
            affordable = int(_OUTAGES_PLAYED / len(self.log.outages.start) / len(devices))
            runs = max(min(runs, affordable), _MIN_RUNS)
        return self._evaluate("replay", outputs, devices, runs=runs, burst=self.log.burst, repair_cv=1.0)

    def _evaluate(
        self, solver: str, outputs: Sequence[str], devices: Sequence[int], **changes: Any
    ) -> dict[str, Floats]:
        settings = {"solver": solver, "log": self.log}
        names = [p.name for p in self._model.parameters if p.name in self.design and p.name not in settings]
        numbers = {name: self.design[name] for name in names}
        changes |= {"devices": devices, "time": [[np.inf]], "failed_at_start": 0, "switching_at_start": 0}
        numbers |= {name: np.atleast_1d(value) for name, value in changes.items()}
        batch = Batch(len(devices), numbers, settings, self.design.time_unit)
        results = self._model.evaluate(batch, outputs)
        return {name: np.reshape(results[name], len(devices)) for name in outputs}


def cross_check(comparison: Comparison, criteria: Sequence[Criterion]) -> list[str]:
    """The replay's figures beside the model's. Where they are far apart, the design gets a warning."""
    if reason := comparison.why_not_replayable():
        return [reason]
    outputs, devices = [criterion.output for criterion in criteria], [comparison.devices]
    replayed, modelled = (
        {name: values.item() for name, values in solve(outputs, devices).items()}
        for solve in (comparison.replayed, comparison.modelled)
    )
    if any(map(math.isnan, replayed.values())):
        return ["The log is too long to be replayed for so many random fleets, so this was not checked."]

    def figures(values: dict[str, float]) -> str:
        design = comparison.design
        return " and ".join(criterion.phrase(values[criterion.output], design) for criterion in criteria)

    probability = comparison.design["probability"].item()
    sentences = [
        f"{_opening(comparison)} would have meant {figures(replayed)} "
        f"(enough {100 * probability:.10g}% of the time)."
    ]
    if any(map(math.isnan, modelled.values())):
        return sentences
    sentences.append(f"The model expects {figures(modelled)}.")
    if gaps := [c.gap_in for c in criteria if _differ(c, modelled[c.output], replayed[c.output])]:
        sentences.append(f"They differ by more than {TOLERANCE:.0%} in {' and '.join(gaps)}.")
        comparison.design.note(DISAGREEMENT)
    return sentences


def _opening(comparison: Comparison) -> str:
    crew = f"{comparison.devices:,} repair device{'s' * (comparison.devices != 1)}"
    if comparison.machines == comparison.log.machines:
        return f"Replayed on the log, {crew}"
    fleet = f"{comparison.machines:,} of the log's {comparison.log.machines:,} machines"
    return f"Replayed on random sets of {fleet}, {crew}"


def _differ(criterion: Criterion, modelled: float, replayed: float) -> bool:
    expected, found = criterion.compared(modelled), criterion.compared(replayed)
    return abs(found - expected) > TOLERANCE * abs(expected) * (1 + 1e-9)
