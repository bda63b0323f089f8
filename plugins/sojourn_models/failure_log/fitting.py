"""`fit`: a log in, and estimates, spares and a backtest out."""

import numbers
import warnings
from collections.abc import Collection, Mapping
from os import PathLike
from typing import Any

import numpy as np

from sojourn import InputError, InputFile, SojournWarning
from sojourn_models.failure_log.estimate import diagnostics
from sojourn_models.failure_log.estimate.backtest import PROBABILITIES, Fitted, score
from sojourn_models.failure_log.read.log import Layout, Log, read_log
from sojourn_models.failure_log.read.times import seconds_in
from sojourn_models.failure_log.read.window import Window
from sojourn_models.failure_log.result import Fit

FEWEST_OUTAGES = 5
MOST_MACHINES = 10**8
WAITING = "Logged outages include waiting for staff and parts, so mttr overstates hands-on repair time."


def fit(
    log: str | PathLike[str] | InputFile,
    machines: int,
    *,
    node: str | None = None,
    start: str | None = None,
    end: str | None = None,
    time: str | None = None,
    event: str | None = None,
    down: str | Collection[str] = (),
    up: str | Collection[str] = (),
    where: Mapping[str, Any] | None = None,
    log_unit: str | None = None,
    date_order: str | None = None,
    since: Any = None,
    until: Any = None,
    probability: float = 0.99,
    time_unit: str = "h",
) -> Fit:
    """Estimate the rates of a fleet of `machines` from its log of outages, or of start and end events.

    The keywords are the options of `sojourn fit`. `where` maps a column to a value or a list of values.
    To name an encoding, a decimal mark or a sheet, pass the log as a `sojourn.InputFile`.
    Bad input raises `sojourn.InputError`, and a doubt about the answer is a `sojourn.SojournWarning`.
    """
    _check(machines, probability)
    unit = seconds_in(time_unit, "--time-unit")
    file = log if isinstance(log, InputFile) else InputFile(log)
    named = {"node": node, "start": start, "end": end, "time": time, "event": event}
    layout = Layout(
        columns={role: name for role, name in named.items() if name is not None},
        where=where or {},
        down=[down] if isinstance(down, str) else down,
        up=[up] if isinstance(up, str) else up,
        log_unit=log_unit,
        date_order=date_order,
    )
    try:
        read = read_log(file, layout, int(machines), since, until)
        if reason := _why_unfit(read.window):
            window = f"from {read.clock.show(read.window.since)} to {read.clock.show(read.window.until)}"
            raise InputError(f"{reason} {window}")
    except InputError as error:
        error.file = error.file or file.path
        raise
    found = _fit(read, file, float(probability), time_unit, unit)
    for doubt in found.warnings:
        warnings.warn(doubt, SojournWarning, stacklevel=2)
    return found


def _check(machines: Any, probability: Any) -> None:
    if not (isinstance(machines, numbers.Real) and 1 <= machines <= MOST_MACHINES and machines % 1 == 0):  # type: ignore[operator]
        raise InputError(
            f"expected a whole number from 1 to {MOST_MACHINES:,}, but got {machines!r}", key="--machines"
        )
    if not (isinstance(probability, float) and 0 < probability < 1):
        raise InputError(f"expected a number between 0 and 1, but got {probability!r}", key="--probability")


def _why_unfit(window: Window) -> str | None:
    whole = np.count_nonzero(window.began & window.ended)
    if whole < FEWEST_OUTAGES:
        return f"too few outages to estimate from: {FEWEST_OUTAGES} are needed, and {whole} start and end"
    if not ((window.end > window.start) & window.began & window.ended).any():
        return "the log has no true end times: every outage ends as it starts,"
    if np.count_nonzero(window.shares) < 2:
        return "the number of machines down never changes"
    return None


def _fit(log: Log, file: InputFile, probability: float, time_unit: str, unit: float) -> Fit:
    window = log.window
    whole = Fitted.to(window)
    burst, *burst_interval = whole.bursts()
    probabilities = sorted({probability, *PROBABILITIES})
    spares = whole.spares(burst, probabilities)
    scales = {"failure_rate": unit, "mttr": 1 / unit, "repair_cv": 1.0}
    values = {name: whole.estimates[name].value * scale for name, scale in scales.items()}
    intervals = {
        name: [end * scale for end in whole.estimates[name].interval] for name, scale in scales.items()
    }
    backtest = score(spares, window)
    found = diagnostics.of_log(log) + diagnostics.of_backtest(backtest)

    second_half, halves_agree = None, None
    if any(map(_why_unfit, halves := window.halves())):
        found.append("one half of the window has too few outages, so the halves were not compared")
    else:
        first, second = map(Fitted.to, halves)
        second_half = score(first.spares(first.bursts()[0], probabilities), second.window)
        differences = diagnostics.of_halves(first, second, time_unit, unit)
        halves_agree = not differences
        found += differences

    return Fit(
        outages=len(window.start),
        **values,
        burst=burst,
        spares=spares[probability][1],
        intervals=intervals | {"burst": burst_interval},
        mtbf=1 / values["failure_rate"],
        machines=window.machines,
        probability=probability,
        time_unit=time_unit,
        log=str(file.path),
        columns=log.columns,
        window={
            "since": log.clock.show(window.since),
            "until": log.clock.show(window.until),
            "length": window.length / unit,
        },
        counts=log.counts,
        backtest=backtest,
        second_half=second_half,
        halves_agree=halves_agree,
        notes=[WAITING],
        warnings=found,
        _source=log,
    )
