"""Replaying a long log for many crew sizes, against event loops in plain Python."""

import heapq
import tempfile
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import sojourn
from benchmarks.harness import Ratio, timed
from sojourn_models.cost_income.model import CostIncome
from sojourn_models.fleet.log.logged_fleet import LoggedFleet
from sojourn_models.fleet.log.parameter import LOG
from tests.models.fleet.log.plain_replay import plain_replay

OUTAGES = 1_000_000
MACHINES = 20_000
# About this many are under repair at once. So the crews run from overloaded to ample, and hardly any two
# share a replay.
LOAD = 60
CREWS = range(1, 101)
# The peers take minutes for all the crews, so they play one of each ten, and their time is scaled up.
PEER_CREWS = CREWS[4::10]
_Rows = list[tuple[int, float, float]]


def measure() -> Iterator[Ratio]:
    small, large = _log(OUTAGES // 10), _log(OUTAGES)
    _sweep(small)
    tenth, _ = timed(lambda: _sweep(small))
    ours, mean_failed = timed(lambda: _sweep(large), budget=6)
    workload = f"Replay a million outages for {len(CREWS)} crew sizes: loss rate and spares"

    outages = large.outages
    rows = list(zip(outages.node.tolist(), outages.start.tolist(), outages.length.tolist(), strict=True))
    for peer, play, target in (
        ("a Python event loop, with all events in one heap", lambda *given: plain_replay(*given)[0], 100),
        ("a Python event loop, tuned to keep only repairs in its heap", _tuned_replay, None),
    ):
        theirs = 0.0
        for devices in PEER_CREWS:
            took, spent = timed(lambda d=devices, play=play: play(rows, d, outages.horizon), repeats=1)
            mean = np.dot(spent, np.arange(len(spent))) / outages.horizon
            assert np.isclose(mean, mean_failed[CREWS.index(devices)], rtol=1e-9)
            theirs += took * len(CREWS) / len(PEER_CREWS)
        yield Ratio(workload, ours, peer, theirs, target)
    yield Ratio(workload, ours, "a log a tenth the size", tenth, 1 / 12)


def _log(count: int) -> LoggedFleet:
    random = np.random.default_rng(0)
    start = np.sort(random.uniform(0, count, count))
    # The machines fail in turn, so that no two faults of one merge.
    node = random.permutation(MACHINES)[np.arange(count) % MACHINES]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        end = start + random.exponential(LOAD, count)
        pd.DataFrame({"node": node, "start": start, "end": end}).to_csv(path, index=False)
        return LOG.load(sojourn.InputFile(path), "h", machines=MACHINES, log_unit="min", until=count)


def _sweep(log: LoggedFleet) -> np.ndarray:
    """A whole `evaluate`, but for reading the log, which the peers are spared too."""
    model = CostIncome()
    loaded = replace(LOG, load=lambda *_: log)
    model.parameters = [loaded if parameter is LOG else parameter for parameter in model.parameters]
    return sojourn.evaluate(
        model,
        log={"name": "loaded"},
        solver="replay",
        devices=CREWS,
        machine_price=16,
        device_cost=5,
        outputs=["mean_failed", "loss_rate", "spares"],
    ).mean_failed.to_numpy()


def _tuned_replay(outages: _Rows, devices: int, horizon: float) -> list[float]:
    """The time at each number down. Outages come from their sorted list, and never enter the heap."""
    repairs: list[tuple[float, int]] = []
    waiting: deque[tuple[float, int]] = deque()
    unfinished, time_by_count = [0] * MACHINES, [0.0] * (MACHINES + 1)
    arrived, down, now = 0, 0, 0.0
    while arrived < len(outages) or repairs:
        is_failure = arrived < len(outages) and (not repairs or outages[arrived][1] < repairs[0][0])
        time = outages[arrived][1] if is_failure else repairs[0][0]
        if time >= horizon:
            break
        time_by_count[down] += time - now
        now = time
        if is_failure:
            machine, _, length = outages[arrived]
            arrived += 1
            down += unfinished[machine] == 0
            unfinished[machine] += 1
            waiting.append((length, machine))
        else:
            _, machine = heapq.heappop(repairs)
            unfinished[machine] -= 1
            down -= unfinished[machine] == 0
        if waiting and len(repairs) < devices:
            length, machine = waiting.popleft()
            heapq.heappush(repairs, (now + length, machine))
    time_by_count[down] += horizon - now
    return time_by_count
