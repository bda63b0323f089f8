"""Runs the benchmarks, and prints their tables in Markdown.

python -m benchmarks [TOPIC...]    where bench_TOPIC.py is a module here; all of them by default
"""

import importlib
import os
import pickle
import platform
import subprocess
import sys
import tempfile
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from benchmarks.harness import Figure, Growth, Ratio

_PACKAGES = "numpy scipy numba pandas xarray zarr dask optuna stormpy birdepy xyzpy simpy"


def main(topics: list[str]) -> int:
    known = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
    if unknown := set(topics) - set(known):
        sys.exit(f"no benchmark is named {', '.join(unknown)}; choose from: {', '.join(known)}")
    rows, broken = [], []
    for topic in topics or known:
        print(f"Measuring {topic}", file=sys.stderr)
        # A process for each, so that one's threads and heap do not weigh on the next.
        with tempfile.NamedTemporaryFile() as file:
            command = [sys.executable, "-m", "benchmarks", "--one", topic, file.name]
            # Or a peer's CPU time would count BLAS threads that only spin.
            environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "SOJOURN_KERNELS": "compiled"}
            if subprocess.run(command, env=environment).returncode:
                broken.append(topic)
            else:
                rows += pickle.load(file)
    print(_machine())
    _table("workload|Sojourn|peer|peer's figure|peer / Sojourn|target|met", rows, Ratio, _ratio)
    _table("workload|size|CPU time|peak memory", rows, Growth, _growth)
    _table("what|measured", rows, Figure, lambda row: (row.what, row.value))
    if broken:
        print(f"These stopped with an error: {', '.join(broken)}", file=sys.stderr)
    return len(broken)


def _measure(topic: str, file: str) -> None:
    rows = []
    for row in importlib.import_module(f"benchmarks.bench_{topic}").measure():
        print(f"  {row}", file=sys.stderr)
        rows.append(row)
    Path(file).write_bytes(pickle.dumps(rows))


def _ratio(row: Ratio) -> tuple[str, ...]:
    ratio = row.theirs / row.ours
    verdict = (
        ("", "") if row.target is None else (_short(row.target), "yes" if ratio >= row.target else "**no**")
    )
    return (
        row.workload,
        _amount(row.ours, row.unit),
        row.peer,
        _amount(row.theirs, row.unit),
        _short(ratio),
        *verdict,
    )


def _growth(row: Growth) -> tuple[str, ...]:
    return row.workload, row.size, _amount(row.seconds, "s"), _amount(row.megabytes, "MB")


def _amount(value: float, unit: str) -> str:
    return f"{_short(value * 1000)} ms" if unit == "s" and value < 1 else f"{_short(value)} {unit}"


def _short(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def _table(header: str, rows: list, kind: type, cells) -> None:
    if body := [cells(row) for row in rows if isinstance(row, kind)]:
        names = header.split("|")
        print()
        for line in (names, ["---"] * len(names), *body):
            print("| " + " | ".join(line) + " |")


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    processor = names[0].partition(": ")[2] if names else platform.processor()
    versions = [f"Python {platform.python_version()}"]
    for package in _PACKAGES.split():
        try:
            versions.append(f"{package} {version(package)}")
        except PackageNotFoundError:
            continue
    system = f"{platform.system()} {platform.machine()}"
    return f"{processor}, {os.cpu_count()} cores, {system}. {', '.join(versions)}."


if __name__ == "__main__":
    sys.exit(_measure(*sys.argv[2:]) if sys.argv[1:2] == ["--one"] else main(sys.argv[1:]))
