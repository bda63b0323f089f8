import itertools
import math

import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sojourn
from sojourn_models.mixed_fleet import stationary
from tests.core.toys import quietly

MEANS = ["mean_failed", "mean_working", "mean_busy", "availability", "mean_downtime"]
OF_DISTRIBUTION = ["var_failed", "prob_level", "prob_exceed", "spares"]


def table(machines, failure_rate, repair_rate, **more):
    names = [f"c{index}" for index in range(len(machines))]
    return {
        "name": names,
        "machines": machines,
        "failure_rate": failure_rate,
        "repair_rate": repair_rate,
    } | more


def dense_chain(machines, failure_rate, repair_rate, devices):
    """Every state, and its probability from the balance equations, with no use of the product form."""
    states = list(itertools.product(*(range(count + 1) for count in machines)))
    position = {state: index for index, state in enumerate(states)}
    rates = np.zeros((len(states), len(states)))
    for state, index in position.items():
        for c, failed in enumerate(state):
            effort = failed * min(1, devices / max(sum(state), 1))
            for step, rate in ((1, (machines[c] - failed) * failure_rate[c]), (-1, effort * repair_rate[c])):
                if rate:
                    rates[index, position[(*state[:c], failed + step, *state[c + 1 :])]] = rate
    equations = (rates - np.diag(rates.sum(axis=1))).T
    equations[0] = 1
    return np.array(states), np.linalg.solve(equations, np.eye(len(states))[0])


@pytest.mark.parametrize("seed", range(12))
def test_it_agrees_with_a_dense_chain(seed):
    random = np.random.default_rng(seed)
    machines = random.integers(1, 7, random.integers(1, 4))
    failure_rate, repair_rate, price = 10 ** random.uniform(-1, 1, (3, len(machines)))
    devices, levels = int(random.integers(1, 6)), np.arange(machines.sum() + 2)
    states, probabilities = dense_chain(machines, failure_rate, repair_rate, devices)
    totals = states.sum(axis=1)
    busy = probabilities @ (states * np.minimum(1, devices / np.maximum(totals, 1))[:, None])
    loss = probabilities @ states @ price + 3 * (devices - busy.sum())
    classes = table(machines, failure_rate, repair_rate, machine_price=price)
    for name, counted in (("all", slice(None)), *((f"c{c}", [c]) for c in range(len(machines)))):
        found = sojourn.evaluate(
            "mixed_fleet", classes=classes, devices=devices, machine_class=name, level=levels, device_cost=3
        )
        failed = states[:, counted].sum(axis=1)
        mean, at_level = probabilities @ failed, np.bincount(failed, probabilities, len(levels))
        expected = {
            "mean_failed": mean,
            "var_failed": probabilities @ (failed - mean) ** 2,
            "availability": 1 - mean / machines[counted].sum(),
            "mean_busy": busy[counted].sum(),
            "mean_downtime": mean / (busy * repair_rate)[counted].sum(),
            "prob_level": at_level,
            "prob_exceed": 1 - at_level.cumsum(),
            "spares": np.argmax(at_level.cumsum() >= 0.99),
            "loss_rate": loss,
        }
        for output, value in expected.items():
            assert_allclose(found[output], value, rtol=1e-9, atol=1e-13, err_msg=f"{output} of {name}")


def exact_joint(machines, odds, devices):
    """The product form in high precision: the first class's count by rows, and the total by columns."""
    terms = [
        [mpmath.binomial(n, k) * mpmath.mpf(r) ** k for k in range(n + 1)]
        for n, r in zip(machines, odds, strict=True)
    ]
    others = [mpmath.mpf(1)]
    for own in terms[1:]:
        others = np.convolve(np.array(others, dtype=object), np.array(own, dtype=object))
    crew = np.cumprod([mpmath.mpf(max(k, devices)) / devices for k in range(sum(machines) + 1)])
    joint = np.zeros((machines[0] + 1, len(crew)), dtype=object)
    for count, term in enumerate(terms[0]):
        joint[count, count : count + len(others)] = term * others * crew[count : count + len(others)]
    return joint / joint.sum()


@pytest.mark.parametrize("seed", range(10))
def test_tails_keep_their_accuracy_however_unlike_the_classes(seed):
    random = np.random.default_rng(seed)
    machines = random.integers(1, 60, 3).tolist()
    odds = (10 ** (random.uniform(-1, 1, 3) * random.choice([1, 4, 12]))).tolist()
    devices = int(random.integers(1, 60))
    with mpmath.workdps(40):
        joint = exact_joint(machines, odds, devices)
        for name, exact in (("all", joint.sum(axis=0)), ("c0", joint.sum(axis=1))):
            counts = np.arange(len(exact))
            found = sojourn.evaluate(
                "mixed_fleet",
                classes=table(machines, odds, 1),
                devices=devices,
                machine_class=name,
                level=counts,
            )
            tails = [*np.cumsum(exact[:0:-1])[::-1], 0]
            assert_allclose(found.prob_level, exact.astype(float), rtol=1e-10, atol=1e-285)
            assert_allclose(found.prob_exceed, np.array(tails, dtype=float), rtol=1e-10, atol=1e-285)
            assert_allclose(found.mean_failed, float(exact @ counts), rtol=1e-11)
            assert_allclose(found.mean_working, float(exact @ counts[::-1]), rtol=1e-11)


@pytest.mark.parametrize("classes", [1, 50])
@pytest.mark.parametrize(
    ("machines", "devices", "failure_rate"),
    [(100, 2, 0.01), (10**6, 10, 1e-5), (10**6, 23_000, 0.0236), (10**6, 500, 0.002), (10**6, 10**6, 50)],
)
def test_classes_with_the_same_rates_are_repair_modes(classes, machines, devices, failure_rate):
    rates = {"failure_rate": failure_rate, "repair_rate": 1}
    alike = sojourn.evaluate("repair_modes", machines=machines, devices=devices, **rates)
    levels = alike.mean_failed.item() + math.sqrt(alike.var_failed) * np.arange(-30, 31, 3)
    levels = np.unique(np.maximum(levels, 0).round())
    asked = {"devices": devices, "level": levels, "outputs": MEANS + OF_DISTRIBUTION}
    expected = sojourn.evaluate("repair_modes", machines=machines, **rates, **asked)
    found = sojourn.evaluate("mixed_fleet", classes=table([machines // classes] * classes, **rates), **asked)
    for output in asked["outputs"]:
        assert_allclose(found[output], expected[output], rtol=1e-9, atol=1e-280, err_msg=output)


def test_fifty_classes_of_a_million_machines_with_ample_devices_are_independent():
    odds = np.geomspace(1e-5, 0.02, 50)
    classes, p = table([20_000] * 50, odds, 1), odds / (1 + odds)
    expected = np.ones(1)
    for own in stats.binom.pmf(np.arange(1500), 20_000, p[:, None]):
        expected = np.convolve(expected, own)[:6000]
    levels = np.arange(1200, 4700, 50)
    found = sojourn.evaluate("mixed_fleet", classes=classes, devices=10**6, level=levels)
    assert expected[levels].max() > 1e-3 and max(expected[levels[[0, -1]]]) < 1e-200
    assert_allclose(found.prob_level, expected[levels], rtol=1e-9)
    levels = np.arange(0, 1200, 40)
    last = sojourn.evaluate("mixed_fleet", classes=classes, devices=10**6, machine_class="c49", level=levels)
    assert_allclose(last.prob_exceed, stats.binom.sf(levels, 20_000, p[-1]), rtol=1e-9)


@pytest.mark.parametrize("time_unit", ["s", "min", "h", "d", "year"])
def test_a_probability_on_a_step_gives_the_same_spares_in_every_unit(time_unit):
    classes = {"name": "a", "machines": 1, "mtbf": "9 h", "mttr": "1 h"}
    asked = {"devices": 1, "probability": [0.9, 0.9001], "time_unit": time_unit}
    assert sojourn.evaluate("mixed_fleet", classes=classes, **asked).spares.values.tolist() == [0, 1]


def test_classes_that_are_empty_or_never_fail():
    classes = table([10, 0, 5], [0.1, 0.1, 0], 1)
    with pytest.warns(sojourn.SojournWarning, match="has no|have no"):
        found = sojourn.evaluate("mixed_fleet", classes=classes, devices=2, machine_class=["all", "c1", "C2"])
    alone = sojourn.evaluate("repair_modes", machines=10, devices=2, failure_rate=0.1, repair_rate=1)
    assert_allclose(found.mean_failed, [alone.mean_failed, 0, 0], rtol=1e-12)
    assert_allclose(found.availability, [(alone.mean_working + 5) / 15, np.nan, 1], rtol=1e-12)
    with quietly():
        assert sojourn.evaluate("mixed_fleet", classes=table([3], 0, 1), devices=1).spares == 0


def test_a_file_may_mix_units_and_forms_and_leave_a_price_to_the_parameter(tmp_path):
    file = tmp_path / "classes.csv"
    file.write_text(
        "Name;Machines;MTBF (d);Failure rate;MTTR;Machine price\n1.10;12;2,5;;90 min;7\nb;5;;0,05;10;\n"
    )
    asked = {"devices": 2, "device_cost": 1, "machine_class": "all"}
    found = sojourn.evaluate("mixed_fleet", classes=file, machine_price=3, **asked)
    same = table([12, 5], [1 / 60, 0.05], [1 / 1.5, 0.1], machine_price=[7, 3])
    assert_allclose(
        found.loss_rate, sojourn.evaluate("mixed_fleet", classes=same, **asked).loss_rate, rtol=1e-12
    )
    with pytest.raises(sojourn.InputError, match="needs a machine_price for the class 'b'"):
        sojourn.evaluate("mixed_fleet", classes=file, outputs="loss_rate", **asked)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,1,9,1\nA,2,9,1", r"csv:3: .*name 'A' is that of row 1"),
        ("all,1,9,1", "stands for the whole fleet"),
        ("a,1.5,9,1", r"csv:2: .*machines must be a count, but is 1\.5"),
        ("a,1,,1", "mtbf is blank"),
        ("a,1,9,0", "mttr must be above 0"),
        ("a,1,9,inf", "mttr finite"),
        ("a,1,1e40,1", "within a factor"),
        ("a,20000000,9,1", "1 to 10,000,000 machines"),
        ("\n".join(f"c{n},1,9,1" for n in range(201)), "1 to 200 classes"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(tmp_path, rows, message):
    (file := tmp_path / "classes.csv").write_text(f"name,machines,mtbf,mttr\n{rows}\n")
    with pytest.raises(sojourn.InputError, match=message):
        sojourn.evaluate("mixed_fleet", classes=file, devices=1)


def test_other_bad_input_is_refused(monkeypatch):
    classes = table([30, 30], 0.1, 1)
    for changes, message in (
        ({"machine_class": "c7"}, "no class 'c7'; choose from: all, c0, c1"),
        ({"classes": classes | {"mtbf": 3}}, "two forms of one number"),
        ({"classes": {"name": "a", "machines": 1, "mtbf": 1, "mtr": 1}}, r"missing \(is it 'mtr'\?\)"),
    ):
        with pytest.raises(sojourn.InputError, match=message):
            sojourn.evaluate("mixed_fleet", **{"classes": classes, "devices": 1} | changes)
    monkeypatch.setattr(stationary, "MAX_JOINT_TERMS", 100)
    with pytest.raises(sojourn.InputError, match="too wide; ask for its means alone"):
        sojourn.evaluate("mixed_fleet", classes=classes, devices=1, machine_class="c0")


def test_a_list_of_rows_is_not_taken_for_one_fleet_in_silence():
    rows = [{"name": name, "machines": 5, "mtbf": 9, "mttr": 1} for name in "ab"]
    with pytest.warns(sojourn.SojournWarning, match="each of these classes has a crew of its own"):
        sojourn.evaluate("mixed_fleet", classes=rows, devices=1)


def test_a_data_frame_and_its_json_are_read_like_its_csv(tmp_path):
    table = pd.DataFrame({"Name": ["a", "b"], "Machines": [3, 4], "MTBF": ["2 d", 90], "Repair Rate": [1, 2]})
    table.to_csv(tmp_path / "classes.csv", index=False)
    table.to_json(tmp_path / "classes.json")
    forms = [tmp_path / "classes.csv", tmp_path / "classes.json", table, table.to_dict("list")]
    for form in forms:
        found = sojourn.evaluate("mixed_fleet", classes=form, devices=7).mean_failed
        assert found == pytest.approx(3 / 49 + 4 / 181, rel=1e-12)
    with pytest.raises(sojourn.InputError, match="'mtbf' is given twice"):
        sojourn.evaluate("mixed_fleet", classes=table.assign(mtbf=1), devices=7)
