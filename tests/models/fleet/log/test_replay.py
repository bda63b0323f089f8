"""`solver: replay`, against a plain event loop, cases worked by hand, and the log itself."""

import itertools

import numpy as np
import pytest

import sojourn
from sojourn import InputError, SojournWarning
from sojourn.testing import check_model
from sojourn_models.failure_log import fit
from sojourn_models.fleet.log.logged_fleet import Outages
from sojourn_models.fleet.log.replay import replay
from tests.conftest import ROOT
from tests.models.fleet.log.plain_replay import plain_replay

pytestmark = pytest.mark.filterwarnings("ignore:.*with only .* outages")

LOG = {
    "file": ROOT / "studies/data/outages.csv",
    "machines": 256,
    "since": "2025-01-01",
    "until": "2026-01-01",
}


def replayed(model="repair_modes", log=LOG, **parameters):
    return sojourn.evaluate(model, log=log, **{"solver": "replay", "devices": 8} | parameters)


@pytest.fixture
def small_log(tmp_path):
    def write(rows, machines, until):
        path = tmp_path / "log.csv"
        path.write_text("node,start,end\n" + "".join(f"{n},{s},{e}\n" for n, s, e in rows))
        return {"file": path, "machines": machines, "log_unit": "h", "since": 0, "until": until}

    return write


@pytest.mark.parametrize("seed", range(40))
def test_the_kernel_agrees_with_an_event_loop(seed):
    """Whole numbers give ties and outages of no length. Few machines make one's outages overlap."""
    random = np.random.default_rng(seed)
    count, machines, horizon = random.integers(1, 200), random.integers(1, 30), 100.0
    start, length = random.uniform(-5, horizon, count), random.exponential(random.uniform(0.5, 20), count)
    if seed % 2:
        start, length = start.round(), length.round()
    end = np.maximum(start + length, 0)
    outages = Outages.cut(random.integers(0, machines, count), start, end, 0.0, horizon)
    rows = list(zip(outages.node.tolist(), outages.start.tolist(), outages.length.tolist(), strict=True))
    # Outages that start together and are as long may go in any order, so take the event loop's.
    rows.sort(key=lambda row: (row[1], row[2], row[0]))
    outages = outages._replace(node=np.array([row[0] for row in rows], np.int32))
    ample = outages.ample_devices()
    for devices in {1, 2, 3, 5, 16, 17, ample, 1000}:
        spent, busy = plain_replay(rows, devices, horizon)
        found = np.zeros(machines + 1)
        assert replay(outages, min(devices, ample), found) / horizon == pytest.approx(busy, rel=1e-12)
        np.testing.assert_allclose(found, np.pad(spent, (0, len(found) - len(spent))), rtol=1e-10, atol=1e-11)


def test_a_queue_worked_by_hand(small_log):
    # One device serves b from 0 to 1, a until 4, c (of no length) at 4, b again until 6, and a again from 9.
    log = small_log([("a", -2, 3), ("b", 0, 1), ("c", 2, 2), ("b", 3, 5), ("a", 9, 30)], machines=4, until=10)
    found = replayed(log=log, devices=1, level=range(5))
    np.testing.assert_allclose(found.prob_level, [0.3, 0.4, 0.2, 0.1, 0])
    assert found.mean_busy == pytest.approx(0.7)
    assert found.availability == pytest.approx(1 - 1.1 / 4)


def test_a_machine_with_two_unfinished_outages_is_down_once(small_log):
    log = small_log([("a", 0, 6), ("b", 1, 2), ("b", 3, 4)], machines=2, until=10)
    assert replayed(log=log, devices=1).mean_failed == pytest.approx((6 + 7) / 10)


def test_ample_devices_give_the_log_itself():
    fitted = fit(LOG["file"], 256, since=LOG["since"], until=LOG["until"])
    found = replayed(devices=[256, 10**12], probability=[row["probability"] for row in fitted.backtest])
    assert (found.spares == [row["observed"]["spares"] for row in fitted.backtest]).all()
    np.testing.assert_allclose(found.mean_downtime, fitted.mttr, rtol=1e-12)
    failures = fitted.outages - fitted.counts["open_at_start"]
    np.testing.assert_allclose(found.mean_working, failures / fitted.failure_rate / 8760, rtol=1e-12)
    assert "mean_failed_error" not in found


def test_the_unit_of_time_changes_nothing():
    hours, days = replayed(), replayed(time_unit="d")
    assert hours.mean_failed == days.mean_failed
    assert hours.mean_downtime == pytest.approx(24 * days.mean_downtime.item())


def test_random_fleets_average_over_every_subset(small_log):
    rows = [(0, 0, 5), (1, 1, 4), (2, 2, 8), (3, 2, 3), (0, 6, 9), (1, 7, 8), (4, 7, 10)]
    by_subset = [
        plain_replay([(n, s, e - s) for n, s, e in rows if n in subset], 1, 12.0)
        for subset in itertools.combinations(range(8), 4)
    ]
    mean = np.mean([np.dot(spent, range(len(spent))) / 12 for spent, _ in by_subset])
    log = small_log(rows, machines=8, until=12)
    found = replayed(log=log, machines=4, devices=1, runs=2000, seed=range(60))
    assert abs(found.mean_failed.mean() - mean) < 4 * found.mean_failed_error.mean() / np.sqrt(60)
    assert found.mean_busy.mean() == pytest.approx(np.mean([busy for _, busy in by_subset]), rel=0.005)
    assert found.mean_failed.std() == pytest.approx(found.mean_failed_error.mean().item(), rel=0.3)


def test_only_a_replay_of_the_whole_fleet_is_proven():
    parameters = {"log": LOG, "solver": "replay", "machines": [128, 256], "runs": 64}
    prices = {"machine_price": 16, "device_cost": 5}
    search = {"minimize": "loss_rate", "over": {"devices": {"from": 1, "to": 30}}}
    with pytest.warns(SojournWarning, match="differ by more than 10%"):
        best = sojourn.run(
            {"model": "cost_income", "parameters": parameters | prices, "optimize": search}
        ).best
    assert best.proven.values.tolist() == [False, True]
    assert best.loss_rate_error[0] > 0
    assert best.loss_rate_error[1] == 0
    assert best.loss_rate[1] == replayed("cost_income", devices=range(1, 31), **prices).loss_rate.min()


@pytest.mark.parametrize("model", ["repair_modes", "cost_income"])
def test_a_replay_keeps_the_contract(model):
    fitted = sojourn.evaluate("repair_modes", log=[LOG], devices=1)
    rates = {name: fitted[name].item() for name in ("failure_rate", "repair_rate")}
    check_model(model, log=LOG, solver="replay", machines=[100, 256], runs=64, **rates)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"machines": 257}, "machines: the log covers 256 machines, and a larger fleet cannot be replayed"),
        ({"mtbf": "200 d"}, "mtbf: a replay plays the outages as they were logged"),
        ({"repair_rate": [1, 2]}, "repair_rate: .* cannot take another repair rate"),
        ({"burst": 1}, "burst: .* leave out burst"),
        ({"repair_cv": 2}, "each outage keeps its logged length"),
        ({"switch_rate": 2}, "a replay takes no switch_rate"),
        ({"failed_at_start": 2}, "the log says which machines were down"),
        ({"time": 100}, "time: a replay averages over the whole time"),
        ({"outputs": "recovery_time"}, "a replay has no recovery_time"),
        ({"machines": 200, "runs": 10**8}, "ask for fewer runs"),
    ],
)
def test_what_cannot_be_replayed_is_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        replayed(**parameters)


def test_a_replay_needs_a_log():
    with pytest.raises(InputError, match="solver: replay plays a log"):
        sojourn.evaluate("repair_modes", solver="replay", machines=4, devices=1, mtbf=9, mttr=1)


def test_an_uncertain_rate_is_refused():
    study = {"model": "repair_modes", "parameters": {"log": LOG, "solver": "replay", "devices": 8}}
    with pytest.raises(InputError, match=r"uncertain\.mttr: a replay plays the outages as they were"):
        sojourn.run(study | {"uncertain": {"mttr": {"from": 50, "to": 100}}})


def test_only_the_points_that_cannot_be_replayed_fail():
    with pytest.warns(SojournWarning) as caught:
        found = replayed(
            "cost_income",
            solver=["exact", "replay"],
            machines=[256, 300],
            time=[100, np.inf],
            machine_price=1,
            device_cost=1,
            outputs=["loss_rate", "loss", "recovery_time"],
        )
    assert found.loss_rate.sel(solver="exact").notnull().all()
    assert found.loss_rate.sel(solver="replay").notnull().values.tolist() == [[False, True], [False, False]]
    assert found.recovery_time.sel(solver="replay").isnull().all()
    assert any("no recovery_time" in str(warning.message) for warning in caught)


def test_random_fleets_never_have_an_error_of_zero_and_say_when_they_are_too_few():
    log = {"file": ROOT / "studies/data/outages.csv", "machines": 256}
    asked = {"log": log, "solver": "replay", "devices": 8, "level": 30, "outputs": ["spares", "prob_exceed"]}
    found = sojourn.evaluate("repair_modes", machines=[64, 256], runs=1000, **asked)
    assert found.prob_exceed.values[0] == 0
    assert found.prob_exceed_error.values.tolist() == pytest.approx([3 / 1000, 0], rel=1e-12)
    assert (found.spares_error.values > 0).tolist() == [True, False]
    with pytest.warns(sojourn.SojournWarning, match="cannot be trusted: raise runs"):
        sojourn.evaluate("repair_modes", machines=2, runs=100, **asked)
