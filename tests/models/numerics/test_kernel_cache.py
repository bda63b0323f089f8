"""Numba's cache never gives an old kernel, and never fails a call."""

import errno
import importlib
import os
import sys
from pathlib import Path

import pytest

from sojourn_models.numerics import kernel_cache

HEAD = "from sojourn_models.numerics.compiling import kernel\n"
FILES = {
    "__init__": "",
    "constants": "STEP = 1\n",
    "inner": HEAD + "from .constants import STEP\n@kernel\ndef step(x):\n    return x + STEP\n",
    "outer": HEAD
    + "from probe.inner import (\n    step,\n)\n@kernel\ndef twice(x):\n    return 2 * step(x)\n",
    "unrelated": "",
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    (folder := tmp_path / "probe").mkdir()
    for name, text in FILES.items():
        (folder / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield folder
    forget()


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "probe"]:
        del sys.modules[name]
    kernel_cache.sources_digest.cache_clear()
    kernel_cache._read.cache_clear()


def as_a_new_process():
    """The kernel's answer at 1, and whether it came from the cache."""
    forget()
    twice = importlib.import_module("probe.outer").twice
    return twice(1), bool(twice.dispatcher.stats.cache_hits)


def cache_files(suffix):
    folder = Path(sys.modules["probe.outer"].twice.dispatcher.stats.cache_path)
    return list(folder.glob(f"outer.*{suffix}"))


def test_a_change_in_any_file_that_a_kernel_uses_gives_a_new_one(package):
    assert as_a_new_process() == (4, False)
    (package / "unrelated.py").write_text("X = 1")
    assert as_a_new_process() == (4, True)
    (package / "inner.py").write_text(FILES["inner"].replace("x + STEP", "x + 2 * STEP"))
    assert as_a_new_process() == (6, False)
    (package / "constants.py").write_text("STEP = 5\n")
    assert as_a_new_process() == (22, False)
    assert as_a_new_process() == (22, True)


@pytest.mark.parametrize("suffix", [".nbi", ".nbc", ".stamp"])
def test_a_damaged_file_costs_one_compile(package, suffix):
    as_a_new_process()
    (file,) = cache_files(suffix)
    for damage in (lambda old: b"", lambda old: old[:-9], lambda old: old[:30] + bytes(20) + old[50:]):
        file.write_bytes(damage(file.read_bytes()))
        assert as_a_new_process() == (4, False)
        assert as_a_new_process() == (4, True)


def test_a_full_disk_costs_a_compile_and_leaves_no_old_kernel(package, monkeypatch):
    def full_for_kernels(source, target):
        if str(target).endswith(".nbc"):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    as_a_new_process()
    (package / "outer.py").write_text(FILES["outer"].replace("2 * step", "3 * step"))
    replace = os.replace
    with monkeypatch.context() as patch:
        patch.setattr("os.replace", full_for_kernels)
        assert as_a_new_process() == (6, False)
    assert as_a_new_process() == (6, False)
    assert as_a_new_process() == (6, True)


def test_a_cached_kernel_is_used_at_once_and_a_stale_one_is_interpreted(package, monkeypatch):
    as_a_new_process()
    monkeypatch.setenv("SOJOURN_KERNELS", "auto")
    assert as_a_new_process() == (4, True)
    (package / "constants.py").write_text("STEP = 5\n")
    assert as_a_new_process() == (12, False)
    assert not sys.modules["probe.outer"].twice.dispatcher.signatures


def test_a_source_replaced_after_its_import_is_not_interpreted(package, monkeypatch):
    monkeypatch.setenv("SOJOURN_KERNELS", "auto")
    twice = importlib.import_module("probe.outer").twice
    (package / "outer.py").write_text(FILES["outer"].replace("2 * step", "3 * step"))
    assert twice(1) == 4
