import random
from datetime import UTC, datetime, timedelta, timezone

import pytest

from sojourn import InputError
from sojourn.files import input_file
from tests.models.failure_log.logs import HEADER, ORIGIN, OUTAGES, as_events, assert_plain_answer, dated

SPELLINGS = [
    "%Y-%m-%d %H:%M",
    "%Y-%m-%dT%H:%M:%S.000Z",
    "%Y-%m-%d %H:%M:%S UTC",
    "%Y-%m-%d %H:%M:%S +0000",
    "%Y-%m-%d %H:%M:%S,000",
    "%Y/%m/%d %H:%M:%S",
    "%d/%m/%Y %H:%M",
    "%d-%m-%y %H:%M",
    "%a %m/%d/%y %H:%M",
    "%d.%m.%Y, %H:%M:%S",
    "%m/%d/%Y %I:%M %p",
    "%m/%d/%y %I:%M:%S%p",
    "%d %b %Y %H:%M",
    "%d/%b/%y %I:%M %p",
    "%B %d, %Y at %H:%M",
    "%a, %d %b %Y %H:%M:%S GMT",
    "%a %b %d %H:%M:%S %Y",
    "%a %b %d %H:%M:%S UTC %Y",
    "%Y%m%d%H%M%S",
    "%Y%m%dT%H%M%SZ",
]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_dates_in_their_usual_spellings(fitted, spelling):
    found = fitted([HEADER, *dated(lambda moment: moment.strftime(spelling))])
    assert_plain_answer(found)
    assert found.window["since"] == "2025-03-04 09:30:00"


def test_spellings_and_zones_may_change_from_row_to_row(fitted):
    zones = (timezone(timedelta(hours=hours)) for hours in range(-6, 6))
    assert_plain_answer(fitted([HEADER, *dated(lambda at: at.replace(tzinfo=UTC).astimezone(next(zones)))]))
    spellings = iter(SPELLINGS[:8] * 2)
    rows = [HEADER, *dated(lambda moment: moment.strftime(next(spellings)))]
    assert_plain_answer(fitted(rows, date_order="dmy"))


def test_epoch_seconds_need_no_unit_and_take_dates_for_the_window(fitted):
    rows = dated(lambda moment: int(moment.replace(tzinfo=UTC).timestamp()))
    assert_plain_answer(fitted([HEADER, *rows], since="2025-03-04 09:30", until=rows[-1][2]))
    milliseconds = [HEADER, *([node, start * 1000, end * 1000] for node, start, end in rows)]
    assert_plain_answer(fitted(milliseconds, log_unit="ms", since=ORIGIN))
    with pytest.raises(InputError, match="--log-unit"):
        fitted(milliseconds)


def test_the_unit_of_the_log_and_that_of_the_answer_are_apart(fitted):
    found = fitted([HEADER, *OUTAGES], log_unit="d", time_unit="min", until="1000 d")
    assert found.mttr == pytest.approx(5 * 1440)
    assert found.failure_rate == pytest.approx(6 / (9970 * 1440))


def test_day_and_month_that_could_swap_need_the_option(fitted):
    rows = [
        HEADER,
        *([f"n{day}", f"{day:02}/04/2025 10:00", f"{day:02}/04/2025 12:00"] for day in range(3, 9)),
    ]
    with pytest.raises(InputError, match=r"03/04/2025 .* no day .* above 12; give --date-order"):
        fitted(rows)
    assert fitted(rows, date_order="dmy").window["until"] == "2025-04-08 12:00:00"
    assert fitted(rows, date_order="mdy").window["until"] == "2025-08-04 12:00:00"


def test_a_short_year_that_may_come_first_needs_the_option(fitted):
    rows = [HEADER, *dated(lambda moment: moment.strftime("%y/%m/%d %H:%M"))]
    with pytest.raises(InputError, match="--date-order ymd"):
        fitted(rows)
    assert_plain_answer(fitted(rows, date_order="ymd"))


@pytest.mark.parametrize(
    "header",
    [
        ["Hostname", "Down Since", "Resolved At"],
        ["NodeName", "TimeStart", "TimeEnd"],
        ["server", "start (h)", "end (h)"],
    ],
)
def test_columns_by_their_usual_names(fitted, header):
    assert_plain_answer(fitted([header, *OUTAGES], log_unit="h"))


def test_columns_by_the_users_names(fitted):
    rows = [["Вузол", "Bis", "Ab Wann"], *([node, end, start] for node, start, end in OUTAGES)]
    assert_plain_answer(fitted(rows, log_unit="h", node="вузол", start="Ab Wann", end="bis"))


def test_where_keeps_rows_and_never_reads_the_others(fitted):
    rows = [
        [*HEADER, "Cause"],
        *([*row, ["GPU", "fan"][row[1] > 99]] for row in OUTAGES),
        ["z", "?", "?", "test"],
    ]
    found = fitted(rows, log_unit="h", where={"cause": ["gpu", "fan"]})
    assert_plain_answer(found)
    assert found.counts["filtered"] == 1


def test_overlapping_faults_of_one_machine_merge(fitted):
    found = fitted([HEADER, *OUTAGES[1:], ["a", 1, 2], ["a", 0, 3], ["a", 3, 4], ["b", 2, 12]], log_unit="h")
    assert_plain_answer(found)
    assert found.counts["merged"] == 3


@pytest.mark.parametrize("blank", ["", "NaN", "Unknown"])
def test_outages_open_at_either_end_are_censored(fitted, blank):
    rows = [
        HEADER,
        *OUTAGES,
        ["e", blank, 20],
        ["f", 460, blank],
        ["g", -5, 10],
        ["h", -9, 700],
        ["i", -9, -1],
    ]
    found = fitted(rows, log_unit="h", since=0, until=500)
    downtime = 30 + 20 + 40 + 10 + 500
    assert found.failure_rate == pytest.approx(7 / (5000 - downtime))
    assert found.mttr == pytest.approx(downtime / 8)
    assert [found.counts[key] for key in ("open_at_start", "open_at_end", "outside_window")] == [3, 2, 1]


def test_a_ticket_never_closed_and_a_row_with_no_machine_are_left_out(fitted):
    found = fitted([HEADER, *OUTAGES, ["a", 50, ""], ["", 60, 70], ["b", "", ""]], log_unit="h")
    assert_plain_answer(found)
    assert found.warnings[0].startswith("left out 3 of 9 rows")


@pytest.mark.parametrize("words", [("down", "up"), ("fault_start", "fault_end"), ("FIRING", "Resolved")])
def test_events_give_what_outages_give(fitted, words):
    header, *events = as_events([*OUTAGES, ["b", 3, 5], ["b", 4, 4]], *words)
    for seed in range(5):
        random.Random(seed).shuffle(events)
        assert_plain_answer(fitted([header, *events], log_unit="h"))


def test_repeated_alerts_do_not_lengthen_an_outage(fitted):
    repeats = [["a", 1, "down"], ["a", 2, "down"], ["b", 50, "up"], ["b", 60, "up"]]
    found = fitted([*as_events(OUTAGES), *repeats], log_unit="h")
    assert_plain_answer(found)
    assert (found.counts["merged"], found.counts["incomplete"]) == (2, 2)


def test_lone_events_at_the_edges_are_open_outages(fitted):
    found = fitted([*as_events(OUTAGES), ["c", 20, "up"], ["c", 460, "down"]], log_unit="h")
    assert found.mttr == pytest.approx((30 + 20 + 40) / 7)


def test_the_user_may_name_the_events(fitted):
    rows = [*as_events(OUTAGES, "E17", "E18"), ["a", 50, "reboot"]]
    with pytest.raises(InputError, match=r":2: cannot tell whether the event 'E17'.*--down"):
        fitted(rows, log_unit="h")
    assert_plain_answer(fitted(rows, log_unit="h", down="e17", up=["E18"]))


@pytest.mark.parametrize(
    "spell", [str, lambda at: f"{at}+01:00", lambda at: (at - ORIGIN) / timedelta(days=1)]
)
def test_a_large_log_gives_what_a_small_one_would(fitted, monkeypatch, spell):
    rows = [HEADER, *dated(spell, [[f"n{n % 9}", n, n + n % 4] for n in range(900)])]
    rows[-1][2] = ""
    small = fitted(rows, log_unit="d")
    monkeypatch.setattr(input_file, "_FAST_PATH_BYTES", 1000)
    large = fitted(rows, log_unit="d")
    assert (large.counts, large.window) == (small.counts, small.window)
    assert (large.mttr, large.burst) == pytest.approx((small.mttr, small.burst))


DATED = dated(datetime.isoformat)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([HEADER[:2], *(row[:2] for row in DATED)], {}, "no column of end times"),
        ([HEADER, *([*row[:2], ""] for row in DATED)], {}, "no end times"),
        ([HEADER, *([*row[:2], row[1]] for row in DATED)], {}, "no true end times"),
        (as_events(DATED, "down", "failed"), {}, "no end times"),
        ([HEADER, *DATED, ["z", DATED[1][2], DATED[1][1]]], {}, r"log\.csv:8: .*before its start"),
        ([HEADER, *DATED], {"machines": 3}, "4 machines, more than --machines 3"),
        ([HEADER, *DATED[:4]], {}, "too few outages"),
        ([HEADER], {}, "no rows"),
        ([HEADER, *OUTAGES], {}, "--log-unit"),
        ([HEADER, *OUTAGES], {"log_unit": "2 d"}, "--log-unit: expected a unit"),
        ([HEADER, *OUTAGES, ["z", 1, "inf"]], {"log_unit": "h"}, ":8: end: the time 'inf' is out of range"),
        ([HEADER, *DATED, ["z", "2025-03-09", "9999-12-31"]], {}, ":8: end: .* out of range"),
        ([HEADER, *OUTAGES], {"log_unit": "h", "since": "2025-01-01"}, "--since: expected a number"),
        ([HEADER, *DATED], {"since": "03/04/25"}, "--date-order"),
        ([HEADER, *DATED], {"since": "0"}, "--since: expected a date"),
        ([HEADER, *DATED], {"since": "2026-01-01"}, "is empty"),
        ([HEADER, *DATED, ["z", "2025-02-30", ""]], {}, ":8: start: cannot read '2025-02-30'"),
        (
            [HEADER, *DATED, ["z", "2025-03-09 10:00 CST", ""]],
            {},
            ":8: start: the time zone CST is ambiguous",
        ),
        ([HEADER, *DATED, ["z", "now", ""]], {}, ":8: start: cannot read"),
        ([HEADER, ["a", "13/01/2025", "01/14/2025"]], {}, "one order"),
        ([[*HEADER, "closed"], *DATED], {}, "'end', 'closed' could each hold end times"),
        ([HEADER, *DATED], {"node": "rack"}, "--node: the log has no column 'rack'"),
        ([HEADER, *DATED], {"where": {"node": "x"}}, "no row has node = 'x'"),
        ([HEADER, *DATED], {"machines": 2.5}, "--machines"),
        ([HEADER, *DATED], {"probability": 99.0}, "--probability"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_bad_log_is_refused_with_its_row_or_the_reason(fitted, rows, options, message):
    with pytest.raises(InputError, match=message):
        fitted(rows, **options)
