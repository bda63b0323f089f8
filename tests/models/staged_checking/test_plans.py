"""Unequal stages: their mathematics, their files and their errors."""

import json

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn
from tests.models.staged_checking.oracles import (
    FAILING,
    SCHEMES,
    job_transform,
    laplace,
    mean_and_std,
    miss_and_error,
    solve,
)

PLAN = {"work": [10, 5, 20], "fault_rate": [0.01, 0.05, 0], "failure_rate": [0.001, 0, 0.004]}
REST = {"scheme": "duplex", "check_time": 0.2, "repair_time": 3}
MOMENTS = ["mean_time", "std_time"]
HEADER = "work,fault_rate,failure_rate\n"
pytestmark = pytest.mark.filterwarnings("ignore:reload_time counts")


@pytest.mark.parametrize("scheme", SCHEMES)
def test_unequal_stages_follow_the_papers_transform(scheme):
    plan = {name: [*column, column[0]] for name, column in (PLAN | {"work_cv": [0.5, 0, 2]}).items()}
    rows = [
        (laplace(work, (work * cv) ** 2), 3 * mp.mpf(alpha), 3 * mp.mpf(beta))
        for work, alpha, beta, cv in zip(*plan.values(), strict=True)
    ]
    with mp.workdps(300):
        expected = mean_and_std(lambda s: job_transform(s, scheme, rows, laplace(0.2, 0), laplace(3, 0), 1))
    found = solve(MOMENTS, plan=plan, machines=3, reload_time=1, **REST | {"scheme": scheme})
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_plan_of_equal_stages_is_the_same_job(scheme):
    outputs = [*MOMENTS, "efficiency", "stage_length", "miss_probability"]
    plan, rest = {"work": [4] * 10, "fault_rate": 0.05, "failure_rate": 0.005}, REST | {"scheme": scheme}
    deadline = {"vote": 200, "duplex": 150, "checkpoint": 60}[scheme]
    planned = solve(outputs, plan=plan, deadline=deadline, **rest)
    np.testing.assert_allclose(planned, solve(outputs, deadline=deadline, **FAILING | rest), rtol=1e-6)


def test_unrelated_fixed_lengths_give_the_sum_over_all_repeats():
    work, deadlines = np.sqrt([2, 3, 50]), np.array([21, 25, 40, 60])
    lengths, counts = 2 * work + 0.2, np.indices((25, 25, 25)).reshape(3, -1).T + 1
    weights = stats.geom(np.exp(-0.1 * work)).pmf(counts).prod(axis=1)
    plan = {"work": work, "fault_rate": 0.05, "failure_rate": 0}
    (found,) = solve(["miss_probability"], plan=plan, deadline=deadlines, **REST)
    np.testing.assert_allclose(found, 1 - (counts @ lengths <= deadlines[:, None]) @ weights, atol=1e-9)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("distribution", "name", "cv"),
    [(stats.gamma(0.25, scale=40), "gamma", 2), (stats.invgauss(0.25, scale=40), "inverse_gaussian", 0.5)],
)
def test_scipys_distributions_match_the_built_in_ones(scheme, distribution, name, cv):
    rest = REST | {"scheme": scheme, "work_law": name, "deadline": 150, "check_cv": 0.5, "repair_cv": 0.5}
    outputs = [*MOMENTS, "miss_probability"]
    given = solve(
        outputs, plan=PLAN | {"work": [distribution, 5, distribution], "work_cv": [None, 0.3, None]}, **rest
    )
    built_in = solve(outputs, plan=PLAN | {"work": [10, 5, 10], "work_cv": [cv, 0.3, cv]}, **rest)
    np.testing.assert_allclose(given[:2], built_in[:2], rtol=1e-9)
    assert given[2] == pytest.approx(built_in[2], abs=1e-6)


@pytest.mark.filterwarnings("ignore:Some values")
@pytest.mark.parametrize(
    "distribution",
    [
        stats.triang(0.3, loc=2, scale=5),
        stats.beta(0.5, 0.5, loc=1, scale=3),
        stats.pareto(2.5),
        stats.lognorm(1.5),
        stats.norm(10, 1),
        stats.rv_histogram(([1, 5, 2], [1, 2, 3, 4])),
        stats.rv_discrete(values=([1.5, 4], [0.3, 0.7])),
        stats.geom(0.2),
    ],
)
def test_any_scipy_distribution_is_the_time_of_a_fault_free_stage(distribution):
    plan = {"work": distribution, "fault_rate": 0, "failure_rate": 0}
    deadline = float(distribution.mean()) + 0.37
    outputs = [*MOMENTS, "miss_probability"]
    found = solve(outputs, scheme="checkpoint", plan=plan, check_time=0, deadline=deadline)
    np.testing.assert_allclose(found[:2], [distribution.mean(), distribution.std()], rtol=1e-8)
    assert found[2] == pytest.approx(distribution.sf(deadline), abs=1e-6)


def test_a_deadline_on_an_atom_of_a_discrete_distribution_carries_its_error():
    distribution = stats.poisson(10)
    point = {"scheme": "checkpoint", "plan": {"work": distribution, "fault_rate": 0, "failure_rate": 0}}
    with pytest.warns(sojourn.SojournWarning, match="could not be resolved"):
        found, error = miss_and_error(check_time=0, deadline=12, **point)
    assert abs(found - distribution.sf(12)) < error < 0.5


@pytest.mark.parametrize("shift", [0, 0.7])
def test_listed_values_need_not_be_whole_numbers(shift):
    """This fails if SciPy drops `xk` and `pk`, which `scipy_duration` reads."""
    listed = stats.rv_discrete(values=([0.25, 1.5, 4], [0.2, 0.3, 0.5]))
    plan = {"work": listed(loc=shift), "fault_rate": 0, "failure_rate": 0}
    found = solve(MOMENTS, scheme="checkpoint", plan=plan, check_time=0)
    np.testing.assert_allclose(found, [2.5 + shift, np.sqrt(2.4375)], rtol=1e-12)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")
def test_a_discrete_distribution_of_the_newer_kind_is_taken_as_discrete():
    plan = {"work": stats.Binomial(n=10, p=0.3), "fault_rate": 0, "failure_rate": 0}
    found = solve(MOMENTS, scheme="checkpoint", plan=plan, check_time=0)
    np.testing.assert_allclose(found, [3, np.sqrt(2.1)], rtol=1e-12)


def test_the_newer_scipy_distributions_and_an_infinite_variance():
    plan = {"work": stats.Uniform(a=1, b=4), "fault_rate": 0, "failure_rate": 0}
    np.testing.assert_allclose(solve(MOMENTS, plan=plan, check_time=0), [7.5, 1.5])
    np.testing.assert_allclose(
        solve(MOMENTS, plan=plan | {"work": stats.pareto(1.5)}, check_time=0), [9, np.inf]
    )


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "10,0.01,0.001\n5,0.05,0\n20,0,0.004\n",
        "Name;Work (min);Fault rate;Failure rate\nload;600;0,01;0,001\nsort;300;0,05;0\nsum;1200;0;0,004\n",
        "failure_rate\twork\tfault_rate\n0.024/d\t10 h\t0.01\n0\t300 min\t1.2 per d\n0.004\t20\t0\n",
    ],
)
def test_a_file_is_the_same_plan(tmp_path, text):
    (tmp_path / "plan.csv").write_text(text)
    np.testing.assert_allclose(
        solve(MOMENTS, plan=tmp_path / "plan.csv", **REST), solve(MOMENTS, plan=PLAN, **REST)
    )


@pytest.mark.parametrize("data", [PLAN, pd.DataFrame(PLAN).to_dict("records")])
def test_a_json_file_holds_columns_or_rows(tmp_path, data):
    (tmp_path / "plan.json").write_text(json.dumps(data))
    assert solve(MOMENTS, plan=tmp_path / "plan.json", **REST) == solve(MOMENTS, plan=PLAN, **REST)


@pytest.mark.parametrize("plan", [pd.DataFrame(PLAN), PLAN | {"work": ["10 h", "300 min", 20]}])
def test_columns_may_be_a_frame_or_carry_units(plan):
    np.testing.assert_allclose(solve(MOMENTS, plan=plan, **REST), solve(MOMENTS, plan=PLAN, **REST))


def test_work_cv_fills_the_missing_column():
    filled = solve(MOMENTS, plan=PLAN | {"work_cv": 0.4}, **REST)
    assert solve(MOMENTS, plan=PLAN, work_cv=0.4, **REST) == filled != solve(MOMENTS, plan=PLAN, **REST)


def test_a_column_that_is_not_read_draws_a_warning():
    with pytest.warns(sojourn.SojournWarning, match="'check_time' are not read"):
        solve(MOMENTS, plan=PLAN | {"check_time": [1, 2, 3]}, **REST)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("work,fault_rate\n1,0\n", "plan.csv.*column 'failure_rate' is missing"),
        (HEADER + "1,0,0\n\n2,,0\n", "plan.csv:4.*row 2: fault_rate is blank"),
        (HEADER + "1,0,0\n-2,0,0\n", "plan.csv:3.*row 2: work must not be negative, but is -2"),
        (HEADER + "0,0,0\n", "row 1: work must be above 0"),
        (HEADER + "1,0,inf\n", "row 1: failure_rate must be finite"),
        (HEADER + "1,0,0\n1,2 h,0\n", "plan.csv:3.*a rate belongs here"),
        (HEADER, "plan.csv"),
    ],
)
def test_a_bad_file_names_the_row(tmp_path, text, message):
    (tmp_path / "plan.csv").write_text(text)
    with pytest.raises(sojourn.InputError, match=message):
        solve(MOMENTS, plan=tmp_path / "plan.csv", **REST)


@pytest.mark.parametrize(
    ("columns", "beside", "message"),
    [
        ({"work": [10, None, 20]}, {}, "row 2: work is blank"),
        ({"work": [10, 5]}, {}, "row 3: work is missing"),
        ({"fault_rate": [0, "often", 0]}, {}, "row 2: fault_rate: expected a rate"),
        ({"work": [1, 1, stats.norm(1, 1)]}, {}, "row 3: work: the distribution is negative"),
        ({"work": [stats.pareto(0.9), 1, 1]}, {}, "row 1: work: the distribution's mean is inf"),
        ({"work": [stats.gamma, 1, 1]}, {}, "row 1: work: give one distribution with all its parameters"),
        ({"work": stats.expon(), "work_cv": [0, 1, 0]}, {}, "row 2: work_cv must be 0"),
        ({}, {"stages": 3}, "a plan replaces work and stages: leave out stages"),
        ({}, {"work": 3}, "leave out work"),
        ({}, {"mtbf": 100}, "its own failure_rate"),
        ({"work_cv": 1}, {"work_cv": 1}, "its own work_cv"),
    ],
)
def test_a_bad_mapping_names_the_cause(columns, beside, message):
    with pytest.raises(sojourn.InputError, match=message):
        solve(MOMENTS, plan=PLAN | columns, **REST, **beside)


def test_a_plan_too_long_for_the_exact_distribution_is_refused_at_once():
    plan = {"work": np.ones(10_001), "fault_rate": 0, "failure_rate": 0}
    assert solve(["mean_time"], plan=plan, **REST) == pytest.approx([10_001 * 2.2])
    with pytest.raises(sojourn.InputError, match="at most 10,000 stages"):
        solve(["miss_probability"], plan=plan, deadline=1, **REST)
