"""Runs the page's studies as `sojourn run` does, in memory and confined to their files."""

import os
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.config

from sojourn.paths import applying
from sojourn.progress import Progress
from sojourn.report.export.formats import write_csv
from sojourn.report.export.parts import part_dataset
from sojourn.report.html.page import write_report
from sojourn.result import Result
from sojourn.running import run_study
from sojourn.serve import limits
from sojourn.serve.scope import Confinement, Scope
from sojourn.serve.work.answers import answer_data
from sojourn.study.grid.load_cache import LoadCache
from sojourn.study.reading.location import Location
from sojourn.study.reading.source import StudySource
from sojourn.study.study import Study
from sojourn.sweep.runner import usable_cores


@dataclass(frozen=True)
class _Run:
    key: tuple[str, ...]
    study: Study
    result: Result


class Session:
    """One worker's state: the files that it has loaded, and its latest result."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        with warnings.catch_warnings(action="ignore"):  # The server has warned of broken plugins.
            self.registry = scope.registry()
        self._cache = LoadCache()
        self._latest: _Run | None = None

    @contextmanager
    def confined_to(self, uploads: Path) -> Iterator[None]:
        with applying(Confinement(self.scope, uploads)), self._cache.in_use():
            yield

    def answer(self, request: Mapping[str, Any], progress: Progress) -> dict[str, Any]:
        run = self._run(request, progress, reuse=request["reuse"])
        return answer_data(run.study, run.result, request["selected"])

    def export(self, request: Mapping[str, Any], progress: Progress) -> str:
        """Write the report, or a part of the result as CSV, to the file that the server names."""
        result, file = self._run(request, progress, reuse=True).result, Path(request["target"])
        if request["part"] == "report":
            write_report(result, file)
            page = file.read_text(encoding="utf-8")
            file.write_text(page.replace(request["folder"] + os.sep, ""), encoding="utf-8")
        else:
            write_csv(part_dataset(result, request["part"]), file)
        return file.name

    def _run(self, request: Mapping[str, Any], progress: Progress, reuse: bool) -> _Run:
        key = request["folder"], request["name"], request["text"]
        if reuse and self._latest and self._latest.key == key:
            return self._latest
        self._latest = None
        folder = Path(request["folder"])
        studies: list[Study] = []

        def on_read(study: Study) -> None:
            _check_size(study, source.location)
            studies.append(study)

        source = StudySource.of_text(request["text"], folder / f"{request['name']}.yaml")
        # Leaving the pool waits for its threads. So a cancelled run in which one is stuck does not reply,
        # and its process is replaced before that thread can hold up the next run.
        with self.confined_to(folder), ThreadPoolExecutor(usable_cores()) as pool, dask.config.set(pool=pool):
            result = run_study(source, None, progress=progress, on_read=on_read)
        self._latest = _Run(key, studies[0], result)
        return self._latest


def _check_size(study: Study, location: Location) -> None:
    fix = "or download the study and use sojourn run"
    if (points := study.grid.size) > limits.MAX_POINTS:
        longest = max(study.grid.sizes, key=study.grid.sizes.__getitem__)
        raise (location / "parameters" / longest).error(
            f"the grid has {points:,} points, and the page's limit is {limits.MAX_POINTS:,}; "
            f"shorten an axis, {fix}"
        )
    space = study.space
    if space and (space.problem.method == "grid" or space.problem.prove):
        candidates = (space.candidate_count or 0) * space.outer_grid.size
        if candidates > limits.MAX_CANDIDATES:
            raise (location / "optimize").error(
                f"it would enumerate {candidates:,} candidates, and the page's limit is "
                f"{limits.MAX_CANDIDATES:,}; narrow a range, {fix}"
            )
