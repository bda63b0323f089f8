"""What a plugin's reader may return for a log."""

import inspect
import subprocess
import sys
from datetime import UTC, timedelta

import pandas as pd
import pytest

import sojourn
from sojourn import InputError
from sojourn_models.fleet.log.parameter import LOG
from sojourn_models.fleet.log.reading.log import read_log
from tests.models.failure_log.logs import HEADER, OUTAGES, as_events, assert_plain_answer, dated


@pytest.fixture
def read_as(fitted_text, monkeypatch):
    def fit_data(data, **options):
        reader = sojourn.Reader("log", "mine", lambda file: file.text() == "mine", lambda file: data)
        monkeypatch.setattr(sojourn, "readers", lambda kind: [reader])
        return fitted_text("mine", **options)

    return fit_data


def columns(rows, header=HEADER):
    return dict(zip(header, zip(*rows, strict=True), strict=True))


MOMENTS = dated(lambda moment: moment)


@pytest.mark.parametrize(
    "data",
    [
        columns(MOMENTS),
        columns(dated(str), ["Host", "Start Time", "End Time"]),
        columns(dated(lambda moment: moment.replace(tzinfo=UTC))),
        columns(dated(lambda moment: moment.replace(tzinfo=UTC).timestamp())),
        columns(
            [[[node], start, end - start] for node, start, end in MOMENTS], ["node", "start", "duration"]
        ),
        columns(as_events(MOMENTS)[1:], ["node", "time", "event"]),
        [dict(zip(HEADER, row, strict=True)) for row in MOMENTS],
        pd.DataFrame(MOMENTS, columns=HEADER),
        {"columns": columns(OUTAGES, "xyz"), "roles": dict(zip(HEADER, "xyz", strict=True)), "unit": "h"},
    ],
)
def test_plain_data_in_its_forms(read_as, data):
    found = read_as(data)
    assert_plain_answer(found)
    assert found.format == "mine"


def test_options_and_the_account_apply_to_an_outside_format(read_as):
    start = MOMENTS[0][1]
    rows = [[*row, "fault"] for row in [*MOMENTS, ["z", MOMENTS[-1][2] + timedelta(hours=1), None]]]
    data = columns([*rows, ["y", start, start, "drill"]], [*HEADER, "kind"]) | {"dropped": {"a remark": 2}}
    found = read_as(data, where={"kind": "fault"}, until=MOMENTS[-1][2])
    assert_plain_answer(found)
    assert found.dropped == {"a remark": 2, "kind is not 'fault' (--where)": 1}
    assert (found.counts["rows"], found.counts["outside_window"]) == (10, 1)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (None, "'mine' failed: .*must return the columns"),
        ({"node": "abc", "start": [1], "end": [2]}, "each column must be a list"),
        ({"node": ["a"], "start": [1, 2], "end": [2]}, "'mine' failed: .*same length"),
        ({"columns": columns(MOMENTS), "skipped": 1}, r"but not \['skipped'\]"),
        ({"columns": columns(MOMENTS), "dropped": {"some": -1}}, "a number of rows"),
        ({"columns": columns([["a", "soon", "later"]]), "lines": [41]}, ":41: start: cannot read 'soon'"),
    ],
)
def test_a_readers_mistake_is_named(read_as, data, message):
    with pytest.raises(InputError, match=message):
        read_as(data)


def test_a_study_takes_every_reading_keyword_of_fit():
    reading = set(LOG.keywords) - {"probability", "time_unit"}
    assert reading == set(inspect.signature(read_log).parameters) - {"file"}


def test_a_study_reads_its_log_by_a_local_plugin_and_hears_of_dropped_rows(tmp_path):
    data = {"columns": columns(OUTAGES), "unit": "h", "dropped": {"a remark": 2}}
    reader = f"sojourn.Reader('log', 'mine', lambda file: True, lambda file: {data})"
    plugin = f"import sojourn\n@sojourn.hookimpl\ndef sojourn_readers():\n    return [{reader}]"
    (tmp_path / "mine.py").write_text(plugin)
    (tmp_path / "log.txt").write_text("mine")
    (tmp_path / "study.yaml").write_text(
        "model: repair_modes\nplugins: [mine.py]\noutputs: [mean_failed]\n"
        "parameters: {log: {file: log.txt, machines: 10}, devices: 10, solver: replay}"
    )
    with pytest.warns(sojourn.SojournWarning) as caught:
        result = sojourn.run(tmp_path / "study.yaml", out=None)
    assert result.grid.mean_failed.item() == pytest.approx(30 / 500)
    assert "log.txt: left out 2 rows: a remark" in [str(each.message) for each in caught]


def test_offering_the_formats_does_not_import_pandas():
    code = "import sojourn, sys; assert len(sojourn.readers('log')) == 5; assert 'pandas' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True, timeout=60)
