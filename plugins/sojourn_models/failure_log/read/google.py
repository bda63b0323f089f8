"""The table `machine_events` of Google's 2011 cluster trace, which has no header."""

import io
import re
from typing import Any

import pandas as pd

from sojourn import InputError, InputFile
from sojourn_models.failure_log.read.exports import head

_COLUMNS = ["time", "machine", "event", "platform", "cpus", "memory"]
_ROW = re.compile(r"\d+,\d+,[012],(?:[\w+/]{43}=)?,[\d.]*,[\d.]*")
_ADDED, _REMOVED, _UPDATED = 0, 1, 2


def recognizes(file: InputFile) -> bool:
    return bool(_ROW.fullmatch(head(file).partition("\n")[0].strip()))


def read(file: InputFile) -> dict[str, Any]:
    """A machine is down from its removal until it is added again. It is not down before it first joins."""
    text = file.text()
    lines = [number for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and not _ROW.fullmatch(line.strip()):
            raise InputError(f"expected the six columns {', '.join(_COLUMNS)}", line=number)
    events = pd.read_csv(io.StringIO(text), names=_COLUMNS).set_axis(lines).sort_values("time", kind="stable")
    joins = (events.event == _ADDED) & ~events.machine.duplicated()
    updates = events.event == _UPDATED
    kept = events[~joins & ~updates]
    return {
        "columns": kept.assign(event=kept.event.map({_ADDED: "up", _REMOVED: "down"})),
        "lines": kept.index,
        "unit": "us",
        "dropped": {"a machine joins the cluster": joins.sum(), "a change of capacity": updates.sum()},
    }
