"""The simulator and the exact solver, each as a check on the other."""

import numpy as np
import pytest
from scipy import stats

import sojourn
from tests.models.staged_checking.oracles import FAILING, SCHEMES, solve

pytestmark = pytest.mark.filterwarnings("ignore:reload_time counts", "ignore:Some values")

RATES = {"fault_rate": [0.01, 0.05, 0.002, 0.02], "failure_rate": [0.001, 0.004, 0.002, 0]}
PLANNED = {"check_time": 0.2, "repair_time": 3}
JOBS = {
    "fixed": FAILING,
    "gamma": FAILING | {"work_cv": 0.3, "check_cv": 1, "repair_cv": 0.5},
    "inverse_gaussian": FAILING | {"work_cv": 0.5, "work_law": "inverse_gaussian", "check_cv": 2},
    "mixed": FAILING | {"repair_cv": 1, "machines": 2},
    "plan": PLANNED | {"plan": RATES | {"work": [10, 5, 20, 5]}},
    "random_plan": PLANNED | {"plan": RATES | {"work": [10, 5, 20, 5], "work_cv": [0, 0.5, 0.2, 1]}},
    "scipy": PLANNED
    | {"plan": RATES | {"work": [stats.uniform(5, 10), 5, stats.lognorm(0.3, scale=15), stats.poisson(4)]}},
}


@pytest.mark.parametrize("kind", JOBS)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_exact_answers_lie_within_four_standard_errors(scheme, kind):
    point = JOBS[kind] | {"scheme": scheme, "reload_time": 2}
    mean, deviation = solve(["mean_time", "std_time"], **point)
    outputs = ["mean_time", "std_time", "efficiency", "miss_probability"]
    point |= {"deadline": [float(mean), float(mean + 2 * deviation)], "outputs": outputs}
    exact = sojourn.evaluate("staged_checking", **point)
    simulated = sojourn.evaluate("staged_checking", solver="simulate", runs=100_000, seed=1, **point)
    for name in outputs:
        error = simulated[f"{name}_error"]
        assert (abs(simulated[name] - exact[name]) < 4 * error).all(), name
        assert (error < 0.03 * exact[name]).all(), name


def test_a_training_job_with_a_deadline():
    point = {"scheme": "checkpoint", "work": "30 d", "stages": 5045, "machines": 16384}
    point |= {"failure_rate": "6.5 per 1000 d", "check_time": "5 min", "reload_time": "5 min"}
    point |= {"deadline": "119 d", "probability": 0.9}
    for name in ("miss_probability", "time_quantile"):
        (exact,) = solve([name], **point)
        value, error = solve([name, f"{name}_error"], solver="simulate", runs=1000, **point)
        assert abs(value - exact) < 4 * error


def test_numbers_depend_on_the_seed_and_not_on_the_grid():
    point = JOBS["gamma"] | {"solver": "simulate", "runs": 100}
    (grid,) = solve(["mean_time"], **point | {"stages": [5, 10], "seed": [0, 1]})
    assert solve(["mean_time"], seed=1, **point) == [grid[1, 1]]
    assert len(np.unique(grid)) == 4


def test_too_long_a_simulation_is_refused_at_once():
    with pytest.raises(sojourn.InputError, match="set solver to exact"):
        solve(["mean_time"], solver="simulate", **FAILING | {"failure_rate": 1})
