"""The exact solver, the refusals, and the searches that it proves."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import sojourn
from sojourn.testing import check_model
from tests.models.training_job.oracles import MEASURES, SHARES, SMALL, dense, random_job


def solve(outputs, **parameters):
    return sojourn.evaluate("training_job", outputs=outputs, **parameters)


def test_it_keeps_the_contract():
    check_model("training_job")


@pytest.mark.parametrize("seed", range(60))
def test_it_agrees_with_a_dense_chain_and_the_shares_sum_to_one(seed):
    job = random_job(seed)
    scale = [1, 1e-7, 40][seed % 3]
    job |= {"failure_rate": job["failure_rate"] * scale, "interrupt_rate": job["interrupt_rate"] * scale}
    found = solve(MEASURES, **job)
    for name, expected in dense(job).items():
        assert found[name].item() == pytest.approx(expected, rel=1e-11, abs=0), name
    assert sum(found[name].item() for name in SHARES) == pytest.approx(1, rel=1e-13)
    assert solve(["goodput"], **job).goodput.item() == pytest.approx(found.goodput.item(), rel=1e-13, abs=0)


def test_both_far_tails_of_a_large_fleet_are_binomial():
    spares = np.array([8000, 9500, 10000, 11000, 13000])
    job = SMALL | {"job_machines": 10**6, "spares": spares, "devices": math.inf}
    found = solve(["share_waiting", "interruption_rate"], **job | {"failure_rate": 1e-5, "repair_rate": 1e-3})
    failed = stats.binom(10**6 + spares, 1 / 101)
    np.testing.assert_allclose(found.share_waiting, failed.sf(spares), rtol=1e-9)
    np.testing.assert_allclose(found.interruption_rate, 10 * failed.cdf(spares), rtol=1e-9)


def test_ample_spares_give_the_checkpoint_scheme_of_staged_checking():
    staged = sojourn.evaluate(
        "staged_checking",
        scheme="checkpoint",
        work=20,
        stages=20,
        failure_rate=0.12,
        check_time=0.1,
        reload_time=0.4,
    )
    job = SMALL | {"spares": 60, "devices": math.inf}
    assert solve(["goodput"], **job).goodput.item() == pytest.approx(staged.efficiency.item(), rel=1e-12)
    finite = solve(["mean_time"], **job, work=20, runs=100_000)
    assert abs(finite.mean_time - staged.mean_time) < 3.5 * finite.mean_time_error


def test_a_job_of_one_possible_size_is_exact_at_the_speed_of_its_whole_replicas():
    found = solve(MEASURES, **SMALL | {"job_machines": 64, "spares": 0}, replica_size=30, min_replicas=2)
    whole = solve(["goodput"], **SMALL | {"spares": 4}).goodput.item()
    assert found.goodput.item() == pytest.approx(whole * 60 / 64, rel=1e-13)
    assert found.share_shrunk.item() == pytest.approx(whole * 4 / 64, rel=1e-13)
    assert "goodput_error" not in found


@pytest.mark.parametrize("save", [1e-9, 1e-5, 0.1, 30])
def test_the_optimal_interval_is_the_best_and_beats_young_and_daly(save):
    job = SMALL | {"checkpoint_time": save}
    found = solve([f"{r}_{n}" for r in ("young", "daly", "optimal") for n in ("interval", "goodput")], **job)
    root = optimize.brentq(lambda u: u + math.expm1(-u - 0.12 * save), 1e-9, 1, xtol=1e-18)
    assert found.optimal_interval.item() == pytest.approx(root / 0.12, rel=1e-9)
    assert found.young_interval.item() == pytest.approx(math.sqrt(2 * save / 0.12), rel=1e-13)
    at_young = solve(["goodput"], **job | {"checkpoint_interval": found.young_interval.item()})
    assert found.young_goodput.item() == pytest.approx(at_young.goodput.item(), rel=1e-13)
    assert found.optimal_goodput * (1 + 1e-14) >= max(found.young_goodput, found.daly_goodput)


def test_the_limits_of_no_failures_and_of_a_hopeless_interval():
    calm = solve([*SHARES, "young_goodput"], **SMALL | {"failure_rate": 0})
    assert (calm.goodput.item(), calm.share_lost, calm.young_goodput) == (pytest.approx(1 / 1.1), 0, 1)
    hopeless = solve(["goodput", "cost_per_work"], **SMALL | {"checkpoint_interval": 1e9}, machine_cost=1)
    assert (hopeless.goodput, hopeless.cost_per_work) == (0, math.inf)


def test_only_a_job_that_never_saves_needs_no_interval():
    job = {name: value for name, value in SMALL.items() if name != "checkpoint_interval"}
    free = {"checkpoint_time": 0, "rollback": False}
    assert solve(["goodput"], **job | free).goodput == solve(["goodput"], **SMALL | free).goodput
    with pytest.raises(sojourn.InputError, match="checkpoint_interval"):
        solve(["goodput"], **job)


def test_costs_count_the_whole_fleet_and_each_device():
    found = solve(["goodput", "cost_rate", "cost_per_work"], **SMALL, machine_cost=16, device_cost=5)
    assert found.cost_rate == 63 * 16 + 10
    assert found.cost_per_work == found.cost_rate / found.goodput
    assert solve(["cost_rate"], job_machines=4, machine_cost=2).cost_rate == 8


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"checkpoint_delay": 1.01}, "longer than checkpoint_interval"),
        ({"incident_size": 3, "burst": 2}, "above burst"),
        ({"replica_size": 61}, "no whole replica"),
        ({"replica_size": 25, "min_replicas": 3}, "do not fit"),
        ({"min_replicas": 2}, "do not fit"),
        ({"replica_size": 10, "solver": "exact"}, "no exact solution"),
        ({"solver": "replay"}, "give one"),
        ({"slowdown": 1}, "below 1"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(sojourn.InputError, match=message):
        sojourn.evaluate("training_job", **SMALL | change)


def test_a_search_over_spares_and_intervals_is_proven_past_intervals_shorter_than_the_delay():
    job = random_job(3) | {
        "checkpoint_delay": 0.6,
        "rollback": True,
        "checkpoint_time": 0.1,
        "machine_cost": 1,
    }
    spares, intervals = range(9), [0.25, 0.5, 1, 2, 4]
    fixed = {name: value for name, value in job.items() if name not in ("spares", "checkpoint_interval")}
    search = {"minimize": "cost_per_work", "over": {"spares": list(spares), "checkpoint_interval": intervals}}
    best = sojourn.run({"model": "training_job", "parameters": fixed, "optimize": search}).best
    costs = {
        (s, t): (job["job_machines"] + s) / dense(job | {"spares": s, "checkpoint_interval": t})["goodput"]
        for s in spares
        for t in intervals[2:]
    }
    assert (best.spares.item(), best.checkpoint_interval.item()) == min(costs, key=costs.get)
    assert best.proven
