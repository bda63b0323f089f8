"""A Ninja build: `.ninja_log` has the times, and `build.ninja` the dependencies. A statement is a task."""

import re
from collections.abc import Mapping

from sojourn import InputError, InputFile
from sojourn_models.dag_execution.graph import TaskRecord
from sojourn_models.dag_execution.readers import fields
from sojourn_models.dag_execution.readers.bridging import bridge
from sojourn_models.dag_execution.readers.ninja.build_file import (
    BuildFile,
    Statement,
    read_build_file,
    text_of,
)
from sojourn_models.dag_execution.readers.ninja.log import HEADER, most_at_once, read_builds
from sojourn_models.dag_execution.readers.sources import find_file
from sojourn_models.dag_execution.readers.workflow import Workflow

_BUILD_FILE, _LOG = "build.ninja", ".ninja_log"
_OWN_SYNTAX = re.compile(r"\n(?:rule [\w.-]+ *\n(?: *#.*\n)* +\w+ *=|ninja_required_version *=)")


def recognizes(file: InputFile) -> bool:
    if file.path.is_dir():
        return any(find_file(file.path / name) for name in (_LOG, _BUILD_FILE))
    if ".ninja" in file.path.suffixes[-2:] or file.path.name == _LOG:
        return True
    text = text_of(file)
    return bool(HEADER.match(text) or _OWN_SYNTAX.search(f"\n{text}"))


def read(file: InputFile) -> Workflow:
    build_file, log = _build_file_and_log(file)
    statements, writers = _by_name(build_file.statements)
    if log:
        workflow = _recorded(log, statements, writers)
    else:
        tasks = [TaskRecord(name) for name, statement in statements.items() if not statement.is_phony]
        workflow = Workflow(tasks, no_durations_because=f"there is no {_LOG} in {build_file.log_folder}")
    parents = {name: _parents(name, statement, writers) for name, statement in statements.items()}
    for task in workflow.tasks:
        task.after = parents.pop(task.name)
    _warn_of_ignored([statements[task.name] for task in workflow.tasks])
    workflow.tasks = bridge(workflow.tasks, parents)
    return workflow


def _build_file_and_log(file: InputFile) -> tuple[BuildFile, InputFile | None]:
    if file.path.is_dir():
        file = find_file(file.path / _BUILD_FILE) or find_file(file.path / _LOG) or file
    if file.path.name != _LOG and not HEADER.match(text_of(file)):
        build_file = read_build_file(file)
        return build_file, find_file(build_file.log_folder / _LOG) or find_file(file.path.with_name(_LOG))
    if beside := find_file(file.path.with_name(_BUILD_FILE)):
        return read_build_file(beside), file
    # A build file may keep its log in a folder below, which it names as `builddir`.
    folder = file.path.parent.resolve()
    if above := find_file(folder.parent / _BUILD_FILE):
        build_file = read_build_file(above)
        if build_file.log_folder.resolve() == folder:
            return build_file, file
    raise InputError(f"a Ninja log gives no dependencies; put its {_BUILD_FILE} beside it", file=file.path)


def _by_name(statements: list[Statement]) -> tuple[dict[str, Statement], dict[str, str]]:
    """Each statement by its first output, and that name for each of its outputs."""
    named: dict[str, Statement] = {}
    writers: dict[str, str] = {}
    repeated = []
    for statement in statements:
        repeated += [output for output in statement.outputs if output in writers]
        if outputs := [output for output in statement.outputs if output not in writers]:
            name = outputs[0].encode(errors="surrogateescape").decode(errors="backslashreplace")
            named[name] = statement
            writers |= dict.fromkeys(outputs, name)
    if repeated:
        fields.warn(f"Several Ninja statements build {repeated[0]!r}. As in old versions, the first counts.")
    return named, writers


def _parents(name: str, statement: Statement, writers: Mapping[str, str]) -> list[str]:
    parents = [writers[path] for path in statement.inputs if path in writers]
    # Ninja lets a phony statement name itself, as old versions of CMake do.
    return [parent for parent in parents if parent != name] if statement.is_phony else parents


def _recorded(log: InputFile, statements: Mapping[str, Statement], writers: Mapping[str, str]) -> Workflow:
    """The jobs of the largest build. They are listed as they started, so `listed` makes Ninja's choices."""
    builds = read_builds(log)
    jobs: dict[str, tuple[int, int]] = {}
    unknown: dict[tuple[int, int, str], str] = {}
    for line in builds[0]:
        if (name := writers.get(line.output)) and not statements[name].is_phony:
            jobs[name] = (line.start, line.end)
        else:
            unknown[line.start, line.end, line.command] = line.output
    # A job may have logged a further output that its statement no longer has.
    for line in builds[0] if unknown else ():
        if writers.get(line.output) in jobs:
            unknown.pop((line.start, line.end, line.command), None)
    example = next(iter(unknown.values()), "")
    if not jobs:
        message = f"the log is of another build file: no statement builds its outputs, such as {example!r}"
        raise InputError(message, file=log.path)
    if unknown:
        fields.warn(
            f"Jobs of the Ninja log that the build file no longer has are left out: {len(unknown):,}, "
            f"such as {example!r}."
        )
    buildable = sum(not statement.is_phony for statement in statements.values())
    share = f"{len(jobs):,} of the build file's {buildable:,} statements"
    if len(builds) > 1:
        fields.warn(f"The Ninja log holds {len(builds):,} builds. The largest is taken, which ran {share}.")
    elif 2 * len(jobs) < buildable:
        fields.warn(f"The build in the Ninja log ran only {share}.")

    spans = [*jobs.values(), *((start, end) for start, end, _ in unknown)]
    length = max(end for _, end in spans) - min(start for start, _ in spans)
    started = sorted(jobs.items(), key=lambda job: job[1][0])
    return Workflow(
        [TaskRecord(name, (end - start) / 1000) for name, (start, end) in started],
        time_unit="s",
        recorded_time=length / 1000 or None,
        recorded_processors=most_at_once(spans),
    )


def _warn_of_ignored(statements: list[Statement]) -> None:
    if pooled := [statement.pool for statement in statements if statement.pool not in ("", "console")]:
        fields.warn(f"Ninja's pools, such as {pooled[0]!r}, are ignored: only the processors limit the jobs.")
    if any(statement.has_dyndep for statement in statements):
        fields.warn("Dependencies that Ninja finds as it builds, in dyndep files, are ignored.")
