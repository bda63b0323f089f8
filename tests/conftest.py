import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# Which way a kernel runs must not depend on the tests before it. test_interpreting.py compares the two.
os.environ.setdefault("SOJOURN_KERNELS", "compiled")


@pytest.fixture(scope="session")
def public_data():
    """The folder of published workflow files and fault logs, which the project does not carry."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the published data files are not in ../shared/data")
    return folder


@pytest.fixture
def interpret_kernels(monkeypatch):
    """After a call of this, every kernel is interpreted, whichever way it ran before."""
    from sojourn_models.numerics.compiling import Kernel

    return lambda: monkeypatch.setattr(Kernel, "__call__", Kernel.interpret)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the command line in this process, in a scratch folder, and gives (code, stdout, stderr)."""
    from sojourn.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["sojourn", *map(str, arguments)])
        with pytest.raises(SystemExit) as system_exit:
            main()
        return (system_exit.value.code or 0, *capsys.readouterr())

    return run
