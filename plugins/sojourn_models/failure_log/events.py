"""Logs with one row an event: which events are failures, and which end belongs to which start."""

import re
from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sojourn import InputError
from sojourn_models.failure_log.columns import listed
from sojourn_models.failure_log.outages import Faults

if TYPE_CHECKING:
    from sojourn.files import Table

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


def kinds_of(table: "Table", column: str, down: Collection[str], up: Collection[str]) -> np.ndarray:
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
    order = np.argsort(time, kind="stable")
    # NumPy sorts 16-bit keys in linear time.
    order = order[np.argsort(node[order].astype(np.min_scalar_type(node.max())), kind="stable")]
    node, time, kind = node[order], time[order], kind[order]
    kind = _order_ties(node, time, kind)

    starts, ends = pd.Series(kind == DOWN).groupby(node), pd.Series(kind == UP).groupby(node)
    leading = starts.cumsum().to_numpy() == 0
    trailing = (kind == DOWN) & (ends.cumsum() == ends.transform("sum")).to_numpy()
    inner = ~leading & ~trailing
    depth = pd.Series(kind * inner).groupby(node).cumsum().groupby(node)
    balanced = ((depth.transform("min") >= 0) & (depth.transform("last") == 0)).to_numpy()

    # The union of brackets is the same however they are paired, so the n-th start takes the n-th end.
    start = np.where(kind == DOWN, time, -np.inf)
    end = np.where(kind == UP, time, np.nan)
    end = pd.Series(end).groupby(node).bfill().fillna(np.inf).to_numpy(copy=True)
    end[inner & balanced & (kind == DOWN)] = time[inner & balanced & (kind == UP)]

    is_first = np.append(True, node[1:] != node[:-1])
    closes_nothing = (kind == UP) & ~is_first & (np.roll(kind, 1) == UP) & ~(inner & balanced)
    return Faults(node, start, end)[(kind == DOWN) | is_first], int(closes_nothing.sum())


def _order_ties(node: np.ndarray, time: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """Where a machine's start and end share an instant, let its events alternate in any order of rows."""
    kind = kind.copy()
    same_node = node[1:] == node[:-1]
    for row in np.flatnonzero(same_node & (time[1:] == time[:-1]) & (kind[1:] != kind[:-1])):
        before = kind[row - 1] if row and same_node[row - 1] else UP
        if kind[row] == before != kind[row + 1]:
            kind[row], kind[row + 1] = kind[row + 1], kind[row]
    return kind
