"""Parameters that mean the same in every model. Adapt one with `dataclasses.replace`."""

import math

from sojourn import Parameter

FAILURE_RATE = Parameter(
    "failure_rate",
    "Failures of one working machine",
    label="failure rate",
    unit="1/time",
    at_least=0,
    reciprocal="mtbf",
    reciprocal_label="MTBF",
)
REPAIR_RATE = Parameter(
    "repair_rate",
    "Repairs by one busy device",
    label="repair rate",
    unit="1/time",
    above=0,
    reciprocal="mttr",
    reciprocal_label="MTTR",
)
TIME = Parameter(
    "time",
    "Time from the start; infinity is the stationary state",
    label="time",
    unit="time",
    default=math.inf,
    at_least=0,
    infinite=True,
    question=True,
)
LEVEL = Parameter(
    "level", "The count that a probability is asked about", label="level", type=int, at_least=0, question=True
)
ORDER = Parameter("order", "Order of a moment", label="moment order", type=int, at_least=0, question=True)
PROBABILITY = Parameter(
    "probability",
    "Confidence of a quantile",
    label="confidence",
    percent=True,
    default=0.99,
    above=0,
    below=1,
    question=True,
)
DEADLINE = Parameter(
    "deadline", "Time by which the job must end", label="deadline", unit="time", at_least=0, question=True
)
RUNS = Parameter(
    "runs",
    "Number of simulated runs",
    label="simulated runs",
    type=int,
    default=10_000,
    at_least=2,
    at_most=10**8,
)
SEED = Parameter("seed", "Seed of the simulation", label="seed", type=int, default=0, at_least=0)
