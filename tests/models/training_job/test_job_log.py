"""A job on a log: the replay by hand, the rates that a log gives, the cross-check and the figures."""

import json

import pytest

import sojourn
from sojourn_models.failure_log import fit
from tests.conftest import ROOT
from tests.models.training_job.oracles import MEASURES, SHARES

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
JOB = {"checkpoint_interval": 9, "checkpoint_time": 1, "restart_time": 2, "detect_time": 1}
LOG = {"file": str(ROOT / "studies/data/outages.csv"), "machines": 256}
LOGGED_JOB = {"log": LOG, "job_machines": 240, "spares": 16, "checkpoint_interval": 2, "checkpoint_time": 0.1}
LOGGED_JOB |= {"restart_time": 0.3}


@pytest.fixture
def replayed(tmp_path):
    """A job of two machines, in percent of a window of 100 hours."""

    def replay(outages, machines=2, **changes):
        path = tmp_path / "log.csv"
        path.write_text("node,start,end\n" + "".join(f"{n},{a},{b}\n" for n, a, b in outages))
        log = {"file": str(path), "machines": machines, "log_unit": "h", "since": 0, "until": 100}
        job = JOB | {"job_machines": 2, "log": log, "solver": "replay"} | changes
        found = sojourn.evaluate("training_job", outputs=MEASURES, **job)
        assert sum(found[name].item() for name in SHARES) == pytest.approx(1, rel=1e-12)
        return {name: 100 * values.item() for name, values in found.items()}

    return replay


def test_a_rigid_job_by_hand(replayed):
    # Stretches: 0 to 28 keeps 2 cycles, 40 to 70 keeps 2, and 70 to 100 keeps 2.
    found = replayed([("a", 28, 38), ("b", 28, 31), ("b", 35, 40), ("a", 70, 70)])
    expected = {
        "goodput": 54,
        "share_waiting": 12,
        "share_restarting": 9,
        "share_saving": 6,
        "share_lost": 19,
    }
    expected |= {"interruption_rate": 2, "mean_failed": 18, "goodput_error": 0}
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_outages_queue_for_the_devices(replayed):
    assert replayed([("a", 28, 38), ("b", 28, 31)], devices=1)["share_waiting"] == pytest.approx(13)


def test_an_elastic_job_by_hand(replayed):
    outages = [("a", 28, 38)]
    # At half size from 28, it saves at 41, grows at 43, and from 45 has 5 durable cycles.
    found = replayed(outages, replica_size=1, checkpoint_delay=2)
    assert (found["goodput"], found["share_shrunk"]) == pytest.approx((18 + 4.5 + 45, 4.5))
    # Without rollback it works 25 hours, 7 at half size, and from 40 to the end.
    found = replayed(outages, replica_size=1, rollback=False, checkpoint_time=0)
    assert (found["goodput"], found["share_restarting"]) == pytest.approx((25 + 3.5 + 60, 8))


def test_a_failed_machine_is_replaced_by_a_random_idle_one(replayed):
    # One machine of four is in the job. It is a with 1/4; it is b with 1/4, or after a with 1/3 of 1/4.
    found = replayed([("a", 20, 30), ("b", 50, 60)], machines=4, job_machines=1, spares=3, runs=40_000)
    assert abs(found["interruption_rate"] - 7 / 12) < 4 * found["interruption_rate_error"] < 0.02


def test_other_interruptions_come_at_their_rate(replayed):
    found = replayed([("a", 0, 50)], interrupt_rate=0.05)
    assert abs(found["interruption_rate"] - 5) < 4 * found["interruption_rate_error"] < 0.1


def test_the_unit_of_time_changes_no_replay(replayed):
    times = {
        "checkpoint_interval": "0.7 h",
        "checkpoint_time": "0.1 h",
        "restart_time": "0.3 h",
        "detect_time": 0,
    }
    found = [replayed([("a", 8.3, 9)], **times, time_unit=unit)["goodput"] for unit in ("s", "h", "d")]
    assert found == pytest.approx([0.7 * (10 + 113)] * 3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"spares": 17}, "covers 256 machines"),
        ({"mtbf": "9 d"}, "another failure rate"),
        ({"standby_factor": 0}, "standby_factor"),
        ({"incident_size": 1.0001}, "another incident_size"),
        ({"work": 5, "outputs": ["mean_time"]}, "no time to finish"),
    ],
)
def test_what_cannot_be_replayed_is_refused(change, message):
    with pytest.raises(sojourn.InputError, match=message):
        sojourn.evaluate("training_job", **LOGGED_JOB | change, solver="replay")


def test_the_logs_incident_size_is_capped_at_the_burst_in_use():
    fitted = fit(LOG["file"], machines=256)
    assert fitted.incident_size > 1
    rates = {"failure_rate": fitted.failure_rate, "mttr": fitted.mttr}
    job = {name: value for name, value in LOGGED_JOB.items() if name != "log"}
    # Its 438 outages begin at 83 moments.
    for burst, size in ((1, 1), (fitted.burst, fitted.incident_size), (50, 438 / 83)):
        logged = sojourn.evaluate("training_job", **LOGGED_JOB, burst=burst).goodput.item()
        written = sojourn.evaluate(
            "training_job", **job, **rates, burst=burst, incident_size=size
        ).goodput.item()
        assert logged == pytest.approx(written, rel=1e-9)
    with pytest.raises(sojourn.InputError, match="above burst"):
        sojourn.evaluate("training_job", **LOGGED_JOB, burst=1, incident_size=2)


@pytest.mark.parametrize("change", [{}, {"solver": "replay"}, {"replica_size": 16}])
def test_the_answer_and_the_report_hold_the_model_beside_the_replay(change, tmp_path):
    job = LOGGED_JOB | change | {"runs": 200}
    result = sojourn.run({"model": "training_job", "parameters": job})
    for solver, words in (("replay", "would have had"), ("auto", "expects")):
        goodput = sojourn.evaluate("training_job", **job | {"solver": solver}).goodput.item()
        assert f"{words} a goodput of {goodput:.2%}" in result.answer
    page = result.report(tmp_path / "report.html").read_text(encoding="utf-8")
    for text in ("Where the time goes", "Young", "the log, replayed"):
        assert text in page
    assert ("over spares and checkpoint interval" in page) == (not change)


def test_a_larger_fleet_than_the_logs_is_said_to_be_unchecked():
    answer = sojourn.run({"model": "training_job", "parameters": LOGGED_JOB | {"job_machines": 2048}}).answer
    assert "no larger fleet was checked" in answer


@pytest.mark.parametrize("unit", ["h", "s"])
def test_fit_offers_a_study_that_runs_as_it_is(command, unit):
    arguments = "fit", LOG["file"], "--machines", "256", "--time-unit", unit
    assert "--job-study job.yaml" in command(*arguments)[1].splitlines()[-1]
    assert json.loads(command(*arguments, "--json")[1])["outages"]
    assert command(*arguments, "--job-study", "new/job.yaml")[0] == 0
    result = sojourn.run("new/job.yaml")
    assert result.best.proven
    assert "Replayed on the log" in result.answer
    assert not any("edge" in note for note in result.notes)
