"""Ninja's log, versions 4 to 7, and the builds in it.

A line has a job's start and end in milliseconds from the start of its build, a file time, an output and
the command's hash. Ninja appends build after build, and now and then rewrites the file in no order. What
tells the builds apart is the file time, which is that of the job's end, or from version 6 of its start:
less that end or start, it is the moment at which the build began.
"""

import re
from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import NamedTuple

from sojourn import InputError, InputFile
from sojourn_models.dag_execution.readers import fields
from sojourn_models.dag_execution.readers.ninja.build_file import canonical, text_of

HEADER = re.compile(r"\s*# ninja log v(\d{1,9})")

_OLDEST, _NEWEST, _FIRST_WITH_START_TIMES = 4, 7, 6
_LINE = re.compile(r"(\d{1,15})\t(\d{1,15})\t(-?\d{1,20})\t([^\t]+)\t(.*)")
_GAP_SECONDS = 1.0


class LogLine(NamedTuple):
    """One output of a job. `build_start` is in seconds, and None if the job left no file."""

    number: int
    start: int
    end: int
    output: str
    command: str
    build_start: float | None


def read_builds(file: InputFile) -> list[list[LogLine]]:
    """The builds of a log, each in the file's order, from the one with most lines. Of equals, the latest."""
    lines = _read_lines(file)
    dated = sorted(
        (line for line in lines if line.build_start is not None), key=lambda line: line.build_start or 0
    )
    gaps = ((b.build_start or 0) - (a.build_start or 0) > _GAP_SECONDS for a, b in pairwise(dated))
    builds = [sorted(build) for build in _split(dated, gaps)]
    if len(lines) - len(dated) > max(map(len, builds), default=0):
        # Most jobs left no file, so only the order tells: within a build, the ends rise.
        builds = _split(lines, (b.end < a.end for a, b in pairwise(lines)))
    builds = sorted(builds, key=len)[::-1]
    _warn_of_strays(builds[0], lines)
    return builds


def most_at_once(jobs: Iterable[tuple[int, int]]) -> int:
    """The most jobs that ran at once. One that starts as another ends takes its place."""
    changes = sorted(change for start, end in jobs for change in ((start, 1), (end, -1)))
    return max(1, *accumulate(step for _, step in changes))


def _read_lines(file: InputFile) -> list[LogLine]:
    text = text_of(file)
    if not (header := HEADER.match(text)):
        raise InputError("expected a Ninja log, which opens with '# ninja log v'", file=file.path, line=1)
    if (version := int(header[1])) < _OLDEST:
        raise InputError(f"a Ninja log of version {version} is too old; build again", file=file.path, line=1)
    if version > _NEWEST:
        fields.warn(f"The Ninja log is of version {version}, and is read as one of version {_NEWEST}.")
    lines, damaged = [], []
    for number, row in enumerate(text.split("\n"), start=1):
        if (found := _LINE.match(row)) and int(found[1]) <= int(found[2]):
            start, end, file_time = int(found[1]), int(found[2]), int(found[3])
            since_start = (start if version >= _FIRST_WITH_START_TIMES else end) / 1000
            build_start = _seconds(file_time) - since_start if file_time > 0 else None
            lines.append(LogLine(number, start, end, canonical(found[4]), found[5], build_start))
        elif row.strip() and not row.startswith("#"):
            damaged.append(number)
    if not lines:
        raise InputError("the Ninja log has no jobs; build first", file=file.path)
    if damaged:
        fields.warn(f"Damaged lines of the Ninja log are left out: {len(damaged):,}, from line {damaged[0]}.")
    return lines


def _seconds(file_time: int) -> float:
    """Its size tells its unit: nanoseconds, 100 ns on Windows, or seconds before Ninja 1.9."""
    if file_time > 10**17:
        return file_time / 1e9
    return file_time / 1e7 if file_time > 10**12 else file_time


def _split(lines: list[LogLine], is_break: Iterable[bool]) -> list[list[LogLine]]:
    """Cut the lines wherever there is a break between two of them."""
    cuts = [position for position, found in enumerate(is_break, start=1) if found]
    return [lines[start:end] for start, end in pairwise([0, *cuts, len(lines)])]


def _warn_of_strays(build: list[LogLine], lines: list[LogLine]) -> None:
    """Tell of lines that stand among the build's, in order, but whose file times place them elsewhere."""
    span = [line for line in lines if build[0].number <= line.number <= build[-1].number]
    if len(span) > len(build) and all(a.end <= b.end for a, b in pairwise(span)):
        strays = sorted(set(span) - set(build))
        work = sum(end - start for start, end, _ in {(line.start, line.end, line.command) for line in strays})
        fields.warn(
            f"Ninja jobs that wrote no output as they ended are left out: {work / 1000:.3g} s of work, "
            f"from line {strays[0].number} of the log."
        )
