"""Reading and fitting failure logs, and how often the intervals hold the truth."""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import sojourn
from benchmarks.harness import Figure, Growth, Ratio, growth, timed
from scripts.example_log import Fleet, simulate
from sojourn_models.failure_log import fit

ROWS = 1_000_000
MACHINES = 20_000
YEAR = 8760.0
RUNS = 200
FLEETS = {
    "independent failures": Fleet(400, 1.8e-4, 130),
    "bursts of 6": Fleet(400, 1.8e-4, 130, burst=6),
    "bursts of 6, gamma repairs of cv 2.5": Fleet(400, 1.8e-4, 130, repair_cv=2.5, burst=6),
    "bursts of 6, lognormal repairs of cv 2.5": Fleet(
        400, 1.8e-4, 130, repair_cv=2.5, burst=6, lognormal=True
    ),
}


def measure() -> Iterator[Ratio | Growth | Figure]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", sojourn.SojournWarning)
        yield from _speed(Path(folder))
        for name, fleet in FLEETS.items():
            yield _coverage(name, fleet, Path(folder) / "simulated.csv")


def _write_log(path: Path, rows: int) -> None:
    """Each machine fails every few days, for up to 6 hours, so that no two of its faults overlap."""
    random = np.random.default_rng(0)
    each = rows // MACHINES
    start = (random.integers(6 * 3600 + 1, 12 * 86_400, (MACHINES, each))).cumsum(axis=1).ravel()
    end = start + random.integers(60, 6 * 3600, rows)
    origin = np.datetime64("2025-01-01T00:00:00")
    log = {
        "node": np.repeat([f"gpu-{number:05}" for number in range(MACHINES)], each),
        "start": origin + start,
        "end": origin + end,
        "cause": random.choice(["gpu", "network", "power", "memory"], rows),
    }
    pd.DataFrame(log).sort_values("start").to_csv(path, index=False)


def _speed(folder: Path) -> Iterator[Ratio | Growth | Figure]:
    small, large = folder / "small.csv", folder / "large.csv"
    _write_log(small, ROWS // 10)
    _write_log(large, ROWS)
    fit(small, MACHINES)
    tenth, _ = timed(lambda: fit(small, MACHINES))
    whole, found = timed(lambda: fit(large, MACHINES))
    peers = {
        "pandas, reading alone": ({"date_format": "ISO8601"}, 1 / 3),
        "pandas with its pyarrow engine, reading alone": ({"engine": "pyarrow"}, None),
    }
    for peer, (settings, target) in peers.items():
        theirs, frame = timed(lambda s=settings: pd.read_csv(large, parse_dates=["start", "end"], **s))
        assert found.outages == len(frame)
        assert np.isclose(found.mttr, (frame.end - frame.start).dt.total_seconds().mean() / 3600, rtol=1e-9)
        yield Ratio("Read and fit a log of a million outages", whole, peer, theirs, target)
    yield Ratio("Read and fit a log of a million outages", whole, "a log a tenth the size", tenth, 1 / 12)

    events = folder / "events.csv"
    frame = frame[: ROWS // 2].melt(["node", "cause"], var_name="event", value_name="time")
    frame.sort_values("time").to_csv(events, index=False)
    ours, found = timed(lambda: fit(events, MACHINES))
    theirs, frame = timed(lambda: pd.read_csv(events, parse_dates=["time"], date_format="ISO8601"))
    assert 2 * found.outages == len(frame)
    yield Ratio("Read and fit a log of a million events", ours, "pandas, reading alone", theirs, 1 / 3)

    warm_up = "from sojourn_models.failure_log import fit; import warnings; warnings.simplefilter('ignore')"
    warm_up += f"\nfit({str(small)!r}, {MACHINES})"
    for path, rows in ((small, ROWS // 10), (large, ROWS)):
        yield growth("Read and fit a log", f"{rows:,} outages", f"fit({str(path)!r}, {MACHINES})", warm_up)


def _true_burst(fleet: Fleet) -> float:
    """The burst that gives the fleet's own variance: spread repairs break up an incident sooner."""
    if fleet.repair_cv == 1 and not fleet.lognormal:
        return fleet.burst
    hours = 500 * YEAR
    _, start, end = np.array(list(simulate(fleet, hours, seed=-1))).T
    moments = np.linspace(0, hours, 1_000_000)
    down = np.searchsorted(start, moments) - np.searchsorted(np.sort(end), moments)
    return down.var() / (down.mean() * (1 - down.mean() / fleet.machines))


def _coverage(name: str, fleet: Fleet, path: Path) -> Figure:
    truth = {
        "failure_rate": fleet.failure_rate,
        "mttr": fleet.mttr,
        "repair_cv": fleet.repair_cv,
        "burst": _true_burst(fleet),
    }
    covered, alarms = dict.fromkeys(truth, 0), 0
    # These seeds had no part in choosing the method.
    for seed in range(10_000, 10_000 + RUNS):
        rows = (f"{node},{start},{end}\n" for node, start, end in simulate(fleet, YEAR, seed))
        path.write_text("node,start,end\n" + "".join(rows))
        found = fit(path, fleet.machines, log_unit="h", since=0, until=YEAR)
        alarms += not found.halves_agree
        for key, (low, high) in found.intervals.items():
            covered[key] += low <= truth[key] <= high
    shares = ", ".join(f"`{key}` {count / RUNS:.1%}" for key, count in covered.items())
    return Figure(
        f"Coverage of the 95% intervals in {RUNS} simulated years of 400 machines: {name}",
        f"{shares}; halves said to disagree {alarms / RUNS:.1%}",
    )
