"""The parameters and outputs of `training_job`."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

from sojourn import Output, Parameter
from sojourn_models.fleet.declaration import MAX_MACHINES
from sojourn_models.fleet.log.logged_fleet import LoggedFleet
from sojourn_models.fleet.log.parameter import LOG
from sojourn_models.parameters import DEADLINE, FAILURE_RATE, PROBABILITY, REPAIR_RATE, RUNS, SEED


class JobLog(LoggedFleet):
    """A log that supplies `incident_size` uncapped, since the cap is the `burst` of each point."""

    @property
    def incident_size(self) -> float:
        return self.outages_per_moment


def _load_log(source: Any, time_unit: str, /, **keywords: Any) -> JobLog:
    assert LOG.load is not None
    return JobLog(**vars(LOG.load(source, time_unit, **keywords)))


_machines = partial(Parameter, type=int, unit="machines", at_most=MAX_MACHINES)
_duration = partial(Parameter, unit="time", at_least=0, at_most=1e50)
_price = partial(Parameter, unit="money/time", default=0.0, at_least=0)

PARAMETERS = (
    _machines(
        "job_machines",
        "Machines that the job runs on at full size",
        label="machines in the job",
        at_least=1,
        example=2048,
    ),
    _machines(
        "spares",
        "Further machines in the fleet",
        label="spares",
        default=0,
        at_least=0,
        example=[32, 40, 48, 64],
    ),
    Parameter(
        "devices",
        "Repair devices, each serving one machine at a time",
        label="repair devices",
        type=int,
        unit="devices",
        default=math.inf,
        at_least=1,
        infinite=True,
    ),
    replace(FAILURE_RATE, at_most=1e50, example=0.00027),
    replace(REPAIR_RATE, at_most=1e50, example=0.02),
    replace(LOG, load=_load_log),
    Parameter(
        "burst",
        "Mean number of machines that one incident takes down",
        label="burst size",
        default=1.0,
        at_least=1,
        at_most=1e6,
    ),
    Parameter(
        "incident_size",
        "Failures that come at one moment, and so interrupt once; at most burst",
        label="incident size",
        default=1.0,
        at_least=1,
    ),
    Parameter(
        "interrupt_rate",
        "Interruptions that need no repair, for each machine in the job",
        label="rate of other interruptions",
        unit="1/time",
        default=0.0,
        at_least=0,
        at_most=1e50,
    ),
    Parameter(
        "standby_factor",
        "An idle machine's failure rate over a working one's; 0 is a cold spare",
        label="standby factor",
        default=1.0,
        at_least=0,
        at_most=1e6,
    ),
    Parameter(
        "checkpoint_interval",
        "Elapsed time of work between saves; needed unless checkpoint_time is 0 and there is no rollback",
        label="checkpoint interval",
        unit="time",
        default=None,
        above=0,
        at_most=1e50,
        example=[0.1, 0.25, 0.5, 1],
    ),
    _duration(
        "checkpoint_time", "Time for which a save stops the job", label="checkpoint time", example=0.02
    ),
    _duration(
        "checkpoint_delay",
        "Time from the end of a save until it is durable",
        label="checkpoint delay",
        default=0.0,
    ),
    _duration("detect_time", "Time to notice an interruption", label="detection time", default=0.0),
    _duration(
        "restart_time",
        "Time to start again, once the job has its machines",
        label="restart time",
        example=0.1,
    ),
    Parameter(
        "rollback",
        "Whether an interruption undoes the work since the last checkpoint",
        label="rollback",
        type=bool,
        default=True,
    ),
    Parameter(
        "slowdown",
        "Share of its speed that the job always gives up",
        label="slowdown",
        percent=True,
        default=0.0,
        at_least=0,
        below=1,
    ),
    _machines(
        "replica_size",
        "Machines in one replica of an elastic job; else the whole job",
        label="machines in a replica",
        default=None,
        at_least=1,
    ),
    Parameter(
        "min_replicas",
        "Fewest replicas that the job runs on",
        label="replicas at least",
        type=int,
        default=1,
        at_least=1,
        at_most=MAX_MACHINES,
    ),
    _price(
        "machine_cost", "Cost of each machine of the fleet, spares included", label="machine cost", example=16
    ),
    _price("device_cost", "Cost of each repair device", label="device cost"),
    Parameter(
        "work",
        "Length of a finite job, as time at full size and speed",
        label="work",
        unit="time",
        above=0,
        at_most=1e50,
    ),
    DEADLINE,
    PROBABILITY,
    Parameter(
        "solver",
        "The Markov chain, a simulation, or the log itself; auto is exact wherever it can be",
        label="solver",
        type=str,
        default="auto",
        choices=("auto", "exact", "simulate", "replay"),
    ),
    RUNS,
    SEED,
)

_SIZE = ("job_machines", "replica_size", "min_replicas")
_INTERRUPTIONS = (*_SIZE, "failure_rate", "burst", "incident_size", "interrupt_rate", "log")
_INTERVAL = (*_INTERRUPTIONS, "checkpoint_time")
_ANY_INTERVAL = (
    *_INTERVAL,
    *("spares", "devices", "repair_rate", "standby_factor"),
    *("checkpoint_delay", "detect_time", "restart_time", "rollback", "slowdown"),
    *("solver", "runs", "seed"),
)
_LONG_RUN = (*_ANY_INTERVAL, "checkpoint_interval")
_PRICES = ("machine_cost", "device_cost")

# Sums and products of positive terms. Below the absolute error, digits may be lost to underflow.
_RTOL, _UNDERFLOW = 1e-10, 1e-280
_long_run = partial(Output, depends_on=_LONG_RUN, error=True, rtol=_RTOL)
_share = partial(_long_run, atol=_UNDERFLOW)
_finite = partial(Output, depends_on=(*_LONG_RUN, "work"), error=True)
_interval = partial(Output, unit="time", depends_on=_INTERVAL, cheap=False)
_at_interval = partial(_share, depends_on=_ANY_INTERVAL, cheap=False)

OUTPUTS = (
    _share("goodput", "Useful work over elapsed time, also called ETTR", label="goodput", percent=True),
    # Early, since answers name the first outputs, and these are what a study with `work` asks for.
    _finite("mean_time", "Mean time to finish the work", label="mean completion time", unit="time"),
    _finite(
        "time_quantile",
        "Time that suffices with `probability`",
        label="completion time quantile",
        unit="time",
        questions=("probability",),
    ),
    _finite(
        "miss_probability",
        "Probability of finishing after the deadline",
        label="miss probability",
        percent=True,
        questions=("deadline",),
    ),
    _share(
        "fleet_goodput",
        "Goodput for each machine of the fleet, spares included",
        label="fleet goodput",
        percent=True,
    ),
    _share(
        "share_waiting",
        "Share of the time spent waiting for machines",
        label="waiting share",
        percent=True,
    ),
    _share(
        "share_restarting",
        "Share of the time spent detecting and restarting",
        label="restart share",
        percent=True,
    ),
    _share(
        "share_saving", "Share of the time spent on saves that lasted", label="checkpoint share", percent=True
    ),
    _share(
        "share_lost",
        "Share of the time spent on work and saves that were undone",
        label="lost-work share",
        percent=True,
    ),
    _share(
        "share_slowed",
        "Share of the time given up to the slowdown",
        label="slowdown share",
        percent=True,
    ),
    _share(
        "share_shrunk",
        "Share of the time given up by running below full size",
        label="reduced-size share",
        percent=True,
    ),
    _long_run("interruption_rate", "Interruptions of the job", label="interruption rate", unit="1/time"),
    _share("mean_failed", "Mean number failed", label="machines down on average", unit="machines"),
    Output(
        "cost_rate",
        "Cost of all machines and devices",
        label="cost",
        unit="money/time",
        depends_on=("job_machines", "spares", "devices", *_PRICES),
    ),
    _long_run(
        "cost_per_work",
        "Cost of a unit of useful time: cost_rate over goodput",
        label="cost of useful time",
        unit="money/time",
        depends_on=(*_LONG_RUN, *_PRICES),
    ),
    _interval("young_interval", "Young's estimate of the best checkpoint_interval", label="Young's interval"),
    _interval("daly_interval", "Daly's estimate of the best checkpoint_interval", label="Daly's interval"),
    _interval(
        "optimal_interval",
        "The checkpoint_interval of most goodput, for a rigid job with rollback",
        label="optimal interval",
        depends_on=(*_INTERVAL, "checkpoint_delay"),
        rtol=_RTOL,
    ),
    _at_interval(
        "young_goodput",
        "Goodput at young_interval, or at checkpoint_delay if that is longer",
        label="goodput at Young's interval",
        percent=True,
    ),
    _at_interval(
        "daly_goodput",
        "Goodput at daly_interval, or at checkpoint_delay if that is longer",
        label="goodput at Daly's interval",
        percent=True,
    ),
    _at_interval(
        "optimal_goodput",
        "Goodput at optimal_interval",
        label="goodput at the optimal interval",
        percent=True,
    ),
)

SHARES = (
    "goodput",
    "share_slowed",
    "share_shrunk",
    "share_saving",
    "share_lost",
    "share_restarting",
    "share_waiting",
)
# What every solver gives. The other outputs of the long run follow from goodput.
MEASURES = (*SHARES, "interruption_rate", "mean_failed")
FINITE_WORK = ("mean_time", "time_quantile", "miss_probability")
