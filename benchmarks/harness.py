"""What every benchmark shares. A module `bench_*.py` yields rows from its `measure()`."""

import math
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Ratio:
    """Sojourn against a peer, both measured in this run, after their answers were seen to agree."""

    workload: str
    ours: float
    peer: str
    theirs: float
    # The least `theirs / ours` wanted. "At most 5 times the peer" is 1 / 5.
    target: float | None = None
    unit: str = "s"


@dataclass(frozen=True)
class Growth:
    """Time and peak memory of one workload at one size."""

    workload: str
    size: str
    seconds: float
    megabytes: float


@dataclass(frozen=True)
class Figure:
    """Any other measured figure, such as a kernel's share of the machine's limit."""

    what: str
    value: str


def timed(work: Callable[[], Any], repeats: int = 5, budget: float = 3.0) -> tuple[float, Any]:
    """The least CPU time, over all threads, of up to `repeats` calls, and the answer.

    It stops repeating after `budget` seconds. Warm the kernels first if one call takes that long.
    """
    best, spent, answer = math.inf, 0.0, None
    for _ in range(repeats):
        start = time.process_time()
        answer = work()
        took = time.process_time() - start
        best, spent = min(best, took), spent + took
        if spent > budget:
            break
    return best, answer


def in_turns(*works: Callable[[], Any], rounds: int = 4) -> list[tuple[float, Any]]:
    """`timed` for each, taking turns. A shared machine's speed drifts, and so all meet the same one."""
    turns = [[timed(work, repeats=100, budget=0.7) for work in works] for _ in range(rounds)]
    return [min(results, key=lambda result: result[0]) for results in zip(*turns, strict=True)]


def growth(workload: str, size: str, code: str, warm_up: str = "") -> Growth:
    """Run `code` in a new process, after `warm_up`, so that the peak memory is its own."""
    script = (
        f"import sojourn, time\n{warm_up}\nstart = time.process_time()\n{code}\n"
        "took = time.process_time() - start\n"
        # ru_maxrss would start from the parent's peak.
        "peak = next(line for line in open('/proc/self/status') if line.startswith('VmHWM'))\n"
        "print(took, peak.split()[1])"
    )
    done = subprocess.run([sys.executable, "-c", script], check=True, stdout=subprocess.PIPE, text=True)
    seconds, kilobytes = done.stdout.split()[-2:]
    return Growth(workload, size, float(seconds), int(kilobytes) / 1024)
