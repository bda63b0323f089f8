"""WfCommons WfFormat, versions 1.0 to 1.6. Its times are seconds."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from sojourn import InputError, InputFile
from sojourn_models.dag_execution.graph import TaskRecord
from sojourn_models.dag_execution.readers import fields
from sojourn_models.dag_execution.readers.fields import Record, amount, part, parts
from sojourn_models.dag_execution.readers.sources import mapping_with
from sojourn_models.dag_execution.readers.workflow import Workflow

_VERSIONS = {"1.0", "1.1", "1.2", "1.3", "1.4", "1.5", "1.6"}


def recognizes(file: InputFile) -> bool:
    return is_instance(mapping_with(file, "workflow"))


def read(file: InputFile) -> Workflow:
    document = file.document()
    return from_data(document.data, document.line)


def is_instance(data: Record) -> bool:
    return "workflow" in data and "tasks" not in data


def from_data(data: Record, line: fields.LineFinder) -> Workflow:
    workflow = data["workflow"]
    if not isinstance(workflow, Mapping):
        raise InputError("expected a WfFormat workflow, which is a mapping", line=line("workflow"))
    if (version := str(data.get("schemaVersion", "1.5"))) not in _VERSIONS:
        fields.warn(f"WfFormat {version:.20} is not among versions 1.0 to 1.6, and is read as one of those.")
    has_specification = "specification" in workflow
    path: tuple[str, ...]
    if has_specification:
        path = ("workflow", "specification", "tasks")
    else:
        path = ("workflow", "jobs" if "jobs" in workflow else "tasks")
    records = _records(data, path, line)
    executions = _executions(data, line) if has_specification and workflow.get("execution") else {}

    tasks = [TaskRecord("", place=partial(line, *path, row)) for row in range(len(records))]
    for task, record in zip(tasks, records, strict=True):
        task.after = [str(name) for name in _list(record, "parents", task)]
        task.before = [str(name) for name in _list(record, "children", task)]
    key = _id_field(records, tasks, has_specification)
    files = parts(workflow.get("specification"), "files")
    sizes = {str(file.get("id")): amount(file, "sizeInBytes") for file in files}
    several_cores = 0
    for task, record in zip(tasks, records, strict=True):
        if record.get(key) is None:
            raise InputError(f"this task has no {key}", line=task.line)
        task.name = str(record[key])
        if not task.name.startswith(label := str(record.get("name", ""))):
            task.label = label
        execution = executions.get(task.name, record)
        runtime = execution.get("runtimeInSeconds", execution.get("runtime"))
        task.duration = fields.read_number(runtime, task, "duration", "s")
        task.bytes_read = _bytes(record, "input", task, sizes) or amount(execution, "readBytes")
        task.bytes_written = _bytes(record, "output", task, sizes) or amount(execution, "writtenBytes")
        cores = execution.get("coreCount", execution.get("cores"))
        several_cores += isinstance(cores, int | float) and cores > 1

    if any(record.get(name) for record in records for name in ("files", "inputFiles", "outputFiles")):
        if not any(task.bytes_read or task.bytes_written for task in tasks):
            fields.warn_of_transfers()
        if not any(task.after or task.before for task in tasks):
            _link_by_files(tasks, records)
    fields.warn_of_cores(several_cores)
    run = part(workflow, "execution") or workflow
    # A generated workflow has a makespan of 0: it never ran.
    makespan = amount(run, "makespanInSeconds", "makespan")
    recorded = (makespan, _cores(run)) if makespan else (math.nan, math.nan)
    return Workflow(tasks, "s", str(data.get("name", "")), *recorded)


def _cores(run: Record) -> float:
    """Those of all machines, or NaN unless each says how many it has."""
    cores = [amount(machine.get("cpu"), "coreCount", "count") for machine in parts(run, "machines")]
    return sum(cores) if cores and all(cores) else math.nan


def _bytes(record: Record, link: str, task: TaskRecord, sizes: Mapping[str, float]) -> float:
    """The size of a task's input or output files. From version 1.5 the sizes stand in a list of their own."""
    listed = [file for file in parts(record, "files") if file.get("link") == link]
    total = sum(amount(file, "sizeInBytes", "size") for file in listed)
    return total + sum(sizes.get(str(file), 0.0) for file in _list(record, f"{link}Files", task))


def _records(data: Any, path: tuple[str, ...], line: fields.LineFinder) -> list[Record]:
    for key in path:
        data = data.get(key) if isinstance(data, Mapping) else None
    if not isinstance(data, list) or not all(isinstance(record, Mapping) for record in data):
        raise InputError(f"expected a list of tasks under {'.'.join(path)}", line=line(*path))
    return data


def _executions(data: Record, line: fields.LineFinder) -> dict[str, Record]:
    """From version 1.5 the measurements stand apart from the graph."""
    path = ("workflow", "execution", "tasks")
    executions: dict[str, Record] = {}
    for row, execution in enumerate(_records(data, path, line)):
        if executions.setdefault(str(execution.get("id")), execution) is not execution:
            raise InputError(f"task {execution.get('id')!r} is listed twice", line=line(*path, row))
    return executions


def _list(record: Record, key: str, task: TaskRecord) -> list[Any]:
    items = record.get(key) or []
    if not isinstance(items, list):
        raise InputError(f"the {key} of task {record.get('name')!r} must be a list", line=task.line)
    return items


def _id_field(records: list[Record], tasks: list[TaskRecord], has_specification: bool) -> str:
    """Edges refer to ids from version 1.5, and mostly to names before, though names may repeat."""
    if has_specification:
        return "id"
    linked = {name for task in tasks for name in (*task.after, *task.before)}

    def match_score(key: str) -> tuple[int, int]:
        values = {str(record[key]) for record in records if key in record}
        return len(linked & values), len(values)

    return max("name", "id", key=match_score)


def _link_by_files(tasks: list[TaskRecord], records: list[Record]) -> None:
    """Make each task wait for those that write what it reads."""
    writers: dict[str, list[str]] = {}
    for task, record in zip(tasks, records, strict=True):
        for file in _files(record, "output", task):
            writers.setdefault(file, []).append(task.name)
    edges = 0
    for task, record in zip(tasks, records, strict=True):
        inputs = _files(record, "input", task)
        task.after = [name for file in inputs for name in writers.get(file, ()) if name != task.name]
        edges += len(task.after)
        fields.check_edges(edges)
    if edges:
        fields.warn(
            "No task of the graph lists its parents, so each waits for the writers of its input files."
        )


def _files(record: Record, link: str, task: TaskRecord) -> set[str]:
    listed = [file for file in _list(record, "files", task) if isinstance(file, Mapping)]
    named = {f"{file.get('path', '')}/{file.get('name')}" for file in listed if file.get("link") == link}
    return named | {str(file) for file in _list(record, f"{link}Files", task)}
