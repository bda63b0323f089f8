import textwrap

import pytest

import sojourn
from sojourn.plugin.registry import installed

GOOD = """
import sojourn

@sojourn.model
def square(x: float):
    return x * x
"""
HOOKED = GOOD + "\n@sojourn.hookimpl\ndef {hook}():\n    return [square]\n"


def study(tmp_path, model, **sources):
    for name, source in sources.items():
        (tmp_path / f"{name}.py").write_text(textwrap.dedent(source))
    return {"model": model, "plugins": [tmp_path / f"{name}.py" for name in sources], "parameters": {"x": 3}}


@pytest.mark.parametrize("source", [GOOD, HOOKED.format(hook="sojourn_models")])
def test_a_local_file_offers_its_models(tmp_path, source):
    assert sojourn.run(study(tmp_path, "square", mine=source)).grid.value == 9


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import not_a_package", "not_a_package"),
        ("def (", "SyntaxError"),
        ("raise SystemExit(4)", "SystemExit"),
        ("x = 1", "no model"),
        (HOOKED.format(hook="sojourn_modles"), "sojourn_modles"),
        (GOOD.replace("square", "repair_modes"), "already has a model named 'repair_modes'"),
        (GOOD.replace("square(x", "other(method"), "'method' is reserved"),
        (GOOD.replace("square(x", "other(status"), "'status' is reserved"),
    ],
)
def test_a_broken_plugin_is_named_and_the_others_load(tmp_path, source, cause):
    with pytest.warns(sojourn.SojournWarning, match=f"(?s)broken.py did not load.*{cause}"):
        result = sojourn.run(study(tmp_path, "square", broken=source, good=GOOD))
    assert result.grid.value == 9


def test_a_missing_model_points_to_the_plugin_that_broke(tmp_path):
    with (
        pytest.warns(sojourn.SojournWarning),
        pytest.raises(sojourn.InputError, match=r"mine\.py did not load"),
    ):
        sojourn.run(study(tmp_path, "square", mine=GOOD + "1 / 0"))


def test_a_broken_entry_point_does_not_stop_the_rest(tmp_path, monkeypatch):
    (tmp_path / "good_entry.py").write_text(GOOD)
    (info := tmp_path / "other-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: other\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[sojourn]\na_bad = no_such_module\nrepair_modes = good_entry\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(sojourn.SojournWarning, match="a_bad did not load"):
        registry = installed.__wrapped__()
    assert {"square", "repair_modes"} <= set(registry.models)
