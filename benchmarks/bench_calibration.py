"""Records a real Ninja build at 2 jobs, predicts it at 1, 4 and 8, and builds it so. Its jobs only sleep."""

import random
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import sojourn
from benchmarks.harness import Figure
from sojourn_models.dag_execution.calibration.fitting import fit_runs
from sojourn_models.dag_execution.calibration.runs import read_runs


def build_file():
    """A generated header, four libraries of eight objects, and a program: about 8 s of work."""
    draw = random.Random(1)
    lines = ["rule job", "  command = sleep $seconds && touch $out"]

    def statement(output, inputs, seconds):
        lines.append(f"build {output}: job {' '.join(inputs)}\n  seconds = {seconds:.3f}")
        return output

    header, libraries = statement("config.h", [], 0.3), []
    for library in "abcd":
        objects = [statement(f"{library}{part}.o", [header], draw.uniform(0.05, 0.35)) for part in range(8)]
        libraries.append(statement(f"{library}.a", objects, 0.2))
    statement("program", libraries, 0.4)
    return "\n".join([*lines, ""])


def build(folder, jobs):
    """The seconds of a clean build, by the clock."""
    folder.mkdir()
    (folder / "build.ninja").write_text(build_file())
    began = time.perf_counter()
    subprocess.run(["ninja", f"-j{jobs}"], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - began


def measure():
    if not shutil.which("ninja"):
        yield Figure("A Ninja build, predicted and real", "not measured: ninja is not on the PATH")
        return
    with tempfile.TemporaryDirectory() as scratch:
        build(recorded := Path(scratch, "recorded"), 2)
        settings = {"graph": recorded, "time_unit": "s", **fit_runs(read_runs([recorded])).parameters()}
        for jobs in (1, 4, 8):
            found = sojourn.evaluate("dag_execution", processors=jobs, outputs=["mean_time"], **settings)
            predicted, real = found.mean_time.item(), build(Path(scratch, str(jobs)), jobs)
            yield Figure(
                f"A Ninja build of 38 jobs at -j{jobs}, predicted from its log at -j2",
                f"{predicted:.2f} s against a real {real:.2f} s ({predicted / real - 1:+.1%})",
            )
