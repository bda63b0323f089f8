"""A redefined model is refused by name, and an unchanged one resumes wherever it now stands."""

import os
import subprocess
import sys
import textwrap

import pytest

import sojourn
from sojourn.store.fingerprint import Fingerprint

SOURCE = """
import functools, logging, math, threading
from dataclasses import dataclass
import numba, numpy as np, pandas as pd, scipy.stats
import sojourn

RATE = 2
TABLE = np.array([1.0, 2.0])
FRAME = pd.DataFrame({"a": [1, 7]})
LAW = scipy.stats.expon(scale=3)
SETTINGS = {"calls": 0, "scale": 5, "names": {"a", "b", "c"}}
LOG, LOCK, CALLS = logging.getLogger("mine"), threading.Lock(), []

def helper(n, power=1):
    return n**power + 10

@functools.lru_cache
def cached(n):
    return n + 20

@numba.njit
def kernel(n):
    return n + 30

def scaled(factor):
    return lambda n: factor * n

closure, bound = scaled(40), functools.partial(helper, power=3)

@dataclass(slots=True)
class Price:
    each: float

    @property
    def gross(self):
        return self.each * 1.2

PRICE = Price(50)

@sojourn.model
def cost(n: int, extra: float = 60):
    "The cost."
    with LOCK:
        CALLS.append(n)
        SETTINGS["calls"] += 1
        LOG.debug("called %s", kernel)
    known = "a" in {"a", "b", "c"}
    parts = [helper(n), cached(n), closure(n), bound(n), PRICE.gross, TABLE[0], FRAME.a[1], LAW.mean()]
    return RATE * n + 70 + math.floor(extra) + sum(part * 1 for part in parts) * SETTINGS["scale"] * known

class Linear(sojourn.Model):
    name = "linear"
    parameters = (sojourn.Parameter("n", "A count", type=int),)
    outputs = (sojourn.Output("value", "Of the line"),)
    offset = 80

    def __init__(self, slope):
        self.slope, self.solves = slope, 0

    def evaluate(self, batch, outputs):
        self.solves += 1
        return {"value": self.line(batch["n"])}

    def line(self, n):
        return self.slope * n + self.offset

    def advise(self, design, broken):
        return ["Try more."]

linear = Linear(90)
"""


def defined(name, old="", new=""):
    assert old in SOURCE
    namespace = {"__name__": "__main__"}
    exec(SOURCE.replace(old, new), namespace)
    return namespace[name]


def run(model, out, n=(1, 2)):
    return sojourn.run({"model": model, "parameters": {"n": list(n)}}, out=out)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    for name in ("cost", "linear"):
        run(defined(name), folder / name)
    return folder


@pytest.mark.parametrize(
    ("name", "old", "new", "part"),
    [
        ("cost", "+ 70", "+ 71", "the code of cost"),
        ("cost", "+ 70", "- 70", "the code of cost"),
        ("cost", "part * 1", "part * 2", "the code of cost"),
        ("cost", "math.floor", "math.ceil", "the code of cost"),
        ("cost", "RATE = 2", "RATE = 3", "RATE"),
        ("cost", "[1.0, 2.0]", "[1.5, 2.0]", "TABLE"),
        ("cost", "[1, 7]", "[1, 8]", "FRAME"),
        ("cost", "scale=3", "scale=4", "LAW"),
        ("cost", '"scale": 5', '"scale": 6', "SETTINGS.scale"),
        ("cost", "+ 10", "+ 11", "the code of"),
        ("cost", "power=1", "power=2", "defaults"),
        ("cost", "power=3", "power=4", "bound"),
        ("cost", "+ 20", "+ 21", "cached"),
        ("cost", "+ 30", "+ 31", "kernel"),
        ("cost", "scaled(40)", "scaled(41)", "closure.factor"),
        ("cost", "Price(50)", "Price(51)", "PRICE.each"),
        ("cost", "* 1.2", "* 1.3", "gross"),
        ("linear", "Linear(90)", "Linear(91)", "linear.slope"),
        ("linear", "offset = 80", "offset = 81", "offset"),
        ("linear", "self.slope * n", "self.slope / n", "line"),
    ],
)
def test_a_redefined_model_is_refused_by_name(stored, name, old, new, part):
    with pytest.raises(sojourn.InputError, match=rf"the model {name} has changed \(.*{part}"):
        run(defined(name, old, new), stored / name, n=(1, 2, 3))
    assert sojourn.load(stored / name).grid.n.size == 2


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("cost", "RATE = 2", "\n\nUNUSED = 1\nRATE = 2"),
        ("cost", '"The cost."', '"What it costs."\n    # A remark.\n'),
        ("cost", "import functools, logging, math,", "math = __import__('math')\nimport functools, logging,"),
        ("linear", "Try more.", "Try fewer."),
        ("linear", "A count", "How many"),
    ],
)
def test_what_decides_no_value_may_change(name, old, new):
    assert Fingerprint.of(defined(name, old, new)) == Fingerprint.of(defined(name))


@pytest.mark.parametrize("name", ["cost", "linear"])
def test_its_own_counts_and_caches_are_no_change(name, tmp_path):
    model = defined(name)
    run(model, tmp_path)
    run(model, tmp_path)
    sojourn.evaluate(model, n=5)
    assert run(model, tmp_path, n=(1, 2, 3)).grid.equals(run(model, None, n=(1, 2, 3)).grid)


def test_it_resumes_in_a_new_process_from_another_file(stored, tmp_path):
    (tmp_path / "moved.py").write_text("\n" * 7 + SOURCE)
    script = f"""
        import sojourn, moved
        stored = "{stored}/"
        for model in (moved.cost, moved.linear):
            sojourn.run({{"model": model, "parameters": {{"n": [1, 2]}}}}, out=stored + model.name)
        print(moved.CALLS, moved.linear.solves)
    """
    command, environment = (
        [sys.executable, "-c", textwrap.dedent(script)],
        os.environ | {"PYTHONHASHSEED": "7"},
    )
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.stdout == "[] 0\n", done.stderr


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Writes files into a folder of installed packages, and forgets the modules imported from it."""
    folder = tmp_path / "site-packages"
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in [name for name in sys.modules if name.startswith("outside_")]:
            del sys.modules[name]

    def install(**files):
        for name, text in files.items():
            (file := folder / name).parent.mkdir(parents=True, exist_ok=True)
            file.write_text(textwrap.dedent(text))
        forget()
        monkeypatch.syspath_prepend(folder)

    yield install
    forget()


PACKAGE = """
    import sojourn

    class Outside(sojourn.Model):
        name, version = "outside", "1"
        parameters = (sojourn.Parameter("n", "A count", type=int),)
        outputs = (sojourn.Output("value", "Of the formula"),)

        def evaluate(self, batch, outputs):
            from . import formulas

            return {"value": formulas.value(batch["n"])}

        def changed_since(self, version, batch):
            return {"value": True}
"""


def test_an_upgraded_package_is_refused_unless_its_model_says_what_changed(site, tmp_path):
    def upgraded(factor, version):
        formulas = f"def value(n): return {factor} * n"
        init = PACKAGE.replace('"1"', repr(version))
        site(**{"outside_models/__init__.py": init, "outside_models/formulas.py": formulas})
        return run(__import__("outside_models").Outside(), tmp_path / "out").grid.value.values.tolist()

    assert upgraded(2, "1") == upgraded(2, "1") == [2, 4]
    with pytest.raises(sojourn.InputError, match=r"outside has changed \(the code of .*formulas\.value"):
        upgraded(3, "1")
    with pytest.warns(sojourn.SojournWarning, match="corrects version 1"):
        assert upgraded(3, "2") == [3, 6]


def test_an_upgrade_of_a_library_that_it_calls_is_refused(site, tmp_path):
    def upgraded(version):
        metadata = f"Metadata-Version: 2.1\nName: outside_library\nVersion: {version}\n"
        site(
            **{"outside_library.py": f"FACTOR = {version}", "outside_library-1.dist-info/METADATA": metadata}
        )
        library = __import__("outside_library")
        run(sojourn.model(lambda n: library.FACTOR * n, name="user"), tmp_path / "out")

    upgraded(1)
    upgraded(1)
    with pytest.raises(sojourn.InputError, match="the version of the package outside_library"):
        upgraded(2)


def test_a_local_plugin_may_correct_its_results(tmp_path):
    def edited(factor, version):
        source = textwrap.dedent(PACKAGE).replace('"1"', repr(version)).replace("from . import formulas", "")
        (tmp_path / "mine.py").write_text(
            source.replace("formulas.value", f"{factor} * ") + "\nmodel = Outside()"
        )
        study = {"model": "outside", "plugins": [tmp_path / "mine.py"], "parameters": {"n": 1}}
        return sojourn.run(study, out=tmp_path / "out").grid.value

    assert edited(2, "1") == 2
    with pytest.raises(sojourn.InputError, match="local plugins"):
        edited(3, "1")
    with pytest.warns(sojourn.SojournWarning, match="corrects version 1"):
        assert edited(3, "2") == 3


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
@pytest.mark.parametrize("method", [None, "grid", "optuna"])
def test_after_failures_its_data_may_change_if_its_values_do_not(method, tmp_path):
    data = {"broken": 2, "last": 5}
    model = sojourn.model(lambda n: (data["last"] if n == 3 else n) / (n != data["broken"]), name="flaky")
    study = {"model": model, "parameters": {"n": [1, 2, 3]}}
    if method:
        study = {
            "model": model,
            "optimize": {"minimize": "value", "over": {"n": [1, 2, 3]}, "method": method},
        }
    assert sojourn.run(study, out=tmp_path).any_failed
    data.update(broken=None, last=6)
    with pytest.raises(sojourn.InputError, match="flaky has changed"):
        sojourn.run(study, out=tmp_path, retry_failed=True)
    data.update(last=5)
    with pytest.warns(sojourn.SojournWarning, match=r"data\.broken.*gives the stored values"):
        assert not sojourn.run(study, out=tmp_path, retry_failed=True).any_failed


def test_a_built_in_model_is_known_by_its_name_and_version():
    from sojourn.plugin.registry import installed

    assert not any(Fingerprint.of(signature.model).parts for signature in installed().models.values())
