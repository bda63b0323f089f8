import json
from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy import stats

import sojourn
from scripts.example_log import Fleet, simulate
from sojourn_models.failure_log import fit
from sojourn_models.fleet.log.faults import Faults
from sojourn_models.fleet.log.rates import estimate
from sojourn_models.fleet.log.window import ObservationWindow
from tests.models.failure_log.logs import HEADER

YEAR = 8760


def window_of(outages, machines, since, until):
    return ObservationWindow.from_outages(
        Faults(*np.array(list(outages), dtype=float).T.copy()), machines, float(since), float(until)
    )


@pytest.mark.parametrize("seed", range(20))
def test_merging_and_counting_agree_with_an_hourly_grid(seed):
    random = np.random.default_rng(seed)
    node, start = random.integers(5, size=60), random.integers(-20, 220, 60)
    end = start + random.integers(25, size=60)
    is_down = np.zeros((5, 300), bool)
    for machine, first, last in zip(node, start + 20, end + 20, strict=True):
        is_down[machine, first:last] = True
    merged = Faults(node, start.astype(float), end.astype(float)).merged()
    window = window_of(zip(merged.node, merged.start, merged.end, strict=True), 5, 0, 200)
    for part, hours in zip(
        (window, *window.halves()), (slice(20, 220), slice(20, 120), slice(120, 220)), strict=True
    ):
        down = is_down[:, hours].sum(axis=0)
        np.testing.assert_allclose(part.distribution, np.bincount(down) / len(down), atol=1e-14)
        assert part.spares_needed(0.9) == np.quantile(down, 0.9, method="inverted_cdf")
        assert part.exceedance(1) == pytest.approx(np.mean(down > 1))


@pytest.mark.parametrize("seed", range(20))
def test_repair_cv_is_that_of_the_kaplan_meier_law(seed):
    random = np.random.default_rng(seed)
    start = np.sort(random.integers(-5, 30, 40))
    end = start + random.geometric(0.1, 40)
    window = window_of(zip(start * 0, start, end, strict=True), 100, 0, 30)
    lengths, is_open = (np.minimum(end, 30) - start)[start >= 0], (end > 30)[start >= 0]
    law = stats.ecdf(stats.CensoredData.right_censored(lengths, is_open)).cdf
    mass = np.diff([0, *law.probabilities[:-1], 1])
    expected = np.sqrt(mass @ law.quantiles**2 / (mass @ law.quantiles) ** 2 - 1)
    assert estimate(window)["repair_cv"].value == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("fleet", [Fleet(400, 1.8e-4, 130), Fleet(400, 1.8e-4, 130, burst=6)], ids=["1", "6"])
def test_intervals_cover_the_truth_about_95_times_in_100(fleet):
    truth = {
        "failure_rate": fleet.failure_rate,
        "mttr": fleet.mttr,
        "repair_cv": 1,
        "dispersion": fleet.burst,
    }
    runs = [estimate(window_of(simulate(fleet, YEAR, seed), 400, 0, YEAR)) for seed in range(5000, 5400)]
    for name, value in truth.items():
        covered = np.mean([run[name].interval[0] <= value <= run[name].interval[1] for run in runs])
        assert 0.91 <= covered <= 0.995, name


def test_a_long_log_gives_back_its_fleet(fitted):
    fleet = Fleet(200, 1e-3, 20, burst=4)
    found = fitted([HEADER, *simulate(fleet, 10 * YEAR, seed=0)], 200, log_unit="h", since=0, until=10 * YEAR)
    assert (found.failure_rate, found.mttr, found.repair_cv, found.burst) == pytest.approx(
        (1e-3, 20, 1, 4), rel=0.06
    )
    assert found.halves_agree
    assert found.warnings == []
    assert (
        found.second_half[-1]["burst"]["exceeded"] < 0.015 < found.second_half[-1]["independent"]["exceeded"]
    )


@pytest.mark.parametrize("machines", [12, 300])
def test_the_models_variance_is_the_logs(fitted, machines):
    outages = list(simulate(Fleet(machines, 2e-3, 30, burst=3), YEAR, seed=0))
    found = fitted([HEADER, *outages], machines, log_unit="h", since=0, until=YEAR)
    distribution = window_of(outages, machines, 0, YEAR).distribution
    rates = {"failure_rate": found.failure_rate, "mttr": found.mttr, "burst": found.burst}
    model = sojourn.evaluate(
        "repair_modes", machines=machines, devices=machines, outputs=["var_failed"], **rates
    )
    assert float(model.var_failed) == pytest.approx(
        np.cov(range(len(distribution)), aweights=distribution, ddof=0), rel=1e-6
    )


def test_a_fleet_that_changes_draws_a_warning(fitted):
    before = [row for row in simulate(Fleet(300, 2e-4, 24), YEAR, seed=0) if row[2] < YEAR]
    after = [
        (node, YEAR + start, YEAR + end) for node, start, end in simulate(Fleet(300, 5e-4, 24), YEAR, seed=1)
    ]
    found = fitted([HEADER, *before, *after], 300, log_unit="h")
    assert found.halves_agree is False
    assert "the two halves of the log disagree: failure_rate goes from" in found.warnings[-1]


def test_a_window_longer_than_the_log_draws_a_warning(fitted):
    found = fitted([HEADER, *simulate(Fleet(300, 2e-4, 24), YEAR, seed=0)], 300, log_unit="h", until=2 * YEAR)
    assert any("no outage starts from" in warning for warning in found.warnings)


def test_one_lone_incident_gives_unbounded_intervals_and_strict_json(fitted):
    found = fitted([HEADER, *([node, 1, 3] for node in "abcdef")], log_unit="h", since=0, until=100)
    data = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert data["intervals"]["failure_rate"] == [0, None]
    assert (data["repair_cv"], data["second_half"]) == (0, None)
    assert "unbounded" in str(found)


def test_the_published_gpu_log(public_data, fitted):
    path = public_data / "failures" / "infinitehbd" / "fault_trace.json"
    with pytest.warns(sojourn.SojournWarning, match="halves of the log disagree: burst"):
        from_events = fit(path, 400, log_unit="d", since=0)
    origin, rows, open_faults = datetime(2024, 3, 30), [HEADER], {}
    for event in json.loads(path.read_text()):
        moment = origin + timedelta(days=event["event_time"])
        starts = open_faults.setdefault(event["node_id"], [])
        if event["event_type"] == "fault_start":
            starts.append(moment)
        else:
            rows.append([event["node_id"], starts.pop(), moment])
    for found in (from_events, fitted(rows, 400, since="2024-03-30")):
        assert (found.outages, found.spares, found.counts["merged"]) == (582, 33, 2)
        assert (found.failure_rate, found.mttr) == pytest.approx((1.7784e-4, 133.25), rel=5e-5)
        assert (found.repair_cv**2, found.burst) == pytest.approx((6.56, 5.9), rel=0.01)
        assert found.backtest[-1]["independent"] == {"spares": 17, "exceeded": pytest.approx(0.17, abs=0.005)}
        assert found.backtest[-1]["observed"]["spares"] == 31
