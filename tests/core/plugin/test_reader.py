import pytest

import sojourn

PLUGIN = """
import sojourn

def load(file, time_unit):
    return next(reader for reader in sojourn.readers("tally") if reader.recognizes(file)).read(file)

@sojourn.hookimpl
def sojourn_models():
    tally = sojourn.Parameter("tally", "Marks", load=load)
    return [sojourn.model(lambda tally: tally, name="count", parameters=[tally])]

@sojourn.hookimpl
def sojourn_readers():
    return [sojourn.Reader("tally", "strokes", lambda file: True, lambda file: file.text().count("|"))]
"""
LATER = """
import sojourn

@sojourn.hookimpl
def sojourn_readers():
    return [sojourn.Reader("tally", "digits", lambda file: file.text().isdigit(), lambda f: int(f.text()))]
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in {"count.py": PLUGIN, "later.py": LATER, "a.txt": "|||", "b.txt": "12"}.items():
        (tmp_path / name).write_text(text)


def test_a_local_plugins_reader_serves_its_study_alone_and_a_later_one_is_tried_first():
    study = {
        "plugins": ["count.py", "later.py"],
        "model": "count",
        "parameters": {"tally": ["a.txt", "b.txt"]},
    }
    assert sojourn.run(study).grid.value.values.tolist() == [3, 12]
    assert sojourn.readers("tally") == []


def test_eval_uses_the_readers_of_its_plugins(command):
    code, out, _ = command("eval", "count", "tally=a.txt", "--plugin", "count.py")
    assert (code, out.split()) == (0, ["value", "3"])


def test_a_plugin_that_offers_something_else_is_named(tmp_path):
    (tmp_path / "bad.py").write_text(LATER.replace("[sojourn.Reader(", "[("))
    with pytest.warns(sojourn.SojournWarning, match=r"bad\.py did not load: .*instances of sojourn\.Reader"):
        sojourn.run({"plugins": ["count.py", "bad.py"], "model": "count", "parameters": {"tally": "a.txt"}})
