"""Logs with one row an event: which events are failures, and which end belongs to which start."""

import re
from collections.abc import Collection

import numpy as np

from sojourn import InputError, Table
from sojourn_models.failure_log import kernels
from sojourn_models.failure_log.read.columns import listed
from sojourn_models.failure_log.read.window import Faults

DOWN, OTHER, UP = 1, 0, -1

# The first group that has a word of the event decides, so `fault_end` is an end. A bare `start` or `stop`
# may be said of a machine as well as of a fault, which is why `stop` is absent.
_WORDS = [
    (OTHER, "not no"),
    (UP, "end ended resolved recovered recovery restored repaired fixed clear cleared close closed"),
    (DOWN, "down fail failed failure fault outage offline unhealthy unavailable firing drain drained"),
    (UP, "up online ok healthy available resume resumed"),
    (DOWN, "start started begin open opened"),
]


def kinds_of(table: Table, column: str, down: Collection[str], up: Collection[str]) -> np.ndarray:
    """DOWN, UP or OTHER for each row. Only where the user names the events may there be others."""
    codes, names = table.labels(column)
    if bool(down) != bool(up):
        raise InputError("give --down and --up together")
    if down:
        named = {name.strip().casefold(): kind for kind, each in ((DOWN, down), (UP, up)) for name in each}
        if absent := sorted(named.keys() - {name.casefold() for name in names}):
            raise InputError(f"no event is {listed(absent)}; the log has {listed(names)}")
        return np.array([named.get(name.casefold(), OTHER) for name in names])[codes]
    kinds = np.array([_kind(name) for name in names])[codes]
    if (unknown := kinds == OTHER).any():
        raise InputError(
            f"cannot tell whether the event {names[codes[unknown.argmax()]]!r:.60} starts or ends an outage. "
            f"Name the events that do with --down and --up; the log has {listed(names)}",
            line=int(table.lines[unknown.argmax()]),
        )
    return kinds


def _kind(event: str) -> int:
    words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", event)}
    return next((kind for kind, group in _WORDS if words.intersection(group.split())), OTHER)


def pair_events(node: np.ndarray, time: np.ndarray, kind: np.ndarray) -> tuple[Faults, int]:
    """The faults, and the number of ends that closed none.

    Where a machine's starts and ends balance, as brackets do, it is down while any fault is open.
    Where they do not, as with repeated alerts, it is down from a start to the next end.
    """
    if time[0] > time[-1]:
        node, time, kind = node[::-1], time[::-1], kind[::-1]
    if (time[1:] < time[:-1]).any():
        order = np.argsort(time, kind="stable")
        node, time, kind = node[order], time[order], kind[order]
    node, time, starts = np.ascontiguousarray(node), np.ascontiguousarray(time), kind == DOWN
    end, stray_ends = kernels.pair(node, time, starts, node.max() + 1)
    was_open = ~starts & ~np.isnan(end)
    rows = np.concatenate([np.flatnonzero(was_open), np.flatnonzero(starts)])
    start = time[rows]
    start[: np.count_nonzero(was_open)] = -np.inf
    return Faults(node[rows], start, end[rows]), stray_ends
