"""`training_job`: against a SimPy model of the same job, and against `repair_modes` on a large sweep."""

import math
import random
import time
from collections.abc import Iterator

import numpy as np
import simpy
from scipy import stats

import sojourn
from benchmarks.harness import Figure, Ratio, in_turns, timed

# 16,384 GPUs at the rates of the GPU log, in hours.
JOB = {
    "job_machines": 2048,
    "spares": 96,
    "devices": 96,
    "failure_rate": 1.7784e-4,
    "repair_rate": 1 / 133.25,
    "burst": 5.93,
    "incident_size": 1.15,
    "checkpoint_interval": 25 / 60,
    "checkpoint_time": 2 / 60,
    "restart_time": 0.25,
}
RELATIVE_ERROR = 0.001
# Waits come in rare clusters, so fewer batches or seeds leave a standard error itself very uncertain.
SEEDS = 300
BATCHES, BATCH_HOURS, WARM_UP_HOURS = 400, 20_000, 2000


class SimPyJob:
    """A process for the job, one for each stream of incidents, and one for each repair."""

    def __init__(self) -> None:
        self.env, self.draw = simpy.Environment(), random.Random(0)
        self.crew = simpy.Resource(self.env, JOB["devices"])
        self.failed, self.useful, self.running, self.enough = 0, 0.0, True, self.env.event()
        self.job = self.env.process(self.train())
        self.env.process(self.incidents())
        self.env.process(self.other_interruptions())

    def train(self) -> Iterator[simpy.Event]:
        while True:
            if self.failed > JOB["spares"]:
                self.running, self.enough = False, self.env.event()
                yield self.enough
                self.running = True
            try:
                yield self.env.timeout(JOB["restart_time"])
                while True:
                    yield self.env.timeout(JOB["checkpoint_interval"] + JOB["checkpoint_time"])
                    self.useful += JOB["checkpoint_interval"]
            except simpy.Interrupt:
                pass

    def incidents(self) -> Iterator[simpy.Event]:
        fleet = JOB["job_machines"] + JOB["spares"]
        while True:
            yield self.env.timeout(self.draw.expovariate(fleet * JOB["failure_rate"] / JOB["burst"]))
            machine, working = self.draw.randrange(fleet), fleet - self.failed
            busy = JOB["job_machines"] * self.running
            if machine >= working:
                continue
            for _ in range(working if machine < busy else working - busy):
                self.failed += 1
                self.env.process(self.repair())
                if self.draw.random() < 1 / JOB["burst"]:
                    break
            if machine < busy:
                self.job.interrupt()

    def other_interruptions(self) -> Iterator[simpy.Event]:
        rate = JOB["job_machines"] * JOB["failure_rate"] * (1 / JOB["incident_size"] - 1 / JOB["burst"])
        while True:
            yield self.env.timeout(self.draw.expovariate(rate))
            if self.running:
                self.job.interrupt()

    def repair(self) -> Iterator[simpy.Event]:
        with self.crew.request() as turn:
            yield turn
            yield self.env.timeout(self.draw.expovariate(JOB["repair_rate"]))
        self.failed -= 1
        if not self.running and self.failed <= JOB["spares"] and not self.enough.triggered:
            self.enough.succeed()


def _simpy_goodput() -> tuple[float, float, float]:
    """By batch means: the goodput, its standard error, and the CPU time after the warm-up."""
    model = SimPyJob()
    model.env.run(WARM_UP_HOURS)
    useful, start = [model.useful], time.process_time()
    for _ in range(BATCHES):
        model.env.run(model.env.now + BATCH_HOURS)
        useful.append(model.useful)
    goodputs = np.diff(useful) / BATCH_HOURS
    return goodputs.mean(), stats.sem(goodputs), time.process_time() - start


def _goodput(**changes: object):
    return sojourn.evaluate("training_job", outputs=["goodput"], **JOB | changes)


def _against_simpy() -> Iterator[Ratio]:
    exact_seconds, exact = timed(lambda: _goodput().goodput.item(), repeats=200)
    wanted = RELATIVE_ERROR * exact
    mean, error, seconds = _simpy_goodput()
    assert abs(mean - exact) < 4 * error
    peer, theirs = f"SimPy, scaled from a run to {error / exact:.3%}", seconds * (error / wanted) ** 2
    yield Ratio(
        "Training job of 2,048 servers: one exact call, against a 0.1% error",
        exact_seconds,
        peer,
        theirs,
        1e4,
    )

    pilot = _goodput(solver="simulate", seed=range(SEEDS))
    runs = math.ceil(10_000 * (pilot.goodput.std(ddof=1).item() / wanted) ** 2)
    ours, found = timed(lambda: _goodput(solver="simulate", runs=runs))
    assert abs(found.goodput - exact) < 4 * found.goodput_error
    yield Ratio("The same job, simulated to a standard error of 0.1%", ours, peer, theirs, 100)


def _against_repair_modes() -> Iterator[Ratio]:
    """Every point has a chain of its own, so that no solve is shared."""
    fleet = {
        "devices": np.arange(60, 160),
        "failure_rate": np.linspace(1e-4, 2e-4, 100),
        "repair_rate": JOB["repair_rate"],
    }
    spares = np.arange(50, 150)
    for burst in (1, JOB["burst"]):
        (ours, _), (theirs, _) = in_turns(
            lambda burst=burst: _goodput(**fleet, spares=spares, burst=burst, incident_size=1),
            lambda burst=burst: sojourn.evaluate(
                "repair_modes", outputs=["availability"], **fleet, machines=2048 + spares, burst=burst
            ),
            rounds=2,
        )
        yield Ratio(
            f"Training job: a million exact points, burst {burst}", ours, "repair_modes", theirs, 1 / 3
        )


def _large_search() -> Figure:
    over = {
        "spares": {"from": 2000, "to": 4000},
        "devices": {"from": 2000, "to": 4000},
        "checkpoint_interval": {"from": "10 s", "to": "1 h", "log": True},
    }
    job = {name: value for name, value in JOB.items() if name not in over}
    job |= {"job_machines": 100_000, "checkpoint_time": "2 s", "restart_time": "1 min"}
    study = {
        "model": "training_job",
        "parameters": job | {"machine_cost": 16, "device_cost": 5},
        "optimize": {"minimize": "cost_per_work", "over": over},
    }
    seconds, _ = timed(lambda: sojourn.run(study), repeats=1)
    return Figure("Training job of 100,000 machines: spares, devices and a real interval", f"{seconds:.1f} s")


def measure() -> Iterator[Ratio | Figure]:
    yield from _against_simpy()
    yield from _against_repair_modes()
    yield _large_search()
