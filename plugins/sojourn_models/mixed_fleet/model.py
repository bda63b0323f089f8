"""The model `mixed_fleet`: a finite-source queue with several classes and processor sharing."""

import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sojourn import Batch, Given, InputError, Model, Output, Parameter, SojournWarning
from sojourn_models.mixed_fleet.classes import ALL, MachineClasses, load_classes
from sojourn_models.mixed_fleet.figures import class_figure
from sojourn_models.mixed_fleet.measures import ClassMeasures
from sojourn_models.mixed_fleet.stationary import StationaryState, TooWideError, UnlimitedCrew
from sojourn_models.parameters import LEVEL, PROBABILITY

_EXAMPLE_CLASSES = {
    "name": ["new", "old", "flaky"],
    "machines": [2000, 1000, 60],
    "mtbf": ["400 d", "150 d", "20 d"],
    "mttr": ["2 d", "4 d", "4 d"],
    "machine_price": [16, 8, 8],
}
_ROWS_OR_FLEETS = (
    "A list under classes is an axis, so each of these classes has a crew of its own. For one shared crew, "
    "write columns, as in {name: [a, b], machines: [12, 5], ...}."
)
_price = partial(Parameter, unit="money/time", at_least=0)
_count = partial(Output, depends_on=("classes", "devices", "machine_class"))
_mean = partial(_count, rtol=1e-11)
_probability = partial(_count, rtol=1e-9, atol=1e-280, percent=True, questions=("level",))

# What is costly to find does not depend on the crew, so batches of one fleet share it.
_unlimited_crew = lru_cache(4)(UnlimitedCrew)


class MixedFleet(Model):
    """How many machines are down, when several classes of them share one repair crew."""

    name = "mixed_fleet"
    example_question = "How many repair devices should old and new machines share?"
    parameters = (
        Parameter(
            "classes",
            "A table of name, machines, failure_rate or mtbf, repair_rate or mttr, and perhaps machine_price",
            label="fleet",
            load=load_classes,
            example=_EXAMPLE_CLASSES,
        ),
        Parameter(
            "devices",
            "Repair devices, shared by all classes",
            label="repair devices",
            type=int,
            unit="devices",
            at_least=1,
            at_most=10**12,
            example=[45, 50, 60, 80],
        ),
        _price("device_cost", "What one idle device loses", label="idle device cost", example=5),
        _price(
            "machine_price",
            "What one working machine earns, where its class has no price",
            label="machine price",
            default=None,
        ),
        Parameter(
            "machine_class", "The class to count, or all", label="machine class", type=str, default=ALL
        ),
        replace(
            LEVEL, meaning="The number of failed machines that a probability is asked about", unit="machines"
        ),
        replace(PROBABILITY, meaning="Share of the time for which the spares must suffice"),
    )
    outputs = (
        Output(
            "loss_rate",
            "Loss through machines down and devices idle, over all classes",
            label="loss",
            unit="money/time",
            depends_on=("classes", "devices", "device_cost", "machine_price"),
            rtol=1e-11,
        ),
        _mean("availability", "Mean share of machines working", label="availability", percent=True),
        _mean(
            "mean_failed",
            "Mean number failed",
            label="machines down on average",
            unit="machines",
            variance="var_failed",
        ),
        _count(
            "var_failed",
            "Variance of the number failed",
            label="variance of the number down",
            unit="machines^2",
            rtol=1e-9,
        ),
        _mean("mean_working", "Mean number working", label="machines working on average", unit="machines"),
        _mean("mean_busy", "Mean number of devices busy", label="devices busy on average", unit="devices"),
        _count(
            "spares",
            "Machines to hold in reserve: the least s with P(failed <= s) >= probability",
            label="spares",
            provision=True,
            type=int,
            unit="machines",
            questions=("probability",),
        ),
        _probability(
            "prob_level",
            "Probability that exactly `level` are failed",
            label="probability of exactly that level",
        ),
        _probability(
            "prob_exceed",
            "Probability that more than `level` are failed",
            label="probability of exceeding the level",
        ),
        _mean(
            "mean_downtime",
            "Mean length of an outage, waiting included",
            label="mean length of an outage",
            unit="time",
        ),
    )
    assumptions = (
        "Machines fail independently, and not while they are down. Only their mean lifetimes matter.",
        "The crew shares its effort equally among the failed machines. With one exponential repair time "
        "for all classes, first come first served gives the same.",
        "The fleet is in its stationary state.",
    )
    example_optimize: Mapping[str, Any] = {
        "minimize": "loss_rate",
        "over": {"devices": {"from": 1, "to": 150}},
    }

    def check(self, given: Given, outputs: Collection[str]) -> None:
        fleets: list[MachineClasses] = given["classes"]
        single_classes = {classes.names[0] for classes in fleets if len(classes.names) == 1}
        if len(single_classes) == len(fleets) > 1:
            warnings.warn(_ROWS_OR_FLEETS, SojournWarning, stacklevel=2)
        for name in given["machine_class"]:
            if name.casefold() != ALL and all(classes.index(name) is None for classes in fleets):
                raise InputError(_unknown_class(name, fleets[0]), key="machine_class")
        if "loss_rate" in outputs and "machine_price" not in given:
            for classes in fleets:
                if (unpriced := np.isnan(classes.machine_price)).any():
                    name = classes.names[unpriced.argmax()]
                    raise InputError(
                        f"loss_rate needs a machine_price for the class {name!r}; "
                        "give it in the table, or as a parameter",
                        key="classes",
                    )

    def evaluate(self, batch: Batch, outputs: Collection[str]) -> Mapping[str, ArrayLike]:
        classes, name = batch.setting("classes"), batch.setting("machine_class")
        index = classes.index(name)
        if index is None and name.casefold() != ALL:
            batch.fail(True, _unknown_class(name, classes))
            return {}
        shapes = {
            o.name: (len(batch), *(batch[q].shape[1] for q in o.questions))
            for o in self.outputs
            if o.name in outputs
        }
        results = {output: np.full(shape, math.nan) for output, shape in shapes.items()}
        first, inverse = batch.distinct("devices")
        for group, point in enumerate(first):
            rows = inverse == group
            state = StationaryState(_unlimited_crew(classes), int(batch["devices"][point]))
            measures = ClassMeasures(classes, state, index, batch, rows)
            try:
                for output, values in results.items():
                    values[rows] = getattr(measures, output)()
            except TooWideError:
                batch.fail(
                    rows, f"the distribution of the class {name!r} is too wide; ask for its means alone"
                )
        return results

    def figures(self, design: Batch) -> Sequence[Mapping[str, Any]]:
        classes = design.setting("classes")
        return [class_figure(classes, StationaryState(_unlimited_crew(classes), int(design["devices"][0])))]


def _unknown_class(name: str, classes: MachineClasses) -> str:
    return f"there is no class {name!r}; choose from: {', '.join((ALL, *classes.names))}"
