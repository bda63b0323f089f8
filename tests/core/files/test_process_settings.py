"""Reading a file leaves the process's own settings as they were."""

import csv
import gc
from concurrent.futures import ThreadPoolExecutor

import pytest

from sojourn import InputError

LONG_CELL = "a" * 200_000


@pytest.mark.parametrize("enabled", [True, False])
def test_the_garbage_collector_is_restored_after_success_and_after_an_error(saved, enabled):
    (gc.enable if enabled else gc.disable)()
    try:
        saved("a\n1\n").table()
        assert gc.isenabled() == enabled
        with pytest.raises(InputError):
            saved("{", "bad.json").document()
        assert gc.isenabled() == enabled
    finally:
        gc.enable()


def test_the_csv_modules_limit_is_still_in_the_way_and_is_restored(saved):
    assert saved(f"id\n{LONG_CELL}\n").table().texts("id") == [LONG_CELL]
    with pytest.raises(InputError, match="never closes"):
        saved('id\n"a\n').table()
    with pytest.raises(csv.Error, match="field limit"):
        next(csv.reader([LONG_CELL]))


def test_threads_can_read_long_cells_at_once(saved):
    file, limit = saved("id\n" + "b\n" * 20_000 + LONG_CELL), csv.field_size_limit()
    with ThreadPoolExecutor(4) as pool:
        last_cells = set(pool.map(lambda _: file.table().texts("id")[-1], range(8)))
    assert last_cells == {LONG_CELL}
    assert (csv.field_size_limit(), gc.isenabled()) == (limit, True)
