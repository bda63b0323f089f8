"""`fit`: from a log to estimates, spares and a backtest."""

import warnings
from collections.abc import Collection, Mapping
from os import PathLike
from typing import Any

from sojourn import InputError, InputFile, SojournWarning
from sojourn_models.failure_log.estimate import diagnostics
from sojourn_models.failure_log.estimate.backtest import PROBABILITIES, backtest_spares
from sojourn_models.failure_log.result import Fit
from sojourn_models.fleet.log.fitted_model import FittedModel
from sojourn_models.fleet.log.log_warnings import check_log
from sojourn_models.fleet.log.rates import outages_per_moment, why_not_estimable
from sojourn_models.fleet.log.reading.log import FailureLog, read_log
from sojourn_models.fleet.log.reading.times import seconds_in

MTTR_NOTE = "Logged outages include waiting for staff and parts, so mttr overstates hands-on repair time."


def fit(
    log: str | PathLike[str] | InputFile,
    machines: int,
    *,
    node: str | None = None,
    start: str | None = None,
    end: str | None = None,
    duration: str | None = None,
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
    """Estimate a fleet's failure and repair rates from its log, and backtest the spares that they imply.

    This is the command ``sojourn fit``, and the keywords are its options.

    Parameters
    ----------
    log : str, path or sojourn.InputFile
        An export of Slurm, Zabbix, ServiceNow or Prometheus, or a table with one row an outage, an event
        or a sample. To name an encoding, a decimal mark or a sheet, pass a `sojourn.InputFile`.
    machines : int
        The size of the whole fleet, with the machines that never failed.
    node : str, optional
        The column of the machine's name. Every column that is not given is found by its usual names.
    start, end : str, optional
        In a log of outages, the columns of their start and end. A blank time is taken as censored.
        ``"Day+Hour"`` joins a date and a time of day.
    duration : str, optional
        The column of their lengths, in place of `end`.
    time, event : str, optional
        In a log of events, the columns of their time and kind.
    down, up : str or collection of str, optional
        The events that start a fault, and those that end one; rows of any other kind are filtered out.
        Give both or neither. By default, words such as "failed" and "resolved" are recognised.
    where : mapping, optional
        Keeps the rows in which each named column has the given value, or one of a list of values, in any
        letter case. A ``*`` stands for any text.
    log_unit : str, optional
        The unit of times and durations that are plain numbers, such as "h". Dates, epoch seconds and a
        column with its unit in the header need none.
    date_order : {"dmy", "mdy", "ymd"}, optional
        How to read dates such as 03/04/2025. It is needed only where the log leaves that ambiguous.
    since, until : str, float, date or datetime, optional
        The observation window, written as the log writes its times. By default it runs from the first
        event to the last.
    probability : float, default 0.99
        The share of the time that the spares must cover.
    time_unit : str, default "h"
        The unit of the estimated times and rates.

    Returns
    -------
    Fit
        The estimates with their 95% confidence intervals, the spares and the backtest.

    Raises
    ------
    sojourn.InputError
        If the log cannot be read, or has fewer than 5 outages that start and end in the window.

    Warns
    -----
    sojourn.SojournWarning
        For each reason not to trust the fit, such as a short log or halves that disagree. `Fit.warnings`
        holds these too.

    Examples
    --------
    >>> from sojourn_models.failure_log import fit
    >>> log = "studies/data/outages.csv"
    >>> fitted = fit(log, machines=256, since="2025-01-01", until="2026-01-01")
    >>> fitted.outages, round(fitted.mtbf), round(fitted.mttr, 1), fitted.spares
    (438, 5047, 73.1, 16)

    Only the faults of some causes, in days:

    >>> gpu = fit(log, machines=256, where={"cause": ["gpu", "memory"]}, time_unit="d")
    >>> gpu.outages, round(gpu.mttr, 1)
    (292, 3.0)
    """
    if not (isinstance(probability, float) and 0 < probability < 1):
        raise InputError(f"expected a number between 0 and 1, but got {probability!r}", key="--probability")
    unit_seconds = seconds_in(time_unit, "--time-unit")
    file = log if isinstance(log, InputFile) else InputFile(log)
    keywords: dict[str, Any] = {
        "node": node,
        "start": start,
        "end": end,
        "duration": duration,
        "time": time,
        "event": event,
        "down": down,
        "up": up,
        "where": where,
        "log_unit": log_unit,
        "date_order": date_order,
        "since": since,
        "until": until,
    }
    failure_log = read_log(file, machines, **keywords)
    window = failure_log.window
    if reason := why_not_estimable(window):
        first, last = map(failure_log.time_format.format, (window.since, window.until))
        raise InputError(f"{reason} from {first} to {last}", file=file.path)
    fitted = _fit_log(failure_log, file, keywords, float(probability), time_unit, unit_seconds)
    for message in fitted.warnings:
        warnings.warn(message, SojournWarning, stacklevel=2)
    return fitted


def _log_parameter(file: InputFile, machines: int, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The `log` of a study that reads the file as this fit did."""
    options = {"encoding": file.encoding, "decimal": file.decimal, "sheet": file.sheet, **keywords}
    given = {
        key: value
        for key, value in options.items()
        if value is not None and not (isinstance(value, Collection) and len(value) == 0)
    }
    return {"file": file.path.resolve(), "machines": machines, **given}


def _fit_log(
    log: FailureLog,
    file: InputFile,
    keywords: Mapping[str, Any],
    probability: float,
    time_unit: str,
    unit_seconds: float,
) -> Fit:
    window = log.window
    model = FittedModel.from_window(window)
    burst, *burst_interval = model.match_burst()
    probabilities = sorted({probability, *PROBABILITIES})
    spares = model.spares(burst, probabilities)
    scales = {"failure_rate": unit_seconds, "mttr": 1 / unit_seconds, "repair_cv": 1.0}
    values = {name: model.estimates[name].value * scale for name, scale in scales.items()}
    intervals = {
        name: [end * scale for end in model.estimates[name].interval] for name, scale in scales.items()
    }
    backtest = backtest_spares(spares, window)
    messages = check_log(log) + diagnostics.check_backtest(backtest)
    messages += diagnostics.check_fleet_wide_outages(window)

    second_half, halves_agree = None, None
    halves = window.halves()
    if any(map(why_not_estimable, halves)):
        messages.append("one half of the window has too few outages, so the halves were not compared")
    else:
        first, second = map(FittedModel.from_window, halves)
        first_burst, _, _ = first.match_burst()
        second_half = backtest_spares(first.spares(first_burst, probabilities), second.window)
        differences = diagnostics.compare_halves(first, second, time_unit, unit_seconds)
        halves_agree = not differences
        messages += diagnostics.check_second_half(second_half, *halves) + differences

    modelled, needed = spares[probability][1], window.spares_needed(probability)
    return Fit(
        outages=len(window.start),
        **values,
        burst=burst,
        spares=min(max(modelled, needed), window.machines),
        spares_decided_by="record" if needed > modelled else "model",
        incident_size=min(outages_per_moment(window), burst),
        intervals=intervals | {"burst": burst_interval},
        mtbf=1 / values["failure_rate"],
        machines=window.machines,
        probability=probability,
        time_unit=time_unit,
        log=str(file.path),
        format=log.format,
        columns=log.columns,
        window={
            "since": log.time_format.format(window.since),
            "until": log.time_format.format(window.until),
            "length": window.length / unit_seconds,
        },
        counts=log.counts,
        dropped=log.dropped,
        backtest=backtest,
        second_half=second_half,
        halves_agree=halves_agree,
        notes=[MTTR_NOTE, *log.notes],
        warnings=messages,
        _failure_log=log,
        _log_parameter=_log_parameter(file, window.machines, keywords),
    )
