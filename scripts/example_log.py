"""Writes studies/data/outages.csv, a made-up log of a fleet whose failures come in bursts.

Run it from the project's root. The tests and benchmarks draw their logs from `simulate` too.
"""

import heapq
import math
import random
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path


@dataclass(frozen=True)
class Fleet:
    """Times are hours. Repairs never wait, and their lengths are gamma unless `lognormal`."""

    machines: int
    failure_rate: float
    mttr: float
    repair_cv: float = 1.0
    burst: float = 1.0
    lognormal: bool = False

    def repair_time(self, draw: random.Random) -> float:
        spread = self.repair_cv**2
        if self.lognormal:
            variance = math.log1p(spread)
            return self.mttr * draw.lognormvariate(-variance / 2, math.sqrt(variance))
        return draw.gammavariate(1 / spread, self.mttr * spread)


def simulate(fleet: Fleet, hours: float, seed: int) -> Iterator[tuple[int, float, float]]:
    """The machine, start and end of each outage that touches [0, hours], from a fleet long in service."""
    draw = random.Random(seed)
    working = list(range(fleet.machines))
    returns: list[tuple[float, int]] = []
    now = -10 * fleet.mttr * (1 + fleet.repair_cv**2)
    while now < hours:
        incident_rate = len(working) * fleet.failure_rate / fleet.burst
        now += draw.expovariate(incident_rate) if working else math.inf
        if returns and returns[0][0] <= now:
            now, machine = heapq.heappop(returns)
            working.append(machine)
            continue
        while working and now < hours:
            chosen = draw.randrange(len(working))
            working[chosen], working[-1] = working[-1], working[chosen]
            machine, end = working.pop(), now + fleet.repair_time(draw)
            heapq.heappush(returns, (end, machine))
            if end > 0:
                yield machine, now, end
            if draw.random() < 1 / fleet.burst:
                break


EXAMPLE = Fleet(machines=256, failure_rate=1 / 4800, mttr=72, repair_cv=1.5, burst=5)


def example_log() -> str:
    """The year 2025 as CSV. An outage that is open at either end of it has a blank cell."""
    hours, draw = 365 * 24, random.Random(0)

    def date(hour: float) -> str:
        moment = datetime(2025, 1, 1) + timedelta(hours=hour)
        return f"{moment:%Y-%m-%d %H:%M}" if 0 <= hour <= hours else ""

    rows = ["node,start,end,cause"]
    for machine, start, end in simulate(EXAMPLE, hours, seed=1):
        [cause] = draw.choices(["gpu", "network", "power", "memory"], weights=[5, 2, 1, 1])
        rows.append(f"gpu-{machine:03},{date(start)},{date(end)},{cause}")
    return "\n".join(rows) + "\n"


if __name__ == "__main__":
    Path("studies/data/outages.csv").write_text(example_log(), encoding="utf-8")
