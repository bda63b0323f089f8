"""An interpreted kernel gives what the compiled one does, and gives way to it when its work is large."""

import itertools
import math
import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import sojourn
from sojourn_models.numerics import compiling
from sojourn_models.numerics.bits import lowest_bit
from sojourn_models.numerics.compiling import kernel
from tests.conftest import ROOT

WORDS = [0, 1, -1, 63, 2**31, 2**32 - 1, 2**62 + 12345, -(2**63)]
FLOATS = [0.0, -0.0, 1.0, -2.5, 0.1, 1e-310, 800.0, 1e200, math.inf, -math.inf, math.nan]


def integer_operations(signed, words, narrow):
    a, b, word, other, small = signed[0], signed[1], words[0], words[1], narrow[0]
    narrow[1] = a
    narrow[0] += 1
    rest = a
    rest &= rest - 1
    total = a
    total += b
    return (
        (1 << (small & 63), a << (b & 63), a >> 3, a & -a, rest, ~a, a // 7, a % 7, np.uint32(a)),
        (a + b, a - b, a * b, -a, total),
        (word * other, word + other, word - other, word << np.uint64(45), word >> 3, ~word, np.int64(word)),
        (small - 1, small + small, word & b, lowest_bit(a), lowest_bit(word), (a > 0) + (b > 0), ~(a > 0)),
    )


def float_operations(x, y):
    scaled = x
    scaled /= y
    return (
        (x / y, scaled, x**2, x**7, (x + 7) ** -3, abs(x) ** y, min(x, y), max(x, y), max(0, x), np.floor(x)),
        (math.log(x), math.log1p(x), math.exp(x), math.sqrt(x), np.float64(x).view(np.int64) >> 32),
    )


def test_integers_widen_and_wrap_around_as_compiled_ones_do():
    function = kernel(integer_operations)
    for pair in itertools.product(WORDS, repeat=2):
        signed = np.array(pair)
        ours, theirs = signed.astype(np.uint32), signed.astype(np.uint32)
        found = function.interpret(signed, signed.view(np.uint64), ours)
        assert found == function.dispatcher(signed, signed.view(np.uint64), theirs), pair
        assert ours.tolist() == theirs.tolist()


def test_floats_round_and_overflow_as_compiled_ones_do():
    function = kernel(float_operations)
    for pair in itertools.product(FLOATS, repeat=2):
        assert repr(function.interpret(*pair)) == repr(function.dispatcher(*pair)), pair


def count_up(counts, steps):
    for step in range(steps):
        counts[step % 3] += 1
        counts[-1] += 1
    return counts[0]


def count_up_without_a_length(counts, steps):
    while counts[-1] < steps:
        counts[counts[-1] % 3] += 1
        counts[-1] += 1
    return counts[0]


def in_single_precision(counts, steps):
    counts[-1] += steps
    return np.ones(1, np.float32)[0] / np.float32(3)


@pytest.fixture
def uncached(monkeypatch):
    monkeypatch.setenv("SOJOURN_KERNELS", "auto")
    monkeypatch.setattr(compiling, "is_cached", lambda *_: False)
    return kernel


@pytest.mark.parametrize(
    ("function", "mode", "size"), [(count_up, "auto", 4), (count_up_without_a_length, "eager", 10**6)]
)
def test_a_long_call_is_undone_and_made_again_compiled(uncached, monkeypatch, function, mode, size):
    monkeypatch.setenv("SOJOURN_KERNELS", mode)
    counter = uncached(function)
    assert counter(np.zeros(size, int), 30) == 10
    assert not counter.dispatcher.signatures
    counts = np.zeros(size, int)
    counts[1] = 7
    assert counter(counts, 3 * 10**7) == 10**7
    assert (counts[1], counts[-1]) == (10**7 + 7, 3 * 10**7)
    assert counter.dispatcher.signatures


def test_many_short_calls_add_up_to_a_compile(uncached, monkeypatch):
    monkeypatch.setenv("SOJOURN_KERNELS", "eager")
    counter, counts = uncached(count_up), np.zeros(4, int)
    for _ in range(5000):
        counter(counts, 300)
    assert counter.dispatcher.signatures
    assert counts[-1] == 5000 * 300


def test_what_python_cannot_run_alike_is_compiled(uncached):
    counts = np.zeros(4, int)
    assert uncached(in_single_precision)(counts, 5) == float(np.float32(1 / 3))
    assert counts[-1] == 5


def test_an_unknown_mode_is_named(monkeypatch):
    monkeypatch.setenv("SOJOURN_KERNELS", "fast")
    with pytest.raises(ValueError, match="SOJOURN_KERNELS must be one of auto"):
        kernel(count_up)(np.zeros(4, int), 1)


FLEET = {"machines": 12, "devices": 2, "failure_rate": 0.1, "repair_rate": 0.7}
GRAPH = {"graph": ROOT / "studies/data/jobs23.csv", "processors": [3, 30], "task_cv": [0.4, 1, 2]}
JOB = {"job_machines": 8, "spares": 2, "failure_rate": 0.01, "repair_rate": 0.5, "checkpoint_interval": 1}


@pytest.mark.parametrize(
    ("model", "parameters"),
    [
        ("repair_modes", FLEET | {"time": 5, "burst": [1, 2], "outputs": ["mean_failed"]}),
        ("dag_execution", GRAPH | {"discipline": ["critical_path", "random"], "task_overhead": [0, 1]}),
        (
            "training_job",
            JOB | {"checkpoint_time": 0.1, "restart_time": 0.2, "work": 20, "outputs": ["mean_time"]},
        ),
        ("staged_checking", {"scheme": "vote", "work": 40, "stages": 5, "fault_rate": 0.05}),
    ],
)
def test_a_seed_gives_the_same_simulation_both_ways(model, parameters, interpret_kernels):
    compiled = sojourn.evaluate(model, solver="simulate", runs=64, seed=5, **parameters)
    interpret_kernels()
    interpreted = sojourn.evaluate(model, solver="simulate", runs=64, seed=5, **parameters)
    assert (compiled.status == 1).all()
    assert interpreted.equals(compiled)


def test_a_chain_with_random_picks_is_the_same_both_ways(interpret_kernels):
    tasks = [{"id": f"t{i}", "duration": 1 + i % 4, "after": ["t0"] * (i > 4)} for i in range(8)]
    parameters = {"graph": {"tasks": tasks}, "processors": 2, "discipline": "random", "deadline": 20}
    compiled = sojourn.evaluate("dag_execution", solver="exact", **parameters)
    interpret_kernels()
    xr.testing.assert_allclose(
        sojourn.evaluate("dag_execution", solver="exact", **parameters), compiled, 1e-10
    )


def test_a_first_small_question_neither_compiles_nor_imports_numba(tmp_path):
    code = (
        f"import sojourn, sys; found = sojourn.evaluate('repair_modes', **{FLEET});"
        "print(float(found.mean_failed), 'numba' in sys.modules)"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "SOJOURN_KERNELS": ""}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    value, has_numba = done.stdout.split()
    assert (has_numba, done.stderr) == ("False", "")
    expected = sojourn.evaluate("repair_modes", **FLEET).mean_failed
    assert float(value) == pytest.approx(float(expected), rel=1e-13)
