"""Results that a release stored open whole in every later one. Never remake an archive; add one."""

import tarfile
from pathlib import Path

import numpy as np
import pytest

import sojourn
from sojourn.sweep import runner
from tests.core.toys import quietly


@pytest.fixture(params=sorted(Path(__file__).parent.glob("format_*.tar.xz")), ids=lambda path: path.name)
def stored(request, tmp_path):
    """Two studies, each with its result, of cost = 10 + weight (n - centre)² and risk = 1 / n."""
    with tarfile.open(request.param) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def test_a_sweep_with_failures_optima_and_sensitivity(stored):
    result = sojourn.load(stored / "uncertain")
    grid = result.grid
    expected = (10 + 2 * (grid.n - grid.centre) ** 2).where(grid.centre > 0)
    np.testing.assert_array_equal(grid.cost, expected)
    assert result.failures == {"ValueError: no such centre": 6}
    best = result.best.sel(centre=[2, 5])
    assert best.n.values.tolist() == [3, 5]
    assert best.binding.values.tolist() == ["risk <= 0.4", ""]
    assert best.proven.all()
    found = result.sensitivity.sel(centre=2)
    np.testing.assert_allclose(found.objective, 10 + found.weight, rtol=1e-14)
    assert "Where is the bottom of the bowl?" in result.report().read_text(encoding="utf-8")


def test_trials_and_a_front(stored):
    result = sojourn.load(stored / "front")
    assert len(result.trials) == 12
    assert result.front.groupby("case").n.apply(list).to_dict() == {
        "a": [2, 3, 4, 5, 6],
        "longname": [4, 5, 6],
    }
    assert "Pareto front has 5 designs" in result.answer


@pytest.mark.parametrize("study", ["uncertain", "front"])
def test_running_it_again_computes_nothing(stored, study, monkeypatch):
    before = sojourn.load(stored / study).best
    monkeypatch.setattr(
        runner.LocalRunner, "run", lambda *arguments: pytest.fail("a point was computed again")
    )
    with quietly():
        assert sojourn.run(stored / f"{study}.yaml", out=stored / study).best.equals(before)
