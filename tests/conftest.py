from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def public_data():
    """The folder of published workflow files and fault logs, which the project does not carry."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the published data files are not in ../shared/data")
    return folder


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
