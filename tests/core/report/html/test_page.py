import json
import re
import tracemalloc

import numpy as np
import pytest
import zarr

import sojourn
from sojourn import Output, Parameter
from sojourn.report.html import page
from sojourn.report.terminal import objective_plot
from tests.core.report.support import Shop, least_loss, shop


def figures_of(file):
    found = re.findall(r'<script type="application/json">(.*?)</script>', file.read_text(encoding="utf-8"))
    return [json.loads(text) for text in found]


def words_of(file):
    text = file.read_text(encoding="utf-8").partition("<main>")[2].partition("</main>")[0]
    return " ".join(re.sub(r"<script.*?</script>|<wbr>", "", text).split())


def test_the_page_goes_from_the_answer_to_the_provenance(tmp_path):
    words = words_of(shop(tmp_path, {"demand": [-1, 20], "wage": "0.5 / h"}, optimize=least_loss()).report())
    parts = [
        "<strong>size = 20</strong>",
        "<figure",
        ">19 to 21</td>",
        "Customers are patient.",
        "0.5 money per h",
        "<h2>Failed points</h2>",
        f"sojourn {sojourn.__version__}",
    ]
    places = [words.index(part) for part in parts]
    assert places == sorted(places)
    assert "searched: 1 to 200 counters" in words


def test_the_command_needs_only_the_folder(command, tmp_path):
    shop(tmp_path / "out", {"size": [1, 2, 3]})
    code, printed, _ = command("report", "out", "--json")
    assert (code, json.loads(printed)) == (0, {"report": "out/report.html"})
    assert figures_of(tmp_path / "out" / "report.html")[0][0]["data"][0]["y"] == [181, 164, 149]
    code, _, errors = command("report", "elsewhere")
    assert code == 2
    assert "holds no result" in errors


def test_a_result_in_memory_needs_a_file(tmp_path):
    result = shop()
    with pytest.raises(sojourn.InputError, match="in memory"):
        result.report()
    with pytest.raises(sojourn.InputError, match="is a folder"):
        result.report(tmp_path)
    file = result.report(tmp_path / "new" / "shop.html")
    assert "181 money per h" in words_of(file)
    assert file.stat().st_size < 50_000, "a page without figures needs no Plotly"


def test_a_failed_write_leaves_the_old_report(tmp_path, monkeypatch):
    file = shop().report(tmp_path / "report.html")
    before = file.read_bytes()

    def half_written(path, text, **_):
        path.write_bytes(text[:100].encode())
        raise OSError("No space left on device")

    monkeypatch.setattr("pathlib.Path.write_text", half_written)
    with pytest.raises(OSError, match="No space"):
        shop().report(file)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_an_unfinished_run_says_so(tmp_path):
    class Interrupted(Shop):
        def evaluate(self, batch, outputs):
            if batch["size"].max() > 20:
                raise KeyboardInterrupt
            return super().evaluate(batch, outputs)

    for name, more in (("sweep", {}), ("search", {"optimize": least_loss()})):
        with pytest.raises(KeyboardInterrupt):
            sojourn.run(
                {"model": Interrupted(), "parameters": {"size": range(99)}} | more, out=tmp_path / name
            )
        words = words_of(sojourn.load(tmp_path / name).report())
        assert "This run has not finished" in words
        assert "with no value" in words


def test_a_figure_too_large_for_the_page_is_left_out_by_name(tmp_path, monkeypatch):
    class Drawn(Shop):
        def figures(self, design):
            return [
                {
                    "data": [{"y": list(range(count))}],
                    "layout": {"title": {"text": f"<b>{count}</b> &lt; all"}},
                }
                for count in (9000, 3)
            ]

    monkeypatch.setattr(page, "_MAX_CHART_BYTES", 20_000)
    file = sojourn.run({"model": Drawn()}, out=tmp_path).report()
    assert [chart[0]["title"] for chart in figures_of(file)] == ["3 < all"]
    assert "Left out to keep this page small: 9000 &lt; all." in words_of(file)


class Bowl(sojourn.Model):
    """A smooth bowl with one narrow pit, which even thinning would miss."""

    name = "bowl"
    parameters = tuple(Parameter(name, "A place", default=0.0) for name in "abcdefghijkl")
    outputs = (Output("height", "Above the floor"),)

    def evaluate(self, batch, outputs):
        a, b, c = (batch[name] for name in "abc")
        return {"height": np.where((a == 37) & (b == 101) & (c == 73), -5, np.sqrt(1 + a + b + c))}


def test_ten_million_points_make_a_small_page_and_are_never_all_in_memory(tmp_path):
    axes = {"a": range(200), "b": range(200), "c": range(250)}
    sojourn.run({"model": Bowl(), "parameters": axes}, out=tmp_path)
    whole = zarr.open_array(tmp_path / "grid.zarr" / "height").nbytes
    shop().report(tmp_path / "imports.html")
    tracemalloc.start()
    try:
        file = sojourn.load(tmp_path).report()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert whole == 80_000_000
    assert peak < whole
    assert file.stat().st_size < 10_000_000
    heat = sojourn.load(tmp_path).plot().data[0]
    assert np.min(heat.z) == -5
    assert "Thinned to" in words_of(file)


def test_many_dimensions_make_a_small_page(tmp_path):
    axes = {name: [0, 1] if name > "d" else [0, 1, 2] for name in "abcdefghijkl"}
    file = sojourn.run({"model": Bowl(), "parameters": axes}).report(tmp_path / "report.html")
    assert file.stat().st_size < 6_000_000
    # Two are curves and one is dashes. Each of the others has a selector, or is said to be held at one value.
    assert len(set(re.findall(r"<span>(?:at )?([a-l])\b", words_of(file)))) == 9


def test_many_outputs_leave_room_for_a_selector(tmp_path):
    class Many(Bowl):
        outputs = tuple(Output(f"height_{n}", "Above the floor") for n in range(15))

        def evaluate(self, batch, outputs):
            return dict.fromkeys(outputs, np.exp(batch["a"] / 7) + batch["b"] + batch["c"])

    result = sojourn.run({"model": Many(), "parameters": {"a": range(80), "b": range(80), "c": range(5)}})
    heat, curves = figures_of(result.report(tmp_path / "report.html"))
    assert len(heat) == len(curves) == 15 * 5


def test_the_terminal_curve_dips_at_the_optimum(monkeypatch):
    result = shop(None, {"demand": 40}, optimize=least_loss())
    title, *rows, _, labels = objective_plot(result, 50).split("\n")
    assert title == "loss (money per h)"
    assert labels.split() == ["36", "◆", "size", "=", "40", "44"]
    assert rows[0].startswith("116 ┤•")
    assert rows[-1].startswith("100 ┤")
    assert abs(rows[-1].index("◆") - (len("116 ┤") + len(rows[0])) / 2) <= 1
    assert max(map(len, rows)) < 50
    assert objective_plot(result, 15) is None

    monkeypatch.setattr("sys.stdout", type("Stream", (), {"encoding": "cp1252"}))
    assert objective_plot(result, 80).isascii()


def test_only_a_search_for_one_number_has_a_terminal_curve():
    assert objective_plot(shop(None, {"size": [1, 2, 3]}), 80) is None
    assert objective_plot(shop(optimize=least_loss(subject_to=["service > 2"])), 80) is None
    assert (
        objective_plot(shop(optimize={"minimize": "loss", "over": {"size": [1, 2], "wage": [1, 2]}}), 80)
        is None
    )
