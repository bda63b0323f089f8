"""From an empty page to a decision, in a real browser, and to the same numbers on the command line."""

import json

import pandas as pd
import pytest

from sojourn.plugin.registry import installed
from tests.conftest import ROOT

LOG = (ROOT / "studies/data/outages.csv").read_text()
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def check_against_run(command, tmp_path):
    def check(tab, files=()):
        """The page's sentences and CSV must be those of `sojourn run` on the study that it downloads."""
        assert tab.settled() != "No answer", tab.page.inner_text("#failure")
        for name, text in dict(files).items():
            (tmp_path / name).write_text(text)
        study, csv = tab.download("YAML", tmp_path), tab.download("CSV", tmp_path)
        code, out, err = command("run", study, "--json", "--overwrite")
        assert code == 0, err
        ran = json.loads(out)
        assert tab.page.locator(".sentences p").all_inner_texts() == ran["answer"].split("\n")
        part = "best" if ran["best"] else "grid"
        assert command("export", ran["out"], "ran.csv", "--part", part, "--overwrite")[0] == 0
        assert csv.name not in dict(files)
        # Rounding depends on how a grid was cut into batches, and that on the clock.
        tables = pd.read_csv(csv), pd.read_csv(tmp_path / "ran.csv")
        pd.testing.assert_frame_equal(*tables, rtol=1e-12, atol=0)

    return check


def test_each_models_example(open_tab, empty_server, check_against_run):
    tab = open_tab(empty_server)
    assert "token" not in tab.page.url
    tab.audit()
    for name, signature in installed().models.items():
        tab.page.click(".brand")
        tab.page.get_by_role("button", name=signature.model.example_question).click()
        check_against_run(tab)
        assert f"model: {name}\n" in tab.yaml()
        assert tab.settled() == ("Proven optimum" if signature.model.example_optimize else "Computed")
        assert tab.page.locator("#main-chart .main-svg").count()


def test_a_log_is_corrected_and_cross_checked(open_tab, empty_server, check_against_run, tmp_path):
    files = {"site.csv": LOG.replace("node,start,end,cause", "kiste,start,end,cause") + f"{MARKUP},,,gpu\n"}
    tab = open_tab(empty_server)
    tab.drop(files)
    assert "name it with log.node" in tab.previewed()
    tab.page.select_option("#keyword-node", "kiste")
    assert "Left out" in tab.previewed()
    assert tab.page.locator(".facts dd").all_inner_texts()[:2] == ["439", "438"]
    tab.audit()
    # The fleet's size is never guessed.
    tab.page.click("#question-0")
    assert tab.page.evaluate("document.activeElement.id") == "keyword-machines"
    tab.page.keyboard.type("256\n")
    assert tab.settled() == "Proven optimum"
    assert "Replayed on the log" in tab.page.inner_text(".sentences")
    assert tab.field("machines").get_attribute("placeholder") == "256"
    tab.field("machine_price").fill("16")
    assert "  machine_price: 16\n  device_cost: 11  # example value\n" in tab.yaml()
    check_against_run(tab, files)
    tab.audit()
    report = tab.download("Report", tmp_path).read_text()
    assert "Replayed on the log" in report
    assert "sojourn-serve-" not in report


def test_a_build_of_several_files_on_a_phone(open_tab, empty_server, check_against_run):
    objects = [f"{name}.o" for name in "abcd"]
    compiles = [f"0\t{4000 + 1000 * index}\t0\t{name}\t{index}\n" for index, name in enumerate(objects)]
    files = {
        "build.ninja": f"include all.ninja\nbuild app: cc {' '.join(objects)}\n",
        "all.ninja": "rule cc\n  command = cc\n" + "".join(f"build {name}: cc\n" for name in objects),
        ".ninja_log": f"# ninja log v5\n{''.join(compiles)}7000\t9000\t0\tapp\tf\n",
    }
    tab = open_tab(empty_server, width=390)
    tab.drop(files)
    assert tab.page.inner_text("h1") == "build.ninja"
    assert tab.page.locator(".facts dd").all_inner_texts() == ["5", "4", "24 s", "9 s", "9 s"]
    tab.page.click("#question-0")
    assert tab.figure("processors") == "2"
    assert "The recorded run took 9 s" in tab.page.inner_text(".sentences")
    check_against_run(tab, files)
    tab.audit()


def test_names_from_a_workflow_stay_text(open_tab, empty_server, check_against_run):
    files = {f"{MARKUP}.csv": f"id,duration,after\n{MARKUP.replace(' ', '/')},2,\n<b>b</b>,3,\n"}
    tab = open_tab(empty_server)
    tab.drop(files)
    assert tab.page.inner_text("h1") == f"{MARKUP}.csv"
    assert "<b>b</b>" in tab.previewed()
    tab.page.click("#question-0")
    check_against_run(tab, files)
    tab.page.wait_for_selector("figure.undrawn", state="detached")
    assert tab.page.locator("img, b").count() == 0


def test_a_joined_study_shows_each_step(open_tab, empty_server, check_against_run):
    tab = open_tab(empty_server)
    tab.page.set_input_files(".drop input >> nth=0", ROOT / "studies/ledger_crew.yaml")
    assert tab.settled() == "Proven optimum"
    assert tab.page.locator("legend").all_inner_texts()[:2] == ["Step 1: prices", "Step 2: fleet"]
    assert tab.field("fleet.machine_price").input_value() == "prices.machine_price"
    tab.field("fleet.mttr").fill("-1")
    assert tab.settled() == "No answer"
    assert tab.field("fleet.mttr", "error").inner_text() == "must be a number, at least 1e-50, but is -1"
    tab.field("fleet.mttr").fill("4 d")
    tab.field("prices.depreciation", "slider").press("ArrowRight")
    assert "depreciation: 64000" in tab.yaml()
    check_against_run(tab)


def test_an_outside_plugin_gets_its_page(open_tab, shelf_server):
    tab = open_tab(shelf_server)
    assert (tab.page.inner_text("h1"), tab.figure("spares")) == ("How many spares?", "20")
    tab.drop({"next_year.demand": "requests 900"})
    assert tab.page.locator(".facts dd").all_inner_texts() == ["900"]
    tab.page.click("#question-0")
    assert tab.figure("spares") == "30"
    assert MARKUP in tab.page.inner_text("h1")
    # A file for one field takes the place of the one there.
    another = {"name": "lean.demand", "mimeType": "text/plain", "buffer": b"requests 25"}
    tab.page.set_input_files(".structure input[type=file]", another)
    tab.page.click("#use")
    assert tab.figure("spares") == "5"
