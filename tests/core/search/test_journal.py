"""What the journal assumes of Optuna, beyond what Optuna documents."""

import json

from optuna.storages.journal import JournalFileOpenLock, JournalFileSymlinkLock

import sojourn
from sojourn.search import journal
from tests.core.toys import recording


def public_methods(cls):
    return {name for name in dir(cls) if not name.startswith("_")}


def search_into(folder):
    optimize = {"minimize": "value", "over": {"n": [1, 2, 3]}, "method": "optuna"}
    sojourn.run({"model": recording(lambda n: 1 + (n - 2) ** 2)[0], "optimize": optimize}, out=folder)


def test_optuna_takes_our_lock_in_place_of_its_own(tmp_path, monkeypatch):
    shared = public_methods(JournalFileOpenLock) & public_methods(JournalFileSymlinkLock)
    assert public_methods(journal._NoLock) == shared

    acquired = []
    monkeypatch.setattr(journal._NoLock, "acquire", lambda self: acquired.append(self) or True)
    search_into(tmp_path)
    assert acquired


def test_a_finished_trial_is_one_line_of_json(tmp_path):
    search_into(tmp_path)
    records = map(json.loads, (tmp_path / "optuna.journal").read_text(encoding="utf-8").splitlines())
    trials = [record for record in records if "candidate" in record.get("user_attrs", ())]
    assert sorted(trial["value"] for trial in trials) == [1, 2, 2]
