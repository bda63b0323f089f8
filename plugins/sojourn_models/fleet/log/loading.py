"""From a study's `log: {file: ..., machines: ...}` to a `LoggedFleet`."""

import math
import re
import warnings
from collections.abc import Mapping
from typing import Any

from sojourn import InputError, InputFile, SojournWarning
from sojourn_models.fleet.log.fitted_model import FittedModel
from sojourn_models.fleet.log.log_warnings import check_log
from sojourn_models.fleet.log.logged_fleet import LoggedFleet, Outages
from sojourn_models.fleet.log.rates import outages_per_moment, why_not_estimable
from sojourn_models.fleet.log.reading.log import FailureLog, read_log
from sojourn_models.fleet.log.reading.times import seconds_in
from sojourn_models.fleet.log.window import ObservationWindow

_EXAMPLE = "{file: outages.csv, machines: 256}"
_FLAG = re.compile(r"(?<![\w'\"-])--([a-z]+(?:-[a-z]+)*)")


def load_log(source: Any, time_unit: str, keywords: Mapping[str, Any]) -> LoggedFleet:
    if not isinstance(source, InputFile):
        raise InputError(f"must name a file and the size of its fleet, as in {_EXAMPLE}")
    if keywords.get("machines") is None:
        raise InputError(
            f"a log lacks the machines that never failed, so give the size of its fleet, as in {_EXAMPLE}"
        )
    options = reading_options(keywords)
    try:
        log = read_log(source, **options)
        fleet = fleet_of(log, time_unit)
    except InputError as error:
        message, key = without_flags(error.message), error.key and without_flags(error.key)
        raise InputError(message, file=error.file or source.path, line=error.line, key=key) from None
    # A study has no table of counts, as `fit` does.
    left_out = [
        f"left out {count:,} row{'s' * (count != 1)}: {why}" for why, count in log.not_outages.items()
    ]
    for message in left_out + check_log(log):
        warnings.warn(f"{source.path.name}: {without_flags(message)}", SojournWarning, stacklevel=2)
    return fleet


def reading_options(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """A study's keywords as `read_log` takes them."""
    options = {key: _checked(key, value) for key, value in keywords.items() if value is not None}
    # The rates are in the study's unit, whichever unit `fit` would have shown them in.
    options.pop("time_unit", None)
    return options


def fleet_of(log: FailureLog, time_unit: str) -> LoggedFleet:
    return logged_fleet(log.window, seconds_in(time_unit), _why_not_estimable(log))


def logged_fleet(window: ObservationWindow, unit_seconds: float, not_estimable: str | None) -> LoggedFleet:
    model = FittedModel.from_window(window)
    failure_rate, mttr = (model.estimates[name].value for name in ("failure_rate", "mttr"))
    if not (0 < mttr < math.inf and failure_rate < math.inf):
        raise InputError(str(not_estimable))
    outages = Outages.cut(window.node, window.start, window.end, window.since, window.until)
    return LoggedFleet(
        machines=window.machines,
        failure_rate=failure_rate * unit_seconds,
        repair_rate=unit_seconds / mttr,
        burst=1.0 if not_estimable else model.match_burst()[0],
        outages_per_moment=outages_per_moment(window),
        outages=outages,
        ample_devices=outages.ample_devices(),
        unit_seconds=unit_seconds,
        why_not_estimable=not_estimable,
    )


def _why_not_estimable(log: FailureLog) -> str | None:
    first, last = map(log.time_format.format, (log.window.since, log.window.until))
    reason = why_not_estimable(log.window)
    return reason and f"{reason} from {first} to {last}"


def _checked(key: str, value: Any) -> Any:
    """A keyword's value as `read_log` takes it. YAML makes numbers of names such as 1."""
    if key == "probability":
        raise InputError("it does not bear on the log; give it beside log, under parameters", key=key)
    if key in ("machines", "since", "until"):
        return value
    if key == "where":
        if not isinstance(value, Mapping):
            raise InputError(f"must be a mapping, such as {{cause: gpu}}, but is {value!r:.80}", key=key)
        return {str(column): wanted for column, wanted in value.items()}
    if key in ("down", "up") and isinstance(value, list | tuple | set):
        return [str(event) for event in value]
    if not isinstance(value, str | int):
        raise InputError(f"must be a text, but is {value!r:.80}", key=key)
    return str(value)


def without_flags(text: str) -> str:
    """The reader's messages name the flags of `sojourn fit`, and a study has keys: `log.log_unit`."""
    return _FLAG.sub(lambda flag: "log." + flag[1].replace("-", "_"), text)
