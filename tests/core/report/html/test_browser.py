import numpy as np

import sojourn
from tests.core.report.support import least_loss, shop

SCRIPT = "<script>alert(1)</script>"
HOSTILE = [SCRIPT, '<img src="x" onerror="alert(1)">', "<b>%{y}</b> &amp; $x$", "<!--<script>", "Київ\xa0№1"]


def test_a_selector_changes_the_figure(reader, tmp_path):
    page = reader.open(shop(tmp_path, {"demand": [10, 70]}, optimize=least_loss()).report())
    chart = page.locator(".chart", has_text="near the best size")
    line = chart.locator(".js-line").first
    before = line.get_attribute("d")
    assert chart.locator(".legendtext").all_text_contents() == ["optimum: size = 10"]

    chart.get_by_label("demand").select_option("70")
    assert chart.locator(".legendtext").all_text_contents() == ["optimum: size = 70"]
    assert "size from 69 to 71" in chart.locator("figcaption").inner_text()
    page.locator(".chart", has_text="from 69").get_by_label("view").select_option("all candidates")
    chart = page.locator(".chart", has_text="from 69")
    assert chart.locator("h3").inner_text() == "loss against size"
    assert chart.locator(".js-line").first.get_attribute("d") != before
    assert reader.troubles == []


def test_selectors_of_several_dimensions_lead_to_the_right_values(reader, tmp_path):
    axes = {"size": range(1, 20), "demand": [1, 2, 3, 4, 5], "wage": [2, 3, 5], "sign": ["a", "bb", "ccc"]}
    result = shop(tmp_path, axes, outputs=["loss"])
    chart = reader.open(result.report()).locator(".chart")
    chart.get_by_label("wage").select_option("5")
    chart.get_by_label("sign").select_option("bb")
    drawn = chart.locator(".plot").evaluate("plot => plot.data.map(trace => trace.y)")
    expected = result.grid.loss.sel(wage=5, sign="bb").transpose("demand", "size")
    np.testing.assert_array_equal(drawn, expected)


def test_names_of_studies_and_cases_stay_text(reader, tmp_path):
    cases = [{"name": name, "demand": 3 + n, "sign": name} for n, name in enumerate(HOSTILE)]
    cases.append({"name": "closed", "demand": -1, "sign": SCRIPT})
    result = shop(tmp_path, {"size": [1, 2, 3]}, name=SCRIPT, cases=cases, optimize=least_loss(30))
    page = reader.open(result.report())
    assert page.title() == page.inner_text("h1") == SCRIPT
    assert f"nobody comes to {SCRIPT}" in page.inner_text("#failures")
    for selector in ("td", "option", ".legendtext", ".ytick text"):
        shown = page.locator(selector).all_text_contents()
        # A row's label is cut short to leave room for the figure.
        assert {name for name in HOSTILE if selector != ".ytick text" or len(name) < 28} <= set(shown)

    plot = page.locator(".plot").first
    for curve, name in enumerate(HOSTILE):
        plot.evaluate("(plot, n) => Plotly.Fx.hover(plot, [{curveNumber: n, pointNumber: 5}])", curve)
        plot.locator(".hovertext", has_text=f"case = {name}").wait_for()
    assert page.locator("main img, main b, main script:not([type])").count() == 0
    assert reader.troubles == []

    page.set_content(result._repr_html_())
    assert page.inner_text("strong") == SCRIPT
    assert set(HOSTILE) <= set(page.locator("td").all_text_contents())
    assert page.locator("img, b, script").count() == 0


def test_a_tasks_name_stays_text(reader, tmp_path):
    tasks = [{"id": SCRIPT, "duration": 2}, {"id": "last", "duration": 1, "after": [SCRIPT]}]
    study = {"model": "dag_execution", "parameters": {"graph": {"tasks": tasks}, "processors": 2}}
    page = reader.open(sojourn.run(study | {"outputs": ["total_work"]}, out=tmp_path).report())
    plot = page.locator(".plot").first
    task = plot.evaluate("plot => plot.data[1].hovertext.findIndex(text => text.includes('alert'))")
    plot.evaluate("(plot, n) => Plotly.Fx.hover(plot, [{curveNumber: 1, pointNumber: n}])", task)
    plot.locator(".hovertext", has_text=SCRIPT).wait_for()
    assert reader.troubles == []


def test_gaps_and_infinities_draw_cleanly(reader, tmp_path):
    axes = {"time": [0, 1, 2, np.inf], "demand": [-1, *range(10), np.inf]}
    with np.errstate(invalid="ignore"):
        page = reader.open(shop(tmp_path, axes, outputs=["queue", "queue_variance", "loss"]).report())
    assert "∞" in page.locator(".x2tick text").all_text_contents()
    captions = page.locator("figcaption").all_inner_texts()
    assert captions[-1].endswith("Not drawn: 1 point with no value and 1 point with an infinite value.")
    assert reader.troubles == []


def test_the_reader_notices_errors_and_requests(reader, tmp_path):
    file = tmp_path / "bad.html"
    file.write_text('<script src="absent.js"></script><script>console.error("oh")</script>')
    reader.open(file)
    assert {"oh", (tmp_path / "absent.js").as_uri()} <= set(reader.troubles)


def test_the_toolbar_is_clear_of_the_legend(reader, tmp_path):
    phone = reader.page.viewport_size
    reader.page.set_viewport_size({"width": 1000, "height": 800})
    try:
        plot = reader.open(shop(tmp_path, optimize=least_loss()).report()).locator(".plot").first
        toolbar, legend = (plot.locator(part).bounding_box() for part in (".modebar", ".legend"))
    finally:
        reader.page.set_viewport_size(phone)
    assert toolbar["y"] + toolbar["height"] <= legend["y"]
