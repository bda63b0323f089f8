"""Logs with one row an event: which events are failures, and which end belongs to which start."""

import re
from collections.abc import Collection

import numpy as np

from sojourn import InputError
from sojourn_models.fleet.log.faults import Faults
from sojourn_models.fleet.log.reading.column_table import LogTable, line_of
from sojourn_models.fleet.log.reading.columns import quoted_list
from sojourn_models.numerics.compiling import kernel

DOWN, OTHER, UP = 1, 0, -1

# The first group that has a word of the event decides, so `fault_end` is an end. A bare `start` or `stop`
# may be said of a machine as well as of a fault, which is why `stop` is absent.
_KEYWORDS = [
    (OTHER, "not no"),
    (UP, "end ended resolved recovered recovery restored repaired fixed clear cleared close closed"),
    (DOWN, "down fail failed failure fault outage offline unhealthy unavailable firing drain drained"),
    (UP, "up online ok healthy available resume resumed"),
    (DOWN, "start started begin open opened"),
]


def classify_events(table: LogTable, column: str, down: Collection[str], up: Collection[str]) -> np.ndarray:
    """DOWN, UP or OTHER for each row. Only where the user names the events may there be others."""
    codes, names = table.labels(column)
    if bool(down) != bool(up):
        raise InputError("give --down and --up together")
    if down:
        named = {name.strip().casefold(): DOWN for name in down}
        named |= {name.strip().casefold(): UP for name in up}
        if absent := sorted(named.keys() - {name.casefold() for name in names}):
            raise InputError(f"no event is {quoted_list(absent)}; the log has {quoted_list(names)}")
        return np.array([named.get(name.casefold(), OTHER) for name in names])[codes]
    kinds = np.array([_classify(name) for name in names])[codes]
    if (unknown := kinds == OTHER).any():
        raise InputError(
            f"cannot tell whether the event {names[codes[unknown.argmax()]]!r:.60} starts or ends an outage. "
            f"Name the events that do with --down and --up; the log has {quoted_list(names)}",
            line=line_of(table, unknown.argmax()),
        )
    return kinds


def _classify(event: str) -> int:
    words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", event)}
    return next((kind for kind, group in _KEYWORDS if words.intersection(group.split())), OTHER)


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
    node, time, is_start = np.ascontiguousarray(node), np.ascontiguousarray(time), kind == DOWN
    nodes = node.max() + 1
    _alternate_simultaneous(node, time, is_start, nodes)
    end, unmatched_ends = _match_ends(node, time, is_start, _is_balanced(node, is_start, nodes))
    open_at_start = ~is_start & ~np.isnan(end)
    rows = np.concatenate([np.flatnonzero(open_at_start), np.flatnonzero(is_start)])
    start = time[rows]
    start[: np.count_nonzero(open_at_start)] = -np.inf
    return Faults(node[rows], start, end[rows]), unmatched_ends


@kernel
def _alternate_simultaneous(node: np.ndarray, time: np.ndarray, is_start: np.ndarray, nodes: int) -> None:
    """Reorder, in place, a start and an end at one instant so that a machine's events alternate."""
    latest = np.full(nodes, -1)
    was_start = np.zeros(nodes, np.bool_)  # of the event before the latest
    for event, machine in enumerate(node):
        previous = latest[machine]
        if previous >= 0:
            if time[previous] == time[event] and is_start[previous] == was_start[machine]:
                is_start[previous], is_start[event] = is_start[event], is_start[previous]
            was_start[machine] = is_start[previous]
        latest[machine] = event


@kernel
def _is_balanced(node: np.ndarray, is_start: np.ndarray, nodes: int) -> np.ndarray:
    """For each machine, whether its events nest like brackets from its first start to its last end."""
    depth = np.zeros(nodes, np.int64)
    has_started, has_extra_end = np.zeros(nodes, np.bool_), np.zeros(nodes, np.bool_)
    balanced = np.ones(nodes, np.bool_)
    for event, machine in enumerate(node):
        if is_start[event]:
            has_started[machine] = True
            depth[machine] += 1
        elif has_started[machine]:
            depth[machine] -= 1
            has_extra_end[machine] = has_extra_end[machine] or depth[machine] < 0
            balanced[machine] = depth[machine] == 0 and not has_extra_end[machine]
    return balanced


@kernel
def _match_ends(
    node: np.ndarray, time: np.ndarray, is_start: np.ndarray, balanced: np.ndarray
) -> tuple[np.ndarray, int]:
    """For each event that stands for a fault, that fault's end; and the number of ends that closed none.

    A machine's first event may be an end, which stands for a fault that was open when the log began.
    """
    end, unmatched_ends = np.full(len(node), np.nan), 0
    depth = np.zeros(len(balanced), np.int64)
    opener = np.full(len(balanced), -1)  # the event that opened each machine's latest outage
    for event, machine in enumerate(node):
        if is_start[event]:
            # A fault within another gets no length, since only their union counts.
            end[event] = time[event] if depth[machine] else np.inf
            opener[machine] = opener[machine] if depth[machine] else event
            depth[machine] += 1
        elif depth[machine]:
            depth[machine] = depth[machine] - 1 if balanced[machine] else 0
            end[opener[machine]] = np.inf if depth[machine] else time[event]
        elif opener[machine] < 0:
            opener[machine], end[event] = event, time[event]
        else:
            unmatched_ends += 1
    return end, unmatched_ends
