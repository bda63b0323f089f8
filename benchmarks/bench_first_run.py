"""What a new user's first commands take with an empty cache of kernels, against later ones."""

import os
import resource
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness import Ratio
from sojourn.plugin.registry import installed

STUDIES = Path(__file__).parents[1] / "studies"
SOJOURN = [sys.executable, "-m", "sojourn"]
COMMANDS = [
    "fit studies/data/outages.csv --machines 256",
    "eval repair_modes machines=400 devices=10:14 mtbf=234d mttr=133h",
    "eval dag_execution graph=studies/data/jobs23.csv processors=2,3,4 deadline=2300",
    "run studies/gpu_fleet.yaml",
]


def cpu_seconds(command: str, folder: Path, cache: Path, kernels: str) -> float:
    shutil.rmtree(folder / "results", ignore_errors=True)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "SOJOURN_KERNELS": kernels}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([*SOJOURN, *command.split()], cwd=folder, env=environment, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def first_against_later(command: str, folder: Path) -> Ratio:
    """The later time is the lesser of a second run, and of one with every kernel compiled beforehand."""
    with TemporaryDirectory() as cache:
        first, second = (cpu_seconds(command, folder, Path(cache), "auto") for _ in range(2))
    _, compiled = (cpu_seconds(command, folder, folder / "cache", "compiled") for _ in range(2))
    return Ratio(f"The first `sojourn {command}`", first, "A later one", min(second, compiled), 1 / 3)


def measure() -> Iterator[Ratio]:
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        shutil.copytree(STUDIES, folder / "studies")
        for command in COMMANDS:
            yield first_against_later(command, folder)
        for model in installed().models:
            starter = subprocess.run([*SOJOURN, "new", model], check=True, capture_output=True).stdout
            (folder / f"{model}.yaml").write_bytes(starter)
            yield first_against_later(f"run {model}.yaml", folder)
