"""Host lists, durations, dates apart from their times, and names of zones."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from sojourn import InputError
from tests.core.files.forms import workbook
from tests.models.failure_log.logs import HEADER, OUTAGES, as_events, assert_plain_answer, dated


@pytest.mark.parametrize(
    ("cell", "names"),
    [
        ("r[1-2]n[01-02,07],login", "r1n01 r1n02 r1n07 r2n01 r2n02 r2n07 login"),
        ("cn[8-10]-ib", "cn8-ib cn9-ib cn10-ib"),
        ("CN[098-100],cn099", "cn098 cn099 cn100"),
        ("[1-5/2]x", "1x 3x 5x"),
        ("w[1:2]", "w1 w2"),
        ("x, y; z,", "x y z"),
        ('["x", "web 1", "n[1-2]"]', "x web_1 n1 n2"),
        ("['x', 'y']", "x y"),
        ("[17, 4]", "17 4"),
        ("{x,y}", "x y"),
        ("\x1b[32mn[1-2]\x1b[0m", "n1 n2"),
    ],
)
def test_a_host_list_is_each_of_its_machines(fitted, cell, names):
    each = [[name.replace("_", " "), 41, 45] for name in names.split()]
    found = fitted([HEADER, *OUTAGES, [cell, 40, 44], *each], 20, log_unit="h")
    assert (found.outages, found.counts["merged"]) == (6 + len(each), len(each))
    assert found.mttr == pytest.approx(5)


@pytest.mark.parametrize("name", ["rack 1, slot 2", "db [prod]", "[fe80::1]:9100", "[old] db"])
def test_other_commas_and_brackets_belong_to_a_name(fitted, name):
    assert_plain_answer(fitted([HEADER, *OUTAGES[:-1], [name, *OUTAGES[-1][1:]]], log_unit="h"))


def test_events_may_name_several_machines(fitted):
    events = [["n[1-3]", 40, "down"], ["N1", 42, "up"], ["n2,n3", 46.5, "up"], ["[]", 50, "down"]]
    found = fitted([*as_events(OUTAGES), *events], log_unit="h")
    assert (found.outages, found.mttr, found.dropped) == (9, pytest.approx(5), {"no machine": 1})


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["n[1-999999999999]"], ":8: node: .* more than 100,000 machines"),
        (["n" + "[0-9]" * 40], "more than 100,000 machines"),
        ([f"r{rack}n[1-99999]" for rack in range(21)], "2,099,979 names, and the limit is 2,000,000"),
        (["n[1-99999]"] * 201, "rows, and the limit is 20,000,000"),
        (["n[9-1]"], "rising range"),
        (["n[1-"], "each pair of brackets"),
        (["n[01-04,0+"], "each pair of brackets"),
        (["n[1,2[3-4]]"], "each pair of brackets"),
        (["n[a-c]"], "each pair of brackets"),
        (["n[1-30]"], "34 machines, more than --machines 10"),
    ],
    ids=lambda each: each[0][:20],
)
def test_a_bad_or_huge_host_list_is_refused(fitted, cells, message):
    with pytest.raises(InputError, match=message):
        fitted([HEADER, *OUTAGES, *([cell, 1, 2] for cell in cells)], log_unit="h")


def with_durations(header, spell):
    starts = dated(datetime.isoformat)
    rows = [[*row[:2], spell(end - start)] for row, (_, start, end) in zip(starts, OUTAGES, strict=True)]
    return [["node", "start", header], *rows]


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("Duration (min)", lambda hours: 60 * hours),
        ("duration_s", lambda hours: 3600 * hours),
        ("durationSeconds", lambda hours: 3600 * hours),
        ("Downtime (h)", float),
        ("Downtime Minutes", lambda hours: 60 * hours),
        ("Outage duration in days", lambda hours: hours / 24),
        ("Duration (hh:mm)", "{}:00".format),
        ("Duration (mm:ss)", lambda hours: f"{60 * hours}:00"),
        ("Downtime", "{:02}:00:00".format),
        ("Elapsed", "0-{:02}:00:00".format),
        ("duration", lambda hours: f"{hours - 1}h 59m 60s"),
        ("duration", lambda hours: f"{60 * hours}m"),
        ("duration", "PT{}H".format),
        ("duration", "0 Days {} Hours".format),
        ("duration (h)", lambda hours: hours if hours > 4 else f"{60 * hours} min"),
    ],
)
def test_a_duration_in_place_of_an_end(fitted, header, spell):
    assert_plain_answer(fitted(with_durations(header, spell)))


def test_bare_durations_need_their_unit(fitted):
    for spell, message in (
        (str, "no unit; give it with --log-unit"),
        ("{}:00".format, "may be hours and minutes"),
    ):
        with pytest.raises(InputError, match=message):
            fitted(with_durations("duration", spell))
        assert_plain_answer(fitted(with_durations("Dauer", spell), duration="dauer", log_unit="h"))
    epoch = [[node, 1740787200 + 3600 * start, end - start] for node, start, end in OUTAGES]
    assert_plain_answer(fitted([["node", "time", "duration"], *epoch], log_unit="h"))
    ends = [[node, end, end - start] for node, start, end in OUTAGES]
    assert_plain_answer(fitted([["node", "end", "duration"], *ends], log_unit="h"))
    with pytest.raises(InputError, match=r":2: duration_h: the duration '-4' is out of range"):
        fitted(with_durations("duration (h)", lambda hours: -hours))


def test_a_tickets_status_is_no_event_though_half_are_open(fitted):
    closed = [[*row, "resolved"] for row in dated(datetime.isoformat)]
    still_open = [[f"n{number}", closed[-1][2], "", "open"] for number in range(6)]
    found = fitted([["host", "time", "resolved_at", "status"], *closed, *still_open])
    assert (found.outages, found.mttr) == (12, pytest.approx(5))


def test_alerts_stay_events_beside_placeholders_for_their_ends(fitted):
    header, *events = as_events(dated(datetime.isoformat), "firing", "resolved")
    rows = [[*event, event[1], "0001-01-01T00:00:00Z"] for event in events]
    assert_plain_answer(fitted([[*header, "startsAt", "endsAt"], *rows]))


def test_events_stay_events_beside_a_duration(fitted):
    header, *events = as_events(dated(datetime.isoformat))
    extra = ["duration", "uptime", "created_at"]
    assert_plain_answer(fitted([header + extra, *([*event, 1, 77, "2025-04-01"] for event in events)]))


@pytest.mark.parametrize("head", ["node,start (h),end (h)", "node,start_h,end_h", "node,start,end\n,h,h"])
def test_numbers_take_the_unit_in_their_header(fitted_text, head):
    lines = [head, *(",".join(map(str, row)) for row in OUTAGES)]
    assert_plain_answer(fitted_text("\n".join(lines), until=500))


def test_a_header_in_a_comment_over_columns_parted_by_spaces(fitted_text):
    lines = ["# outages", "# node start end", *(" ".join(row) for row in dated(datetime.isoformat))]
    assert_plain_answer(fitted_text("\n".join(lines)))


def apart(day="%Y-%m-%d", clock="%H:%M"):
    moments = dated(lambda moment: [moment.strftime(day), moment.strftime(clock)])
    return [[node, *start, *end] for node, start, end in moments]


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("Start Date,Start Time,End Date,End Time", {}),
        ("Start Date,Start Time,End Date,End Time", {"start": "Start Date", "end": "End Time"}),
        ("Date Down,Time Down,Date Up,Time Up", {"start": "Date Down", "end": "Date Up"}),
        ("start,start time,end,end time", {}),
        ("Tag,Uhr,Bis,Um", {"start": "Tag+Uhr", "end": "Bis + Um"}),
    ],
)
@pytest.mark.parametrize(
    "spelling", [("%Y-%m-%d", "%H:%M"), ("%m/%d/%Y", "%I:%M:%S %p"), ("%d %b %Y", "%H:%M")]
)
def test_a_date_and_its_time_in_two_columns(fitted, header, options, spelling):
    assert_plain_answer(fitted([["host", *header.split(",")], *apart(*spelling)], **options))


def test_dates_and_times_apart_in_a_workbook_and_in_events(fitted, fitted_text):
    header = ["host", "Start Date", "Start Time", "End Date", "End Time"]
    rows = [[node, a.date(), a.time(), b.date(), b.time()] for node, a, b in dated(lambda moment: moment)]
    assert_plain_answer(fitted_text(workbook(log=[header, *rows])))
    events = [[node, *time.split("T"), kind] for node, time, kind in as_events(dated(datetime.isoformat))[1:]]
    assert_plain_answer(fitted([["host", "date", "time", "event"], *events]))


def test_one_date_for_a_start_and_an_end(fitted):
    rows = [[node, day, start, end] for node, day, start, _, end in apart()]
    rows[2][2:] = ["23:30", "00:30"]
    assert_plain_answer(fitted([["host", "date", "start", "end"], *rows]))


def test_a_host_with_and_without_its_domain_draws_a_warning(fitted):
    found = fitted([HEADER, *OUTAGES, ["a.example.org", 7, 9]], log_unit="h")
    assert "'a' and 'a.example.org' were taken as two machines" in found.warnings[0]


@pytest.mark.parametrize(
    ("zone", "spelling"),
    [
        ("America/New_York", "%Y-%m-%d %H:%M:%S %Z"),
        ("America/New_York", "%a %b %d %H:%M:%S %Z %Y"),
        ("America/Los_Angeles", "%m/%d/%Y %I:%M %p %Z"),
        ("America/Chicago", "%Y-%m-%d %H:%M:%S %z %Z"),
        ("America/Chicago", "%Y-%m-%d %H:%M America/Chicago"),
        ("Europe/Berlin", "%d.%m.%Y %H:%M (%Z)"),
        ("Asia/Kolkata", "%Y-%m-%dT%H:%M:%S%z[Asia/Kolkata]"),
        ("Australia/Adelaide", "%d %b %Y %H:%M %Z"),
    ],
)
def test_named_zones_across_a_change_of_the_clocks(fitted, zone, spelling):
    rows = dated(lambda moment: moment.replace(tzinfo=UTC).astimezone(ZoneInfo(zone)).strftime(spelling))
    found = fitted([HEADER, *rows])
    assert_plain_answer(found)
    assert found.window["since"] == "2025-03-04 09:30:00"


def test_zones_may_differ_between_rows(fitted):
    zones = iter([("UTC", 0), ("CET", 1), ("JST", 9), ("GMT", 0)] * 3)

    def spell(moment):
        name, hours = next(zones)
        return f"{moment + timedelta(hours=hours)} {name}"

    assert_plain_answer(fitted([HEADER, *dated(spell)]))


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("2025-03-09 10:00 IST", "zone IST is ambiguous: .*India"),
        ("2025-03-09 10:00 XYZT", "zone 'XYZT' is unknown"),
        ("2025-03-09 10:00 Europe/Atlantis", "'Europe/Atlantis' is unknown"),
        ("2025-10-26 02:30 Europe/Berlin", "clocks of Europe/Berlin changed"),
    ],
)
def test_a_zone_in_doubt_is_refused_by_name(fitted, cell, message):
    with pytest.raises(InputError, match=f":8: start: .*{message}"):
        fitted([HEADER, *dated(datetime.isoformat), ["z", cell, ""]])
