"""The distribution of the number failed at a finite time, against SciPy, Storm and BirDePy.

Each peer is given the model as it is, and then a chain cut by hand to the least size that keeps the
accuracy, which a user would have to find by trial. The quickest of those also meets a sweep of nearby rates.
"""

import tempfile
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

import sojourn
from benchmarks.harness import Ratio, growth, in_turns, timed

START = 4
MEAN_ACCURACY, PROBABILITY_ACCURACY = 1e-8, 1e-10
CUT_TARGET, SWEEP_TARGET = 25, 100
# The factors on the failure rate in a sweep.
NEARBY = np.linspace(0.98, 1.02, 200)


class Workload(NamedTuple):
    """The mean number failed, or with a `level` the probability of more."""

    machines: int
    devices: int
    failure_rate: float
    repair_rate: float
    time: float
    level: int | None = None

    def __str__(self):
        what = "Transient mean" if self.level is None else f"P(failed > {self.level})"
        return f"{what}: N {self.machines:,}, m {self.devices}, t {self.time:,.0f}"

    def read(self, pmf):
        return pmf @ np.arange(len(pmf)) if self.level is None else pmf[self.level + 1 :].sum()

    def accuracy(self, answer):
        return MEAN_ACCURACY * answer if self.level is None else PROBABILITY_ACCURACY


LONG = Workload(10_000, 1, 1e-4, 1.0, 60_000.0)
SHORT = LONG._replace(time=1000.0)
TAIL = Workload(16_384, 14, 2e-4, 0.25, 720.0, level=64)
HUGE = Workload(1_000_000, 1, 1e-6, 1.0, 1000.0)


class Setting(NamedTuple):
    """The loosest power of ten for each tolerance, and the least cut in fifties, that keep the accuracy."""

    target: float
    bdf: float | None
    lsoda: float
    cut: int
    cut_lsoda: float


# BDF would take a minute on a million machines, and LSODA is quicker in every other row.
SETTINGS = {
    LONG: Setting(50, 1e-9, 1e-8, 600, 1e-9),
    SHORT: Setting(10, 1e-8, 1e-7, 250, 1e-7),
    TAIL: Setting(30, 1e-11, 1e-9, 250, 1e-9),
    HUGE: Setting(1000, None, 1e-6, 300, 1e-6),
}


def ours(work):
    output = "mean_failed" if work.level is None else "prob_exceed"
    given = {name: value for name, value in work._asdict().items() if value is not None}
    return sojourn.evaluate("repair_modes", outputs=[output], failed_at_start=START, **given)[output].values


def scipy_ode(work, method, size, tolerance):
    """BDF with a sparse Jacobian, or LSODA with a banded one, on the counts up to `size`."""
    failed = np.arange(size + 1)
    up = np.where(failed < size, (work.machines - failed) * work.failure_rate, 0)
    down = np.minimum(failed, work.devices) * work.repair_rate
    bands = np.array([down, -(up + down), up])
    flows = sparse.dia_array((bands, [1, 0, -1]), shape=(size + 1, size + 1))
    jacobian = (
        {"jac": flows.tocsc()} if method == "BDF" else {"jac": lambda *_: bands, "lband": 1, "uband": 1}
    )
    solved = solve_ivp(
        lambda _, pmf: flows @ pmf,
        (0, work.time),
        (failed == START).astype(float),
        method=method,
        t_eval=[work.time],
        rtol=tolerance,
        atol=tolerance / 1000,
        **jacobian,
    )
    return work.read(solved.y[:, -1])


def storm(work, size):
    """The sparse engine at its default precision of 1e-6, which is looser than ours."""
    import stormpy

    source = f"""ctmc
    module fleet
      k : [0..{size}] init {START};
      <> k < {size} -> ({work.machines} - k) * {work.failure_rate:.12f} : (k' = k + 1);
      <> k > 0 -> min(k, {work.devices}) * {work.repair_rate} : (k' = k - 1);
    endmodule
    rewards true : k; endrewards"""
    time = work.time
    question = f"R=? [I={time}]" if work.level is None else f"P=? [F[{time},{time}] k > {work.level}]"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fleet.sm")
        path.write_text(source)
        program = stormpy.parse_prism_program(path)
    properties = stormpy.parse_properties(question, program)
    model = stormpy.build_model(program, properties)
    result = stormpy.model_checking(model, properties[0], only_initial_states=True)
    return result.get_value(model.initial_states[0])


def birdepy_expm(work, size):
    import birdepy

    pmf = birdepy.probability(
        START,
        np.arange(size + 1),
        work.time,
        [],
        model="custom",
        b_rate=lambda failed, _: (work.machines - failed) * work.failure_rate,
        d_rate=lambda failed, _: min(failed, work.devices) * work.repair_rate,
        z_trunc=(0, size),
    )
    return work.read(pmf[0])


def whole_peers(work, setting):
    """Each peer's name, and its solve of the whole chain."""
    whole = partial(scipy_ode, work, size=work.machines)
    if setting.bdf:
        yield "SciPy BDF, sparse Jacobian", partial(whole, "BDF", tolerance=setting.bdf)
    yield "SciPy LSODA, banded Jacobian", partial(whole, "LSODA", tolerance=setting.lsoda)
    if find_spec("stormpy"):
        import stormpy  # noqa: F401  An import is not part of a solve.

        yield "Storm", partial(storm, work, work.machines)


def cut_peers(work, setting):
    cut = f"cut by hand to {setting.cut} failed"
    if find_spec("stormpy"):
        yield f"Storm, {cut}", partial(storm, work, setting.cut)
    yield f"SciPy LSODA, {cut}", partial(scipy_ode, work, "LSODA", setting.cut, setting.cut_lsoda)
    if find_spec("birdepy"):
        # Its matrices are dense, so it cannot take the whole chain.
        yield f"BirDePy, {cut}", partial(birdepy_expm, work, setting.cut)


def require_agreement(work, answer, name, their_answer):
    allowed = 1e-6 * max(answer, 1) if name.startswith("Storm") else work.accuracy(answer)
    assert abs(their_answer - answer) <= allowed, (work, name, their_answer, answer)


def against_whole_chains():
    for work, setting in SETTINGS.items():
        ours(work)
        seconds, answer = timed(partial(ours, work), repeats=30)
        for name, solve in whole_peers(work, setting):
            theirs, their_answer = timed(solve, budget=2)
            require_agreement(work, answer, name, their_answer)
            yield Ratio(str(work), seconds, name, theirs, setting.target)


def against_cut_chains():
    """In a sweep, a peer is timed at the middle rate, for which its cut and its tolerance were tuned."""
    for work, setting in SETTINGS.items():
        sweep = work._replace(failure_rate=work.failure_rate * NEARBY)
        peers = dict(cut_peers(work, setting))
        (seconds, answer), (swept, answers), *results = in_turns(
            partial(ours, work), partial(ours, sweep), *peers.values(), rounds=3
        )
        for name, (theirs, their_answer) in zip(peers, results, strict=True):
            require_agreement(work, answer, name, their_answer)
            yield Ratio(str(work), seconds, name, theirs, CUT_TARGET)
        for end in (0, -1):
            point = work._replace(failure_rate=sweep.failure_rate[end])
            require_agreement(point, answers[end], "LSODA", scipy_ode(point, "LSODA", 2 * setting.cut, 1e-11))
        theirs, name = min((theirs, name) for name, (theirs, _) in zip(peers, results, strict=True))
        what = f"{work}, for each of {len(NEARBY)} failure rates within 2%"
        yield Ratio(what, swept / len(NEARBY), name, theirs, SWEEP_TARGET)


def axis_of_times():
    for work in (LONG, TAIL):
        alone, last = timed(partial(ours, work), repeats=30)
        times = np.linspace(work.time / 200, work.time, 200)
        # Its small probabilities need a further kernel, whose compiling must not be timed.
        ours(work._replace(time=times))
        together, answers = timed(partial(ours, work._replace(time=times)), repeats=30)
        assert abs(answers[-1] - last) <= work.accuracy(last)
        yield Ratio(f"{work}, on an axis of 200 times", together, "its last time alone", alone, 1 / 5)


def at_ten_times_the_size():
    call = "sojourn.evaluate('repair_modes', outputs=['mean_failed'], repair_rate=1, {})".format
    warm_up = call("machines=100, devices=1, failure_rate=[0.01, 1], time=1000")
    for machines in (10**4, 10**5, 10**6, 10**7):
        given = f"machines={machines}, devices=1, failure_rate={1 / machines}, time={6 * machines}"
        yield growth("Transient mean at saturation, t = 6 N", f"N {machines:,}", call(given), warm_up)
    for machines in (10**4, 10**5, 10**6, 10**7):
        given = (
            f"machines={machines}, devices={machines}, failure_rate=1e-4, failed_at_start={machines}, time=1"
        )
        yield growth("Transient mean, all down at the start", f"N {machines:,}", call(given), warm_up)
    given = "machines=10**7, devices=5 * 10**6, failure_rate=1e-4, failed_at_start=10**7, time=3"
    yield growth("Transient mean, all down and half of them waiting", "N 10,000,000", call(given), warm_up)


def measure():
    yield from against_whole_chains()
    yield from against_cut_chains()
    yield from axis_of_times()
    yield from at_ten_times_the_size()
