"""The parameters and outputs of `staged_checking`."""

from dataclasses import replace
from typing import Any

from sojourn import Output, Parameter
from sojourn_models.outputs.accuracy import Numbers, optional
from sojourn_models.parameters import DEADLINE, FAILURE_RATE, PROBABILITY, RUNS, SEED
from sojourn_models.staged_checking.plan import MAX_CV, load_plan
from sojourn_models.staged_checking.schemes import SCHEMES

MAX_STAGES = 10**12
# A mean is an exponential, whose exponent of up to 700 magnifies the rounding.
_RTOL = 1e-12


def _plan_error(values: Any, numbers: Numbers) -> Any:
    """A plan may sum a million rows, or integrate a distribution by quadrature."""
    return 0.0 if optional(numbers, "plan", None) is None else 1e-8 * values


def _cv(name: str, meaning: str, label: str) -> Parameter:
    return Parameter(
        name, f"Coefficient of variation of {meaning}", label=label, default=0.0, at_least=0, at_most=MAX_CV
    )


PARAMETERS = (
    Parameter(
        "scheme",
        "Three runs and a vote, two runs compared, or one run and a checkpoint",
        label="scheme",
        type=str,
        choices=SCHEMES,
        default="vote",
        example="vote",
    ),
    Parameter(
        "work",
        "Mean length of one run of the whole job",
        label="job length",
        unit="time",
        default=None,
        above=0,
        example=40,
    ),
    Parameter(
        "stages",
        "Number of equal stages, each with its own check",
        label="stages",
        type=int,
        default=None,
        at_least=1,
        at_most=MAX_STAGES,
        example=[5, 10, 20, 40, 80],
    ),
    Parameter(
        "plan",
        "Unequal stages: a table of work, fault_rate, failure_rate and perhaps work_cv",
        label="stage plan",
        default=None,
        load=load_plan,
    ),
    Parameter(
        "fault_rate",
        "Silent faults of one machine",
        label="silent fault rate",
        unit="1/time",
        default=0.0,
        at_least=0,
        example=[0.02, 0.05],
    ),
    replace(FAILURE_RATE, meaning="Hard failures of one machine", default=0.0),
    Parameter(
        "machines",
        "Machines that the job needs; both rates grow with it",
        label="machines",
        type=int,
        default=1,
        at_least=1,
    ),
    Parameter(
        "check_time",
        "Mean length of a check, with saving",
        label="check time",
        unit="time",
        at_least=0,
        example=0.2,
    ),
    Parameter(
        "repair_time",
        "Mean repair after a hard failure",
        label="repair time",
        unit="time",
        default=0.0,
        at_least=0,
    ),
    Parameter(
        "reload_time",
        "Time to load a checkpoint; that scheme only",
        label="reload time",
        unit="time",
        default=0.0,
        at_least=0,
    ),
    _cv("work_cv", "the whole work, or of each stage of a plan", "work CV"),
    _cv("check_cv", "a check", "check time CV"),
    _cv("repair_cv", "a repair", "repair time CV"),
    Parameter(
        "work_law",
        "Distribution of the work where it varies",
        label="work distribution",
        type=str,
        choices=("gamma", "inverse_gaussian"),
        default="gamma",
    ),
    DEADLINE,
    PROBABILITY,
    Parameter(
        "solver",
        "How the answer is found",
        label="solver",
        type=str,
        choices=("exact", "simulate"),
        default="exact",
    ),
    RUNS,
    SEED,
)

_INTERVAL_INPUTS = ("check_time", "failure_rate", "machines")
_EFFICIENCY_INPUTS = (
    *_INTERVAL_INPUTS,
    *("work", "fault_rate", "repair_time", "reload_time", "work_cv", "check_cv", "repair_cv", "work_law"),
)


def _estimate_outputs(rule: str, whose: str) -> tuple[Output, ...]:
    return (
        Output(
            f"{rule}_stages",
            f"Work over {whose} interval, at least 1",
            label=f"stages by {whose} rule",
            depends_on=(*_INTERVAL_INPUTS, "work"),
        ),
        Output(
            f"{rule}_interval",
            f"{whose} estimate of the best work between checkpoints",
            label=f"interval by {whose} rule",
            unit="time",
            depends_on=_INTERVAL_INPUTS,
            cheap=False,
        ),
        Output(
            f"{rule}_efficiency",
            f"Exact efficiency of checkpoints at the whole number nearest {rule}_stages",
            label=f"efficiency by {whose} rule",
            percent=True,
            depends_on=_EFFICIENCY_INPUTS,
            cheap=False,
            rtol=_RTOL,
        ),
    )


YOUNG_DALY_OUTPUTS = (*_estimate_outputs("young", "Young's"), *_estimate_outputs("daly", "Daly's"))

OUTPUTS = (
    Output(
        "mean_time",
        "Mean completion time",
        label="mean completion time",
        unit="time",
        error=True,
        deviation="std_time",
        rtol=_RTOL,
        atol=_plan_error,
    ),
    Output(
        "std_time",
        "Standard deviation of the completion time",
        label="standard deviation of the completion time",
        unit="time",
        error=True,
        rtol=1e-10,
        atol=_plan_error,
    ),
    Output(
        "efficiency",
        "Work over mean_time",
        label="efficiency",
        percent=True,
        error=True,
        rtol=_RTOL,
        atol=_plan_error,
    ),
    Output(
        "stage_length",
        "Mean work in a stage",
        label="stage length",
        unit="time",
        depends_on=("work", "stages", "plan"),
    ),
    Output(
        "miss_probability",
        "Probability of ending after the deadline",
        label="risk of missing the deadline",
        percent=True,
        questions=("deadline",),
        error=True,
    ),
    Output(
        "time_quantile",
        "Least time that is met with the probability",
        label="assured completion time",
        unit="time",
        questions=("probability",),
        cheap=False,
        error=True,
        rtol=1e-11,
    ),
    *YOUNG_DALY_OUTPUTS,
)
