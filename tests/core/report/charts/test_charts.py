import json

import numpy as np
import pytest

import sojourn
from sojourn.report.charts.selection import charts
from sojourn.report.charts.style import is_geometric, numbers
from sojourn.report.thinning import positions_per_dimension, thinned
from tests.core.report.support import chart_titled, least_loss, optima, shop
from tests.core.toys import quietly


def test_the_optimum_is_not_lost_in_a_curve_of_many_decades():
    result = shop(None, {"demand": 40}, optimize=least_loss(20_000))
    chart = chart_titled(result, "near the best size")
    near, whole = chart.figures()
    assert optima(near) == optima(whole) == [(40, 100)]
    assert (near.layout["shapes"][0]["x0"], near.layout["shapes"][0]["x1"]) == (39, 41)
    bottom, top = near.layout["yaxis"]["range"]
    assert bottom < 100 < top < 130
    assert whole.layout["xaxis"]["type"] == whole.layout["yaxis"]["type"] == "log"
    assert near.layout["xaxis"]["title"]["text"] == "size (counters)"
    assert near.layout["yaxis"]["title"]["text"] == "loss (money per h)"


def test_the_grid_fills_in_the_curve_between_optunas_trials():
    result = shop(None, {"size": range(1, 90)}, optimize=least_loss(60, method="optuna", trials=6))
    _, whole = chart_titled(result, "near the best size").figures()
    assert whole.data[0]["x"] == list(range(1, 61))
    assert whole.data[0]["y"] == [100 + (size - 10) ** 2 for size in range(1, 61)]
    history = chart_titled(result, "trial by trial").first()
    trials, record = history.data
    assert trials["y"] == result.trials.objective.tolist()
    assert record["y"] == [min(trials["y"][:trial]) for trial in record["x"]]


@pytest.mark.parametrize("limit", ["0.75", "75%", "18 h / 1 d"])
def test_a_binding_constraint_is_drawn_first_with_its_limit(limit):
    result = shop(optimize=least_loss(subject_to=[f"service >= {limit}"]))
    figure = next(charts(result))[1].first()
    assert optima(figure) == [(30, 0.75)]
    assert figure.layout["shapes"][0]["y0"] == 0.75
    allowed = figure.data[1]
    assert [x for x, y in zip(allowed["x"], allowed["y"], strict=True) if y] == list(range(30, 201))


def test_time_curves_have_a_band_of_one_deviation():
    times = np.linspace(0, 3, 7)
    band, line = shop(None, {"time": times}, outputs=["queue", "queue_variance"]).plot().data
    mean = -10 * np.expm1(-times)
    np.testing.assert_allclose(line.y, mean, rtol=1e-5)
    np.testing.assert_allclose(band.y[:-1], [*(mean - 2), *(mean + 2)[::-1]], rtol=1e-5)


def test_a_question_runs_along_the_axis_with_a_curve_for_each_design():
    figure = shop(None, {"demand": range(1, 9), "time": [1, 2, 3, 4]}, outputs=["queue"]).plot()
    assert figure.layout.xaxis.title.text == "time (h)"
    assert [trace.name for trace in figure.data] == list("12345678")


def test_two_long_axes_make_a_heat_map_with_the_optima_on_it():
    demands = list(range(30, 10, -1))
    result = shop(None, {"size": range(1, 41), "demand": demands}, optimize=least_loss(), outputs=["loss"])
    figure = chart_titled(result, "over size and demand").first()
    heat = figure.data[0]
    expected = result.grid.loss.sel(size=heat["x"], demand=heat["y"]).transpose("demand", "size")
    np.testing.assert_array_equal(heat["z"], expected)
    assert heat["y"] == sorted(demands)
    assert optima(figure) == [(demand, demand) for demand in demands]


def test_the_front_is_drawn_whole():
    result = shop(optimize=least_loss(40, maximize="service"))
    front = result.plot().data[-1]
    assert [design[0] for design in front.customdata] == [str(size) for size in range(10, 41)]
    np.testing.assert_allclose(front.y, [size / (size + 10) for size in range(10, 41)], rtol=1e-5)


def test_categorical_choices_are_ranked():
    figure = shop(optimize={"minimize": "loss", "over": {"sign": ["ccc", "a", "bb"]}}).plot()
    assert figure.layout.yaxis.ticktext == ("a", "bb", "ccc")
    assert figure.data[0].x == (178, 179, 180)


def test_sensitivity_shows_the_distribution_the_nominal_and_robust_choices_and_the_indices():
    ranges = {"demand": {"from": 10, "to": 30}, "wage": {"from": 1, "to": 2}}
    result = shop(None, {"demand": 12, "wage": 1}, optimize=least_loss(40), uncertain=ranges)
    found = result.sensitivity
    spread = chart_titled(result, "best size varies").first()
    bars = spread.data[0]
    np.testing.assert_allclose(bars["y"], [(found["size"] == size).mean() for size in bars["x"]], rtol=1e-5)
    assert [line["x0"] for line in spread.layout["shapes"]] == [12, 20]
    indices = chart_titled(result, "Which inputs matter").draw(1, 0)
    assert indices.layout["yaxis"]["ticktext"] == ["demand", "wage"]
    expected = found.total_order.sel(response="size", uncertain=["demand", "wage"])
    np.testing.assert_allclose(indices.data[0]["x"], expected, rtol=1e-5)


def test_with_nothing_to_draw_the_plot_is_a_table():
    assert list(map(list, shop(outputs=["loss"]).plot().data[0].cells.values)) == [["loss"], ["181"]]


def test_thinning_keeps_what_it_is_told_to():
    rng = np.random.default_rng(0)
    for size, most in rng.integers(2, 60, (200, 2)):
        keep = rng.integers(0, size, 2).tolist()
        kept = thinned(size, most, keep)
        assert set(keep) <= set(kept) <= set(range(size))
        assert len(kept) <= most
    assert positions_per_dimension({"a": 1000, "b": 2, "c": 50}, 200) == {"a": 10, "b": 2, "c": 10}


def test_numbers_keep_the_digits_in_which_they_differ():
    assert numbers([0.99999999, 0.99999998]) == [0.99999999, 0.99999998]
    assert numbers([1 / 3, 2.0, np.nan, -np.inf]) == [0.333333, 2, None, None]


def test_an_axis_is_logarithmic_only_where_its_labels_are():
    assert is_geometric([400, 1024, 2048, 4096, 16384])
    assert not is_geometric(range(1, 600))
    assert not is_geometric([0, 1, 10, 100])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(20))
def test_any_shape_of_result_can_be_shown(seed, tmp_path):
    """Random axes, searches and ranges, over a model with failures, zeros and infinities."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    odd = pick(0.0, np.inf, -np.inf, np.nan, 1e300, -1e-300, None)
    share = pick(0, 0.3, 1)

    def wild(a: int = 1, b: float = 1.0, c: str = "x", d: bool = False):
        value = np.exp(min(a, 30) - min(b, 30)) + len(c) + d
        if (7 * a + 3 * len(c)) % 10 < 10 * share:
            value = 1 / 0 if odd is None else odd
        return value, a

    axes = {
        "a": pick(1, [3], [2, 1], [5, 1, 30], range(15)),
        "b": pick(1, [1, np.inf], [0, 1, 2, np.inf], np.geomspace(1e-3, 1e3, 14)),
        "c": pick("x", ["x", "yy"], ["z" * n for n in range(1, 11)]),
        "d": pick(False, [False, True]),
    }
    over = {
        "a": pick({"from": 0, "to": 12}, [4]),
        "b": pick({"from": 1, "to": 5}, [1, np.inf]),
        "c": ["x", "yy"],
    }
    may_be_infinite = sojourn.Parameter("b", "Any size", default=1.0, infinite=True)
    study = {
        "model": sojourn.model(outputs=["value", "other"], parameters=[may_be_infinite])(wild),
        "parameters": axes,
    }
    if searched := pick("", "", "a", "a", "b", "c", "ab", "ac"):
        study["parameters"] = {name: axes[name] for name in "abcd"[: pick(1, 2)]}
        goal = pick({"minimize": "value"}, {"maximize": "value + 1"}, {"minimize": ["value", "-other"]})
        limits = pick([], [], ["other >= 3"], ["value < -1"], ["value <= 2 * other"])
        study["optimize"] = goal | {"over": {n: over[n] for n in searched}, "subject_to": limits, "trials": 5}
    if "b" not in searched and np.size(axes["b"]) == 1 and "-other" not in str(study.get("optimize")):
        study["parameters"]["b"] = 1
        study |= {"uncertain": {"b": {"from": 1, "to": 2}}, "sensitivity": {"samples": 8}}
    with quietly():
        result = sojourn.run(study)

    page = result.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<h2>Assumptions</h2>" in page
    assert ('id="failures"' in page) == result.any_failed
    assert json.loads(result.plot().to_json())["data"]
    assert "<table" in result._repr_html_()


@pytest.mark.parametrize("sense", ["minimize", "maximize"])
def test_a_few_terrible_candidates_do_not_swamp_the_colours(sense):
    cost = "(loss + 1e16 / size ** 16)"
    over = {"size": {"from": 1, "to": 40}, "wage": [0.01, 0.02]}
    result = shop(optimize={sense: cost if sense == "minimize" else f"1e4 / {cost}", "over": over})
    figure = chart_titled(result, "The candidates").first()
    shades = figure.data[0]["marker"]["color"]
    assert 70 < min(shades) < max(shades) < 130
    assert "off the scale" in figure.caption
