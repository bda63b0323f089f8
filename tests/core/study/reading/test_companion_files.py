"""A setting that is read from several files, or from a folder."""

import hashlib
import json

import pytest

import sojourn


def load_sum(source, time_unit):
    folder = source.path if source.path.is_dir() else source.path.parent
    return sum(int(sojourn.InputFile(path).text()) for path in folder.glob("*.txt"))


TOTAL = sojourn.model(
    lambda parts: parts, name="total", parameters=[sojourn.Parameter("parts", "Numbers", load=load_sum)]
)


@pytest.fixture(autouse=True)
def parts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "parts").mkdir()
    (folder / "a.txt").write_text("1")
    (folder / "b.txt").write_text("2")
    return folder


@pytest.mark.parametrize("named", ["parts", "parts/a.txt"])
def test_a_changed_companion_makes_a_changed_study(parts, named):
    study = {"model": TOTAL, "parameters": {"parts": named}}
    sojourn.run(study, out="out")
    grid = sojourn.run(study, out="out").grid
    assert grid.value == 3
    assert json.loads(grid.attrs["files"])[f"{named}: b.txt"] == hashlib.sha256(b"2").hexdigest()
    (parts / "b.txt").write_text("5")
    with pytest.raises(sojourn.InputError, match=f"the content of parts {named} has changed"):
        sojourn.run(study, out="out")


def test_a_folder_of_which_nothing_is_read_is_refused(tmp_path):
    (tmp_path / "empty").mkdir()
    with pytest.raises(sojourn.InputError, match="this is a folder"):
        sojourn.evaluate(TOTAL, parts="empty")
