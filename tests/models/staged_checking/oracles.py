"""Slow, plain answers that share no code with the model."""

import mpmath as mp
import numpy as np
from scipy import special

import sojourn

PAPER = {"work": 40, "fault_rate": 0.05, "check_time": 0.2}
FAILING = PAPER | {"stages": 10, "failure_rate": 0.005, "repair_time": 3}
SCHEMES = ["vote", "duplex", "checkpoint"]


def solve(outputs, **parameters):
    """The values of the outputs, in order."""
    found = sojourn.evaluate("staged_checking", outputs=outputs, **parameters)
    return [found[name].values for name in outputs]


def miss_and_error(**parameters):
    return solve(["miss_probability", "miss_probability_error"], **parameters)


def laplace(mean, variance, law="gamma"):
    mean, variance = mp.mpf(mean), mp.mpf(variance)
    if variance == 0:
        return lambda s: mp.exp(-s * mean)
    if law == "gamma":
        return lambda s: (1 + s * variance / mean) ** (-(mean**2) / variance)
    return lambda s: mp.exp(mean**2 / variance * (1 - mp.sqrt(1 + 2 * s * variance / mean)))


def job_transform(s, scheme, stages, check, repair, reload):
    """The paper's formulas. `stages` holds each stage's (transform, fault rate, failure rate)."""
    g1, g2, reach, restart = check(s), repair(s), 1, 0
    for f, alpha, beta in stages:
        u, v = f(s + beta), f(s + alpha + beta)
        cut = beta / (s + beta) if beta else 0
        if scheme == "vote":
            stay = 1 - g1 * (3 * v * (u - v) ** 2 + (u - v) ** 3)
            ahead, back = g1 * (v**3 + 3 * v**2 * (u - v)), g1 * g2 * (f(s) ** 3 - u**3)
        elif scheme == "duplex":
            stay, ahead, back = 1 - g1 * (u**2 - v**2), g1 * v**2, g2 * cut * (1 - u**2)
        else:
            saved, loaded = check(s + beta), mp.exp(-(s + beta) * reload)
            again = loaded / (1 - cut * (1 - loaded) * g2)
            stay, ahead, back = 1 - again * ((u - v) * saved + cut * (1 - u * saved) * g2), v * saved, 0
        reach, restart = reach * ahead / stay, restart + reach * back / stay
    return reach / (1 - restart)


def transform_of(scheme, work, stages, check_time, fault_rate=0, failure_rate=0, **more):
    """The job's transform for equal stages, from the model's own parameters."""
    check = laplace(check_time, (check_time * mp.mpf(more.get("check_cv", 0))) ** 2)
    repair = laplace(more.get("repair_time", 0), (more.get("repair_time", 0) * more.get("repair_cv", 0)) ** 2)
    variance = (work * mp.mpf(more.get("work_cv", 0))) ** 2
    f = laplace(mp.mpf(work) / stages, variance / stages, more.get("work_law", "gamma"))
    rows = [(f, mp.mpf(fault_rate), mp.mpf(failure_rate))] * stages
    return lambda s: job_transform(s, scheme, rows, check, repair, more.get("reload_time", 0))


def mean_and_std(transform):
    """By central differences, with digits to spare for any cancellation."""
    h = mp.mpf(10) ** -80
    ahead, behind = mp.log(transform(h)), mp.log(transform(-h))
    return float((behind - ahead) / (2 * h)), float(mp.sqrt(abs(ahead + behind)) / h)


def vote_paths(work, stages, fault_rate, failure_rate, most):
    """P(the job takes k attempts, m of which end in a restart), for fixed work and k ≤ most."""
    unbroken, clean = np.exp(-3 * failure_rate * work / stages), np.exp(-fault_rate * work / stages)
    passes = unbroken * (clean**3 + 3 * clean**2 * (1 - clean))
    state, ended = np.zeros((stages + 1, most + 1)), np.zeros((most + 1, most + 1))
    state[0, 0] = 1
    for attempts in range(1, most + 1):
        before, state = state[:-1], np.zeros_like(state)
        state[:-1] += (unbroken - passes) * before
        state[1:] += passes * before
        state[0, 1:] += (1 - unbroken) * before.sum(axis=0)[:-1]
        ended[attempts] = state[-1]
    return ended


def vote_miss(deadline, work, stages, fault_rate, failure_rate, check_time, repair_time, **cv):
    """For fixed work, and at most one of check and repair random: a mixture of shifted gammas."""
    ended = vote_paths(work, stages, fault_rate, failure_rate, int(deadline / (3 * work / stages)) + 1)
    attempts, restarts = np.nonzero(ended)
    slack = deadline - attempts * (3 * work / stages + check_time) - restarts * repair_time
    met = slack > -1e-10
    for name, count, mean in (("check_cv", attempts, check_time), ("repair_cv", restarts, repair_time)):
        if name in cv:
            room = np.maximum(slack + count * mean, 0) / (mean * cv[name] ** 2)
            met = np.where(count > 0, special.gammainc(np.maximum(count, 1) / cv[name] ** 2, room), met)
    return 1 - ended[attempts, restarts] @ met


def checkpoint_miss(deadline, work, stages, check_time, failure_rate):
    """With fixed times and no repair or reload, this is a delay equation with a finite series.

    The transform is (e^−(s+β)L·(s + β) / (s + β·e^−(s+β)L))^n: expand it in the delay L.
    """
    length, beta = mp.mpf(work) / stages + check_time, mp.mpf(failure_rate)
    met, delays = 0, 0
    while (left := deadline * (1 + mp.mpf(1e-13)) - (stages + delays) * length) >= 0:
        x = beta * left
        series = x**delays / mp.factorial(delays) * mp.hyp1f1(-stages, delays + 1, -x)
        weight = (-1) ** delays * mp.binomial(stages + delays - 1, delays)
        met += weight * mp.exp(-beta * length * (stages + delays)) * series
        delays += 1
    return float(1 - met)
