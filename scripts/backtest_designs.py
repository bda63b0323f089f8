"""Choose a repair crew on the first half of three public logs, in three ways, and score it on the second.

    python scripts/backtest_designs.py DATA

DATA holds `failures/infinitehbd/fault_trace.json`, `failures/google2011/machine_events.csv.xz` and
`failures/grid5000/site3c1.csv.xz` and `site6c1.csv.xz`. It prints the table of docs/logs.md.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import sojourn
from sojourn_models.failure_log import fit

PRICES = {"machine_price": 16, "device_cost": 5}
METHODS: dict[str, dict[str, Any]] = {
    "independent failures": {"burst": 1},
    "bursts": {},
    "replay": {"solver": "replay"},
}
HEADER = (
    "log",
    "chosen by",
    "devices",
    "spares",
    "loss expected",
    "loss on the second half",
    "over the best",
    "spares exceeded",
)


def public_logs(data: Path) -> dict[str, dict[str, Any]]:
    """Each log as the parameter `log` takes it."""
    failures = data / "failures"
    logs = {
        "GPU servers": (failures / "infinitehbd/fault_trace.json", 400, "d"),
        "Google": (failures / "google2011/machine_events.csv.xz", 12_583, "us"),
        "Grid'5000, site 3": (failures / "grid5000/site3c1.csv.xz", 43, "h"),
        "Grid'5000, site 6": (failures / "grid5000/site6c1.csv.xz", 97, "h"),
    }
    return {
        name: {"file": file, "machines": machines, "log_unit": unit, "since": 0}
        for name, (file, machines, unit) in logs.items()
    }


def halves(log: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    unit = log["log_unit"]
    length = fit(log["file"], log["machines"], log_unit=unit, since=0, time_unit=unit).window["length"]
    return log | {"until": length / 2}, log | {"since": length / 2}


def least_loss(log: dict[str, Any], **method: Any) -> tuple[int, int, float]:
    """The devices of least loss, with their spares and their loss rate."""
    devices = {"from": 1, "to": log["machines"]}
    grid = sojourn.evaluate(
        "cost_income", log=log, devices=devices, outputs=["loss_rate", "spares"], **PRICES, **method
    )
    best = grid.sel(devices=grid.loss_rate.idxmin())
    return int(best.devices), int(best.spares), float(best.loss_rate)


def rows(name: str, log: dict[str, Any]) -> Iterator[tuple[str, ...]]:
    first, second = halves(log)
    designs = {method: least_loss(first, **changes) for method, changes in METHODS.items()}
    designs["hindsight"] = _, _, best_loss = least_loss(second, solver="replay")
    for method, (devices, spares, expected) in designs.items():
        scored = sojourn.evaluate(
            "cost_income",
            log=second,
            solver="replay",
            devices=devices,
            level=spares,
            outputs=["loss_rate", "prob_exceed"],
            **PRICES,
        )
        loss = float(scored.loss_rate)
        yield (
            name,
            method,
            str(devices),
            str(spares),
            "" if method == "hindsight" else f"{expected:,.1f}",
            f"{loss:,.1f}",
            f"{loss / best_loss - 1:.0%}",
            f"{float(scored.prob_exceed):.1%}",
        )
        name = ""


def table(data: Path) -> str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sojourn.SojournWarning)
        body = [row for name, log in public_logs(data).items() for row in rows(name, log)]
    lines = [f"| {' | '.join(row)} |" for row in (HEADER, *body)]
    return "\n".join([lines[0], "|---" * len(HEADER) + "|", *lines[1:]])


if __name__ == "__main__":
    if len(sys.argv) != 2 or not Path(sys.argv[1], "failures").is_dir():
        sys.exit(__doc__)
    print(table(Path(sys.argv[1])))
