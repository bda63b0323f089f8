"""The import hook pauses the clock, and changes nothing else about an import."""

import importlib
import importlib.resources
import importlib.util
import sys
from importlib.machinery import SourceFileLoader

import pytest

from sojourn.cluster.isolation import clock
from sojourn.cluster.isolation.protocol import CLOCK_PAUSED, CLOCK_RUNNING


@pytest.fixture
def events(tmp_path, monkeypatch):
    """What a running clock sends, with the hook installed. Modules named `timed...` can add to it."""
    (tmp_path / "timed_log.py").write_text("events = []")
    monkeypatch.syspath_prepend(tmp_path)
    events = importlib.import_module("timed_log").events
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))
    # numba would keep a listener for the rest of the tests. test_faults.py tests compiling.
    monkeypatch.setattr(clock, "_pause_while_compiling", lambda _: None)
    running = clock.Clock(events.append)
    clock.pause_while_loading(running)
    running.resume()
    yield events
    for name in [name for name in sys.modules if name.startswith("timed")]:
        del sys.modules[name]


def load(folder, name, files):
    for file, code in files.items():
        (folder / file).parent.mkdir(exist_ok=True)
        (folder / file).write_text(f"from timed_log import events\n{code}")
    importlib.invalidate_caches()
    return importlib.import_module(name)


def test_nested_imports_are_one_pause(events, tmp_path):
    files = {
        "timed.py": "import timed_inner; events.append('outer')",
        "timed_inner.py": "events.append('inner')",
    }
    load(tmp_path, "timed", files)
    assert events[-4:] == [CLOCK_PAUSED, "inner", "outer", CLOCK_RUNNING]


def test_the_clock_runs_again_after_an_import_fails(events, tmp_path):
    with pytest.raises(ZeroDivisionError):
        load(tmp_path, "timed", {"timed.py": "events.append('code'); 1 / 0"})
    assert events[-3:] == [CLOCK_PAUSED, "code", CLOCK_RUNNING]
    assert importlib.util.find_spec("timed_missing") is None
    assert events[-1] == CLOCK_RUNNING


def test_a_module_sees_its_real_loader_and_its_resources(events, tmp_path):
    files = {"timed/__init__.py": "loaders = __loader__, __spec__.loader", "timed/data.txt": "42"}
    package = load(tmp_path, "timed", files)
    assert [type(loader) for loader in package.loaders] == [SourceFileLoader] * 2
    assert importlib.resources.files(package).joinpath("data.txt").read_text().endswith("42")


def test_a_namespace_package_and_a_spec_that_is_only_inspected(events, tmp_path):
    assert load(tmp_path, "timed.a", {"timed/a.py": "x = 1", "timed/b.py": "x = 2"}).x == 1
    assert importlib.util.find_spec("timed.b").loader.get_source("timed.b").endswith("x = 2")


def test_another_hook_may_delegate_to_all_the_finders(events, tmp_path):
    class Delegating:
        def find_spec(self, name, path, target=None):
            specs = (finder.find_spec(name, path, target) for finder in sys.meta_path if finder is not self)
            return next(filter(None, specs), None)

    sys.meta_path.insert(1, Delegating())
    load(tmp_path, "timed", {"timed.py": "events.append('code')"})
    assert events[-3:] == [CLOCK_PAUSED, "code", CLOCK_RUNNING]
