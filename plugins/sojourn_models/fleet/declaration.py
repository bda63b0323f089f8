"""The parameters and outputs that the repair models share."""

import math
from dataclasses import replace
from functools import partial

from sojourn import Output, Parameter
from sojourn_models.fleet import accuracy
from sojourn_models.fleet.log.parameter import LOG
from sojourn_models.parameters import FAILURE_RATE, LEVEL, ORDER, PROBABILITY, REPAIR_RATE, RUNS, SEED, TIME

MAX_MACHINES = 10**7

PARAMETERS = (
    Parameter(
        "machines",
        "Machines in the fleet, spares included",
        label="machines",
        type=int,
        unit="machines",
        at_least=1,
        at_most=MAX_MACHINES,
        example=[100, 400, 1000],
    ),
    Parameter(
        "devices",
        "Repair devices, each serving one machine at a time",
        label="repair devices",
        type=int,
        unit="devices",
        at_least=1,
        at_most=10**12,
        example=[5, 10, 20, 40, 80],
    ),
    replace(FAILURE_RATE, at_most=1e50, example=0.024),
    replace(REPAIR_RATE, at_most=1e50, example=0.7),
    LOG,
    Parameter(
        "switch_rate",
        "Returns to service by one repaired machine; infinity is at once",
        label="switching rate",
        unit="1/time",
        default=math.inf,
        above=0,
        infinite=True,
    ),
    Parameter(
        "burst",
        "Mean number of machines that one incident takes down",
        label="burst size",
        default=1.0,
        at_least=1,
        at_most=1e6,
    ),
    Parameter(
        "repair_cv",
        "Coefficient of variation of a repair: 0 is fixed, 1 exponential, anything else gamma",
        label="repair time CV",
        default=1.0,
        at_least=0,
        at_most=100,
    ),
    Parameter(
        "failed_at_start",
        "Machines failed at time 0",
        label="machines down at the start",
        type=int,
        unit="machines",
        default=0,
        at_least=0,
    ),
    Parameter(
        "switching_at_start",
        "Machines switching at time 0",
        label="machines switching at the start",
        type=int,
        unit="machines",
        default=0,
        at_least=0,
    ),
    TIME,
    replace(
        LEVEL, meaning="The number of failed machines that a probability is asked about", unit="machines"
    ),
    ORDER,
    replace(PROBABILITY, meaning="Share of the time for which the spares must suffice"),
    Parameter(
        "solver",
        "The Markov chain, the papers' approximation, a simulation, or the log itself",
        label="solver",
        type=str,
        default="exact",
        choices=("exact", "closed_form", "simulate", "replay"),
    ),
    RUNS,
    SEED,
)

# What outputs depend on, besides their questions.
LOAD_INPUTS = ("machines", "failure_rate", "repair_rate")
STATIONARY_INPUTS = (
    *LOAD_INPUTS,
    "devices",
    "switch_rate",
    "burst",
    "repair_cv",
    "solver",
    "runs",
    "seed",
    "log",
)
TRANSIENT_INPUTS = (*STATIONARY_INPUTS, "failed_at_start", "switching_at_start")

_at_time = partial(Output, questions=("time",), depends_on=TRANSIENT_INPUTS, error=True)
_mean = partial(_at_time, atol=accuracy.mean_error)
_probability = partial(_at_time, questions=("time", "level"), atol=accuracy.probability_error)
_moment = partial(_at_time, questions=("time", "order"), atol=accuracy.moment_error)

OUTPUTS = (
    _mean("availability", "Mean share of machines working", label="availability", percent=True),
    _mean(
        "mean_failed",
        "Mean number failed",
        label="machines down on average",
        unit="machines",
        variance="var_failed",
    ),
    _at_time(
        "var_failed",
        "Variance of the number failed",
        label="variance of the number down",
        unit="machines^2",
        atol=accuracy.moment_error,
    ),
    _mean("mean_working", "Mean number working", label="machines working on average", unit="machines"),
    _mean(
        "mean_switching",
        "Mean number switching back into service",
        label="machines switching on average",
        unit="machines",
    ),
    _mean("mean_busy", "Mean number of devices busy", label="devices busy on average", unit="devices"),
    _mean("occupancy", "Mean share of devices busy", label="device occupancy", percent=True),
    _at_time(
        "spares",
        "Machines to hold in reserve: the least s with P(failed <= s) >= probability",
        label="spares",
        provision=True,
        type=int,
        unit="machines",
        questions=("time", "probability"),
    ),
    _probability(
        "prob_level",
        "Probability that exactly `level` are failed",
        label="probability of exactly that level",
        percent=True,
    ),
    _probability(
        "prob_exceed",
        "Probability that more than `level` are failed",
        label="probability of exceeding the level",
        percent=True,
    ),
    _moment("raw_moment", "Moment of the number failed", label="raw moment"),
    _moment(
        "central_moment",
        "Moment of the number failed about its mean",
        label="central moment",
        atol=accuracy.central_moment_error,
    ),
    Output(
        "mean_downtime",
        "Stationary mean length of an outage, waiting and switching included",
        label="mean length of an outage",
        unit="time",
        depends_on=STATIONARY_INPUTS,
        error=True,
        rtol=1e-9,
    ),
    Output(
        "high_capacity",
        "Whether the devices outnumber the machines under repair, on average",
        label="high repair capacity",
        type=bool,
        depends_on=(*LOAD_INPUTS, "devices", "switch_rate"),
    ),
    Output(
        "recovery_time",
        "Mean time from the start until no failed machine waits for a device",
        label="mean recovery time",
        unit="time",
        depends_on=TRANSIENT_INPUTS,
        cheap=False,
        error=True,
        rtol=1e-9,
    ),
    Output(
        "transition_time",
        "The paper's estimate of the time to clear the queue",
        label="estimated transition time",
        unit="time",
        depends_on=(*LOAD_INPUTS, "devices", "failed_at_start"),
        cheap=False,
        atol=accuracy.transition_time_error,
    ),
)
