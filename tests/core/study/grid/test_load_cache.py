import warnings

import pytest

import sojourn
from sojourn.study.grid.load_cache import LoadCache


def test_a_file_is_loaded_again_only_when_it_changes_and_its_warning_is_kept(tmp_path):
    loads = []

    def load(file, time_unit):
        loads.append(float(file.text()))
        warnings.warn("a guess was made", sojourn.SojournWarning, stacklevel=1)
        return loads[-1]

    model = sojourn.model(lambda size: size, parameters=[sojourn.Parameter("size", "", load=load)], name="m")
    file = tmp_path / "size.txt"

    def value():
        with pytest.warns(sojourn.SojournWarning, match="a guess"):
            return sojourn.evaluate(model, size=file).value.item()

    file.write_text("1")
    with LoadCache().in_use():
        assert (value(), value(), loads) == (1, 1, [1])
        file.write_text("22")
        assert (value(), value(), loads) == (22, 22, [1, 22])
    assert (value(), loads) == (22, [1, 22, 22])
