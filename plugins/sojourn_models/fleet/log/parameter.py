"""The parameter `log`, which any model of a fleet may declare."""

from typing import Any

from sojourn import Parameter, Preview
from sojourn_models.fleet.log.logged_fleet import LoggedFleet

_COLUMNS = ("node", "start", "end", "duration", "time", "event")
_ROWS = ("down", "up", "where")
_TIMES = ("log_unit", "date_order", "since", "until", "time_unit")


def _load(source: Any, time_unit: str, /, **keywords: Any) -> LoggedFleet:
    # Reading imports pandas and numba, which a declaration must not wait for.
    from sojourn_models.fleet.log.loading import load_log

    return load_log(source, time_unit, keywords)


def _preview(file: Any, time_unit: str, /, **keywords: Any) -> Preview:
    from sojourn_models.fleet.log.preview import preview_log

    return preview_log(file, time_unit, keywords)


LOG = Parameter(
    "log",
    "A log of outages, {file: ..., machines: ...}, which gives the rates and sizes that are left out",
    label="outage log",
    default=None,
    load=_load,
    preview=_preview,
    # Those of `fit`.
    keywords=("machines", *_COLUMNS, *_ROWS, *_TIMES, "probability"),
    supplies=("machines", "failure_rate", "repair_rate", "burst", "incident_size"),
)
