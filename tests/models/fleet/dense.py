"""The repair chain written out state by state and solved densely, to check the fast solvers against."""

import itertools
import math
from dataclasses import asdict, dataclass

import numpy as np
from numpy.testing import assert_allclose

import sojourn


@dataclass
class Fleet:
    machines: int
    devices: int
    failure_rate: float
    repair_rate: float
    burst: float = 1.0
    switch_rate: float = math.inf
    failed_at_start: int = 0
    switching_at_start: int = 0

    def evaluate(self, *outputs, model="repair_modes", **more):
        return sojourn.evaluate(model, outputs=list(outputs), **{**asdict(self), **more})


class Dense:
    def __init__(self, fleet):
        self.fleet, size = fleet, fleet.machines
        switches = math.isfinite(fleet.switch_rate)
        pairs = itertools.product(range(size + 1), range(size + 1) if switches else [0])
        index = {pair: i for i, pair in enumerate(pair for pair in pairs if sum(pair) <= size)}
        self.failed, self.switching = np.array(list(index), float).T
        self.working = size - self.failed - self.switching
        self.busy = np.minimum(self.failed, fleet.devices)
        self.start = index[fleet.failed_at_start, fleet.switching_at_start]

        self.rates = np.zeros((len(index), len(index)))
        for (failed, switching), i in index.items():
            working, continuation = size - failed - switching, 1 - 1 / fleet.burst
            for hit in range(1, working + 1):
                probability = continuation ** (hit - 1) * (1 if hit == working else 1 - continuation)
                self.rates[i, index[failed + hit, switching]] = (
                    working * fleet.failure_rate / fleet.burst * probability
                )
            if failed:
                self.rates[i, index[failed - 1, switching + switches]] = self.busy[i] * fleet.repair_rate
            if switching:
                self.rates[i, index[failed, switching - 1]] = switching * fleet.switch_rate
        self.generator = self.rates - np.diag(self.rates.sum(axis=1))

    def at(self, time):
        """The distribution and its integral, by squaring a short step. No term is negative."""
        rate, identity = 1.01 * -self.generator.min(), np.eye(len(self.rates))
        squarings = max(0, math.ceil(math.log2(4 * rate * time + 1e-300)))
        span = time / 2**squarings
        jump, power = identity + self.generator / rate, identity
        weights = [math.exp(-rate * span) * (rate * span) ** n / math.factorial(n) for n in range(30)]
        step, integral = np.zeros_like(jump), np.zeros(len(jump))
        for n, weight in enumerate(weights):
            step, integral = (
                step + weight * power,
                integral + sum(weights[n + 1 :]) / rate * power[self.start],
            )
            power = power @ jump
        for _ in range(squarings):
            integral, step = integral + integral @ step, step @ step
            step /= step.sum(axis=1, keepdims=True)
        return step[self.start], integral

    def stationary(self):
        """By state reduction (Grassmann, Taksar and Heyman), which keeps tails to full accuracy."""
        rates = self.rates.astype(np.longdouble)
        for n in range(len(rates) - 1, 0, -1):
            rates[:n, n] /= rates[n, :n].sum()
            rates[:n, :n] += np.outer(rates[:n, n], rates[n, :n])
        pmf = np.ones(len(rates), np.longdouble)
        for n in range(1, len(rates)):
            pmf[n] = pmf[:n] @ rates[:n, n]
        return (pmf / pmf.sum()).astype(float)

    def recovery_time(self):
        waiting = np.flatnonzero(self.failed > self.fleet.devices)
        times = np.zeros(len(self.rates))
        times[waiting] = np.linalg.solve(-self.generator[np.ix_(waiting, waiting)], np.ones(len(waiting)))
        return times[self.start]

    def of_failed(self, pmf):
        return np.bincount(self.failed.astype(int), pmf)

    def means(self, pmf):
        return {
            f"mean_{part}": pmf @ getattr(self, part) for part in ("failed", "working", "switching", "busy")
        }


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_fleet(seed, max_machines, *, bursts=False, switches=False):
    """By turns: any load over eighteen decades, the saturation point, and a load near it."""
    rng = np.random.default_rng(seed)
    machines = int(rng.integers(1, max_machines + 1))
    devices, repair_rate = int(log_uniform(rng, 1, 2 * machines + 1)), log_uniform(rng, 1e-3, 1e3)
    load = (log_uniform(rng, 1e-9, 1e9), 1.0, log_uniform(rng, 0.2, 5))[seed % 3]
    failed = int(rng.choice([0, machines, rng.integers(machines + 1)]))
    return Fleet(
        machines,
        devices,
        load * devices * repair_rate / machines,
        repair_rate,
        burst=log_uniform(rng, 1, 50) if bursts else 1.0,
        switch_rate=repair_rate * log_uniform(rng, 0.1, 100) if switches else math.inf,
        failed_at_start=failed,
        switching_at_start=int(rng.integers(machines - failed + 1)) if switches else 0,
    )


def assert_matches_dense(fleet, times, order=3):
    """Means, totals, probabilities and a moment agree at these times, ten times closer than promised."""
    dense, counts = Dense(fleet), np.arange(fleet.machines + 1.0)
    means = ("mean_failed", "mean_working", "mean_switching", "mean_busy")
    prices = {"machine_price": 1, "device_cost": 0}
    found = fleet.evaluate(
        *means,
        *("prob_level", "prob_exceed", "raw_moment", "loss", "variable_income"),
        model="cost_income",
        time=times,
        level=counts,
        order=order,
        **prices,
    )
    for column, time in enumerate(times):
        (joint, integral), there = dense.at(time), found.isel(time=column)
        pmf = dense.of_failed(joint)
        expected = dense.means(joint) | {
            "raw_moment": pmf @ counts**order,
            "loss": integral @ (dense.failed + dense.switching),
            "variable_income": integral @ dense.working,
        }
        for name, value in expected.items():
            assert_allclose(there[name], value, rtol=1e-9, atol=1e-250, err_msg=f"{name} at {time}")
        assert there.prob_level.min() >= 0
        assert_allclose(there.prob_level, pmf, rtol=0, atol=1e-11)
        assert_allclose(there.prob_exceed, 1 - pmf.cumsum(), rtol=0, atol=1e-11)
