"""Logs of samples, as Prometheus keeps them."""

import json

import numpy as np
import pytest

from sojourn import InputError
from tests.core.files.forms import delimited

START = 1740787200
# Hourly. Six outages of 12 hours in all, in 20 hours.
HISTORY = {"a": "100111011110001111111", "b": "111100111101111000111", "c": "1" * 21}


def series(host, history, port=9100, offset=0, **labels):
    """A space is a missing sample."""
    values = [[START + 3600 * hour + offset, value] for hour, value in enumerate(history) if value != " "]
    return {"metric": {"__name__": "up", "instance": f"{host}:{port}", **labels}, "values": values}


def response(result):
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})


RESULT = [series(host, history, job="node") for host, history in HISTORY.items()]


def assert_six_outages(found):
    assert (found.outages, found.mttr, found.window["length"]) == pytest.approx((6, 2, 20))
    assert found.failure_rate == pytest.approx(6 / (3 * 20 - 12))


def promtool(result):
    lines = []
    for each in result:
        lines.append(f'up{{instance="{each["metric"]["instance"]}", job="node"}} =>')
        lines += [f"{value} @[{time}]" for time, value in each["values"]]
    return "\n".join(lines)


def grafana(name, scale=1):
    rows = [
        [(START + 3600 * hour) * scale, *cells]
        for hour, cells in enumerate(zip(*HISTORY.values(), strict=True))
    ]
    return delimited([["Time", *map(name.replace, "???", HISTORY)], *rows])


def long_table(column, spell=str):
    rows = [
        [time, each["metric"]["instance"], spell(value)] for each in RESULT for time, value in each["values"]
    ]
    return delimited([["timestamp", "instance", column], *sorted(rows)])


FORMS = {
    "api": response(RESULT),
    "result alone": json.dumps(RESULT, indent=2),
    "in parts": "\n".join(
        response([each | {"values": each["values"][part]} for each in RESULT])
        for part in (slice(12), slice(11, 21))
    ),
    "promtool": promtool(RESULT),
    "grafana": grafana("?:9100"),
    "grafana in milliseconds": grafana('up{instance="?:9100", job="node"}', 1000),
    "grafana retyped": "sep=\t\r"
    + grafana("?").replace("Time", "TIME").replace(",", "\t ").replace("\n", "\r"),
    "table": long_table("value"),
    "table of truth values": long_table("up", lambda value: value == "1"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_samples_gives_the_same_outages(fitted_text, form):
    found = fitted_text(FORMS[form], 3)
    assert_six_outages(found)
    assert not any("sample" in warning for warning in found.warnings)


def test_a_query_for_the_machines_that_are_down(fitted_text):
    down = [series(host, history.replace("1", " ")) for host, history in HISTORY.items()]
    alerts = [
        series(host, history.translate({48: "1", 49: " "}), __name__="ALERTS")
        for host, history in HISTORY.items()
    ]
    for result in (down, alerts):
        assert_six_outages(fitted_text(response(result), 3, since=START, until=START + 20 * 3600))


def test_a_gap_keeps_the_last_state_and_is_reported(fitted_text):
    result = [series("a", "1001  01  10 01111111"), RESULT[1], series("c", "    1111111111111    ")]
    result[1] = series("b", [*HISTORY["b"][:7], "NaN", *HISTORY["b"][8:]])
    found = fitted_text(response(result), 3)
    assert_six_outages(found)
    left_out, gaps, edges = found.warnings[:3]
    assert left_out == "left out 1 of 50 rows: 1 with a value that is neither up nor down"
    assert "4 gaps, of 6 machine-hours in all" in gaps
    assert "down in 1 of them" in gaps
    assert "1 series start late and 1 end early" in edges
    assert found.dropped == {"a value that is neither up nor down": 1}


def test_outages_at_the_edges_are_censored_and_a_retired_machine_is_not_down_for_ever(fitted_text):
    found = fitted_text(response([*RESULT, series("d", "0" + "1" * 18 + "00"), series("e", "1100")]), 5)
    assert (found.counts["open_at_start"], found.counts["open_at_end"]) == (1, 1)
    assert (found.mttr, found.failure_rate) == pytest.approx((16 / 8, 8 / (100 - 16)))


def test_where_chooses_among_labels(fitted_text):
    log = response([*RESULT, series("prometheus", "10" * 10 + "1", 9090, job="self")])
    assert_six_outages(fitted_text(log, 3, where={"job": "node"}))
    assert "samples 4 machines" in fitted_text(log, 3).warnings[0]
    assert "cover only" in fitted_text(response(RESULT), 3, since="2025-02-01").warnings[0]


@pytest.mark.parametrize("seed", range(5))
def test_a_machine_is_down_while_all_its_exporters_are(fitted_text, seed):
    up = np.random.default_rng(seed).random((4, 2, 60)) < 0.4
    up[..., [0, -2, -1]] = True
    result = [
        series(f"n{host}", up[host, job].astype(int).astype(str).tolist(), 9100 + job, offset=1800 * job)
        for host, job in np.ndindex(4, 2)
    ]
    half_hours = up.repeat(2, axis=2)
    down = ~half_hours[:, 0, 1:] & ~half_hours[:, 1, :-1]
    outages = np.count_nonzero(down[:, 1:] & ~down[:, :-1])
    found = fitted_text(response(result), 4)
    assert (found.outages, found.mttr) == pytest.approx((outages, down.sum() / 2 / outages))


def test_a_metric_that_is_1_while_down(fitted_text):
    result = [
        series(host, each.translate({48: "1", 49: "0"}), __name__="node_down")
        for host, each in HISTORY.items()
    ]
    found = fitted_text(response(result), 3, down="1", up="0")
    assert_six_outages(found)
    assert "'node_down'" in found.warnings[0]


@pytest.mark.parametrize(
    ("log", "message"),
    [
        ('{"status":"error","errorType":"bad_data","error":"too many points"}', "refused .*too many points"),
        ('{"data":{"resultType":"vector","result":[]}}', "query_range"),
        (response([]), "no series"),
        (response(RESULT)[:-40], "not valid JSON"),
        (response([{"metric": {}, "values": [1, 2]}]), "expected series"),
        (response([series("a", ["1", "0.5"])]), "1 for up and 0 for down, but got '0.5'"),
        (response(RESULT[2:]), "no sample shows a machine down"),
        (promtool(RESULT) + "\noops", ":67: expected a sample"),
    ],
    ids=lambda each: each[:20],
)
def test_bad_samples_are_refused(fitted_text, log, message):
    with pytest.raises(InputError, match=message):
        fitted_text(log)
