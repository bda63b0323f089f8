"""Small logs whose answers can be worked out by hand."""

from datetime import datetime, timedelta

import pytest

HEADER = ["node", "start", "end"]
# Six outages of 30 hours in all, from hour 0 to hour 500.
OUTAGES = [["a", 0, 4], ["b", 2, 12], ["c", 100, 101], ["a", 200, 205], ["b", 330, 337], ["d", 497, 500]]
ORIGIN = datetime(2025, 3, 4, 9, 30)


def dated(spell, outages=OUTAGES):
    return [[node, *(spell(ORIGIN + timedelta(hours=hour)) for hour in hours)] for node, *hours in outages]


def as_events(outages, down="down", up="up"):
    events = [
        [node, time, kind] for node, *times in outages for time, kind in zip(times, (down, up), strict=True)
    ]
    return [["host", "time", "event"], *sorted(events, key=lambda event: event[1])]


def assert_plain_answer(found):
    assert (found.outages, found.window["length"]) == (6, pytest.approx(500))
    assert found.mttr == pytest.approx(5)
    assert found.failure_rate == pytest.approx(6 / (10 * 500 - 30))
