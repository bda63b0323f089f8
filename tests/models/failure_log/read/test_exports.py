"""The exports of Slurm, Zabbix, ServiceNow and Google's trace. The files in `exports/` are made up."""

import csv
import gzip
import json
import lzma
from pathlib import Path

import pytest

from sojourn import InputError
from tests.core.files.forms import delimited, workbook

EXPORTS = Path(__file__).parent / "exports"
WINDOW = {"machines": 64, "since": "2025-03-01", "until": "2025-03-05"}
FORMS_OF_ONE_LOG = {
    "sacctmgr_P.txt": "Slurm events",
    "sacctmgr_default.txt": "Slurm events",
    "sacctmgr_bar_in_reason.txt": "Slurm events",
    "zabbix_problems.csv": "Zabbix problems",
    "servicenow_incident.csv": "ServiceNow incidents",
    "prometheus_up.json": "Prometheus samples",
    "durations.csv": "table",
}


def text(name):
    return (EXPORTS / name).read_text()


def rows(name, separator=","):
    return list(csv.reader(text(name).splitlines(), delimiter=separator))


def assert_nine_outages(found):
    assert (found.outages, found.mttr) == (9, pytest.approx(73 / 8))
    assert found.failure_rate == pytest.approx(9 / (64 * 96 - 73))
    assert sum(found.dropped.values()) == found.counts["filtered"] + found.counts["incomplete"]


@pytest.mark.parametrize(
    "pack", [bytes, gzip.compress, lzma.compress, lambda raw: raw.decode().encode("utf-16")]
)
@pytest.mark.parametrize("name", FORMS_OF_ONE_LOG)
def test_seven_forms_of_one_log_give_the_same_rates(fitted_text, name, pack):
    found = fitted_text(pack((EXPORTS / name).read_bytes()), **WINDOW)
    assert_nine_outages(found)
    assert found.format == FORMS_OF_ONE_LOG[name]


@pytest.mark.parametrize(
    ("name", "machines", "outages", "mttr"),
    [
        ("hostlist.csv", 64, 72, 12),
        ("date_and_time_apart.csv", 20, 12, 5),
        ("host_case.csv", 20, 12, 5),
        ("zone_names.csv", 20, 12, 5),
        ("stray_quotes.txt", 5, 20, 6),
    ],
)
def test_logs_as_people_keep_them(fitted_text, name, machines, outages, mttr):
    found = fitted_text(text(name), machines)
    assert (found.outages, found.mttr) == (outages, pytest.approx(mttr))


@pytest.mark.parametrize("name", ["sacctmgr_P.txt", "zabbix_problems.csv", "servicenow_incident.csv"])
def test_an_export_may_have_been_through_a_spreadsheet(fitted_text, name):
    table = rows(name, "|" if name.startswith("sacctmgr") else ",")
    for content in (workbook(log=table), delimited([["Outages"], [], *table], ";")):
        found = fitted_text(content, **WINDOW)
        assert_nine_outages(found)
        assert found.format == FORMS_OF_ONE_LOG[name]


SLEEP = ["alpha", "gpu009", "2025-03-01T01:00:00", "2025-03-04T01:00:00", "IDLE~"]


@pytest.mark.parametrize(
    "spell",
    [
        lambda lines: lines,
        lambda lines: [line + "|" for line in lines],
        lambda lines: lines[1:],
        lambda lines: [line + "|" for line in lines[1:]],
        lambda lines: ["$ sacctmgr -P show event", *lines[:5], *lines[:1], *lines[5:]],
    ],
    ids=["-P", "-p", "-n -P", "-n -p", "pasted twice"],
)
def test_slurm_nodes_that_sleep_are_not_down(fitted_text, spell):
    lines = text("sacctmgr_bar_in_reason.txt").splitlines()
    lines.append("|".join([*SLEEP, "Powered down after SuspendTimeout", "slurm(64030)"]))
    found = fitted_text("\n".join(spell(lines)), **WINDOW)
    assert_nine_outages(found)
    assert found.counts["rows"] == 12
    assert found.to_dict()["dropped"] == {"an event of the whole cluster": 1, "powered down to save power": 1}
    assert "Dropped: 1  powered down to save power" in str(found)


def test_slurm_in_columns_cuts_reasons_and_names(fitted_text):
    row = "{:>10} {:<15} {} {} {:>6} {:>30} {:>10} \n"
    log = text("sacctmgr_default.txt") + row.format(*SLEEP, "Powered down after SuspendTim+", "root(0)")
    assert_nine_outages(fitted_text(log, **WINDOW))
    with pytest.raises(InputError, match=r":4: sacctmgr cut the name 'gpu-h100-rack0\+'.* -P"):
        fitted_text(log.replace("gpu001         ", "gpu-h100-rack0+"), **WINDOW)


def test_two_slurm_clusters_may_share_a_name(fitted_text):
    log = text("sacctmgr_P.txt")
    found = fitted_text(log + log.replace("alpha", "beta"), **WINDOW)
    assert (found.outages, found.counts["machines_seen"]) == (18, 14)
    assert_nine_outages(fitted_text(log + log.replace("alpha", "beta"), **WINDOW, where={"cluster": "beta"}))


def test_a_star_in_where_is_literal_if_a_cell_has_it(fitted_text):
    log = text("sacctmgr_P.txt") + "|".join([*SLEEP[:4], "DOWN", "fan", ""])
    for states, filtered in ((["DOWN*", "DRAIN", "DRAIN*"], 1), (["D*"], 0)):
        assert fitted_text(log, **WINDOW, where={"state": states}).counts["filtered"] == 1 + filtered


def test_a_log_with_no_outage_says_what_its_rows_were(fitted_text):
    with pytest.raises(InputError, match=r"no row .* \(1 rows: an event of the whole cluster\)"):
        fitted_text("\n".join(text("sacctmgr_P.txt").splitlines()[:2]))


def test_a_zabbix_status_is_no_event(fitted_text):
    log = text("zabbix_problems.csv")
    found = fitted_text(log, **WINDOW, down="PROBLEM", up="RESOLVED")
    assert_nine_outages(found)
    assert any("--down and --up were not used" in warning for warning in found.warnings)
    with pytest.raises(InputError, match="one row an outage, not an event"):
        fitted_text(log, **WINDOW, time="Time", event="Status", down="PROBLEM", up="RESOLVED")


@pytest.mark.parametrize("left_out", [["Severity", "Problem"], ["Recovery time"]])
def test_a_list_of_problems_with_fewer_columns(fitted_text, left_out):
    table = rows("zabbix_problems.csv")
    table[1][6] = ""  # the age of the open problem
    table = [
        [cell for cell, name in zip(row, table[0], strict=True) if name not in left_out] for row in table
    ]
    assert_nine_outages(fitted_text(delimited(table), **WINDOW))


def test_zabbix_problems_of_other_kinds_draw_a_warning(fitted_text):
    log = text("zabbix_problems.csv")
    log += '"Warning","2025-03-02 01:00:00 AM","2025-03-02 09:00:00 AM","RESOLVED","gpu009","High CPU","8h"\n'
    assert "'High CPU'. Keep those" in fitted_text(log, **WINDOW).warnings[0]
    found = fitted_text(log, **WINDOW, where={"problem": "*icmp*"})
    assert_nine_outages(found)
    assert found.dropped == {"problem is not '*icmp*' (--where)": 1}


def test_servicenow_with_labels_and_a_canceled_incident(fitted_text):
    header = [
        "Number",
        "Opened",
        "Description",
        "Priority",
        "State",
        "Configuration item",
        "Resolved",
        "Closed",
    ]
    _, *incidents = rows("servicenow_incident.csv")
    incidents[1][6:] = ["", incidents[1][6]]
    incidents.append(["INC1", "2025-03-02 00:00:00", "", "", "Canceled", "gpu009", "", "2025-03-03 00:00:00"])
    incidents.append(["INC2", "2025-03-02 00:00:00", "", "", "Closed", "", "2025-03-03 00:00:00", ""])
    found = fitted_text(delimited([header, *incidents]), **WINDOW)
    assert_nine_outages(found)
    assert found.dropped == {"a canceled incident": 1, "no machine": 1}
    assert any("1 incidents were closed and never resolved" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    "nest",
    [
        lambda name, cell: {"link": "x", "value": cell} if name == "cmdb_ci" and cell else cell,
        lambda name, cell: {"link": "x", "display_value": cell} if name == "cmdb_ci" and cell else cell,
        lambda name, cell: {"display_value": cell if name == "cmdb_ci" else "?", "value": cell},
    ],
)
def test_servicenow_from_its_api(fitted_text, nest):
    header, *incidents = rows("servicenow_incident.csv")
    incidents.insert(0, [*incidents[0][:5], "", *incidents[0][6:]])
    result = [{name: nest(name, cell) for name, cell in zip(header, row, strict=True)} for row in incidents]
    assert_nine_outages(fitted_text(json.dumps({"result": result}, indent=1), **WINDOW))


def test_the_user_may_end_incidents_when_they_close(fitted_text):
    assert fitted_text(text("servicenow_incident.csv"), 64, end="closed_at").mttr > 100


def test_a_machine_of_googles_trace_is_not_down_before_it_joins(fitted_text):
    events = [(0, machine, 0) for machine in range(3)] + [(40, 3, 0), (50, 1, 2)]
    events += [(10 * n + hour, n % 3, kind) for n in range(1, 7) for hour, kind in ((0, 1), (2, 0))]
    log = "".join(
        f"{hour * 3600_000_000},{machine},{kind},,0.5,0.25\n" for hour, machine, kind in sorted(events)
    )
    found = fitted_text(log, 4, since=0, until="100 h")
    assert (found.outages, found.mttr, found.failure_rate) == pytest.approx((6, 2, 6 / 388))
    assert found.dropped == {"a machine joins the cluster": 4, "a change of capacity": 1}


def test_the_published_google_and_grid5000_logs(fitted_text, public_data):
    trace = (public_data / "failures" / "google2011" / "machine_events.csv.xz").read_bytes()
    removals = [line for line in lzma.decompress(trace).split() if line.split(b",")[2] == b"1"]
    assert fitted_text(trace, 12583, since=0).outages == len(removals)
    site = (public_data / "failures" / "grid5000" / "site3c1.csv.xz").read_bytes()
    assert fitted_text(site, 43, log_unit="h").outages == len(lzma.decompress(site).split()) - 1
