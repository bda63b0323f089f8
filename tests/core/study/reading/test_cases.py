import numpy as np
import pytest

import sojourn
from tests.core.toys import Decay, left_of


def test_cases_vary_together_and_fall_back_on_parameters_and_defaults():
    cases = [{"name": "x", "amount": 2, "shape": "bb"}, {"rate": "2/h"}]
    grid = sojourn.run({"model": Decay(), "parameters": {"amount": 5, "time": [0, 1]}, "cases": cases}).grid
    assert grid.case.values.tolist() == ["x", "case 2"]
    assert grid.amount.values.tolist() == [2, 5]
    np.testing.assert_allclose(grid.left, [left_of(2, 1, grid.time, 2), left_of(5, 2, grid.time)], rtol=1e-14)


def test_a_table_is_found_beside_the_study_and_its_errors_name_its_line(tmp_path):
    (tmp_path / "s.yaml").write_text(
        "model: repair_modes\nparameters: {machines: 1, devices: 1}\ncases: c.csv\n"
    )
    (tmp_path / "c.csv").write_text("Name,MTBF,mttr,solver,Notes\nquick,3 d,24,Exact,new\nslow,24,1 d,,\n")
    grid = sojourn.run(tmp_path / "s.yaml").grid
    np.testing.assert_allclose(grid.availability.sel(case=["quick", "slow"]), [0.75, 0.5], rtol=1e-12)
    assert "c.csv" in grid.attrs["files"]
    (tmp_path / "c.csv").write_text("name,mtbf,mttr\nquick,3 d,24\nslow,-24,1 d\n")
    with pytest.raises(sojourn.InputError, match=r"c\.csv:3: mtbf: must be"):
        sojourn.run(tmp_path / "s.yaml")
