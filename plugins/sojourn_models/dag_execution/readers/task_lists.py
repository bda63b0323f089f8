"""Sojourn's own forms of a graph: a table, a list of tasks in YAML or JSON, and a networkx graph."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches
from functools import partial
from numbers import Real
from typing import Any

from sojourn import InputError, InputFile, Table, convert
from sojourn_models.dag_execution.graph import TaskRecord
from sojourn_models.dag_execution.readers import project_plans
from sojourn_models.dag_execution.readers.fields import (
    FIELD_ALIASES,
    NODE_DURATIONS,
    LineFinder,
    first_present,
    read_number,
    warn,
    warn_of_ignored,
)
from sojourn_models.dag_execution.readers.sources import is_document
from sojourn_models.dag_execution.readers.workflow import Workflow

EXAMPLE = "{tasks: [{id: a, duration: 2}, {id: b, duration: 1, after: [a]}]}"

_ALL_ALIASES = [name for names in FIELD_ALIASES.values() for name in names]
_LABELS = ("name", "label", "task_name", "description")
_GRAPH_KEYS = ("tasks", "time_unit", "recorded_time", "recorded_processors", *_LABELS)
_BYTES = ("bytes_read", "bytes_written")
# Tables of what ran, by their telltale columns. Read as independent tasks, they would give a wrong answer.
_TRACES = {
    ("task_id", "realtime"): "a Nextflow trace, which has no dependencies; use the DOT file of -with-dag",
    ("task_id", "hash"): "a Nextflow trace, which has no dependencies; use the DOT file of -with-dag",
    ("h_m_s", "max_rss"): "a Snakemake benchmark, which has no dependencies; use the DOT file of --dag",
    ("dag_id", "task_id"): "a list of Airflow tasks, which has no dependencies; use airflow dags show",
    ("job_id", "elapsed"): "Slurm's accounting, which has no dependencies; add them in a column after",
}
_SEPARATORS = re.compile(r"[,;|\n]")
_NO_LINKS = {"", "-", "–", "—", "none", "null", "nan", "na", "n/a"}
_DECIMAL = re.compile(r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?")
_WHOLE_FLOAT = re.compile(r"(\d+)\.0+")


def recognizes_table(file: InputFile) -> bool:
    """It is tried last, and takes any file."""
    return not file.path.is_dir()


def read_table(file: InputFile) -> Table:
    return file.table(_ALL_ALIASES)


def recognizes_document(file: InputFile) -> bool:
    return not file.text().strip() or is_document(file)


def read_document(file: InputFile) -> Workflow:
    if not file.text().strip():
        return Workflow([])
    document = file.document()
    return from_data(document.as_typed, document.line)


def from_table(table: Table, time_unit: str) -> Workflow:
    columns = _match_fields(table.columns)
    _check_columns(table, columns)

    ids, lines = table.texts(columns["id"]), table.lines.tolist()
    if "" in ids:
        raise InputError("this task has no id", line=lines[ids.index("")])
    if all(map(_WHOLE_FLOAT.fullmatch, ids)):
        ids = list(map(_strip_zero_fraction, ids))
    tasks = [TaskRecord(name, place=line) for name, line in zip(ids, lines, strict=True)]
    known = set(ids)
    for field, column in columns.items():
        if field in ("after", "before"):
            values: list[Any] = [_split_ids(cell, known) for cell in table.texts(column)]
        elif field in ("duration", "cv", *_BYTES):
            try:
                values = _numbers(table, column, field, time_unit)
            except InputError as error:
                if error.line in lines:
                    error.message = f"task {ids[lines.index(error.line)]!r}: {error.message}"
                raise
        elif field == "label":
            values = table.texts(column)
        else:
            continue
        for task, value in zip(tasks, values, strict=True):
            setattr(task, field, value)
    duration_cells = table.texts(columns["duration"]) if "duration" in columns else []
    planned = project_plans.apply(table, tasks, duration_cells, time_unit)
    return Workflow(planned, corrected=planned is not tasks or table.corrected)


def _numbers(table: Table, column: str, field: str, time_unit: str) -> list[float]:
    if field == "duration":
        planned = project_plans.durations(table, column, time_unit)
        return planned or list(table.numbers(column, "time", time_unit).tolist())
    if field not in _BYTES:
        return list(table.numbers(column).tolist())
    try:
        return [0.0 if math.isnan(value) else value for value in table.numbers(column).tolist()]
    except InputError:
        _warn_of_bytes(field)
        return [0.0] * len(table)


def _bytes(value: Any, task: TaskRecord, field: str) -> float:
    try:
        number = read_number(value, task, field)
    except InputError:
        _warn_of_bytes(field)
        return 0.0
    return 0.0 if math.isnan(number) else number


def _warn_of_bytes(field: str) -> None:
    """Only `bandwidth` needs the sizes, so a graph is not refused for them."""
    warn(f"The graph's {field} are ignored, as they are not plain numbers.")


def _check_columns(table: Table, columns: Mapping[str, str]) -> None:
    links = [columns[field] for field in ("after", "before") if field in columns]
    for telltale, trace in _TRACES.items():
        if not links and set(telltale) <= set(table.columns):
            raise InputError(f"this is {trace}")
    found = ", ".join(table.columns[:20])
    if "id" not in columns:
        raise InputError(
            f"expected the columns id, duration and after, but found: {found:.200}. A graph may also be "
            "YAML, JSON, WfFormat, DAX, STG, PSPLIB, DOT, Pegasus YAML, a dbt run or a Ninja build"
        )
    used = {*columns.values(), *(project_plans.OUTLINE_COLUMNS if links else ())}
    ignored = [name for name in table.columns if name not in used and any(table.texts(name))]
    if not links:
        if ignored:
            raise InputError(
                f"no column gives the predecessors, among: {found:.200}. Name that column after, or add an "
                "empty one if the tasks are independent"
            )
        warn("The graph's table has no column after or before, so its tasks are independent.")
    elif len(table) > 1 and all(cell.lower() in _NO_LINKS for name in links for cell in table.texts(name)):
        warn(f"The column {links[0]} of the graph's table is empty, so its tasks are independent.")
    warn_of_ignored("columns", ignored)


def from_data(data: Any, line: LineFinder) -> Workflow:
    """Tasks from a list of mappings, or from a mapping by id, perhaps under the key `tasks`."""
    keys: tuple[str, ...] = ()
    workflow = Workflow([])
    if isinstance(data, Mapping) and "tasks" in data:
        if edges := first_present(("edges", "links", *FIELD_ALIASES["after"]), data):
            raise InputError(f"give the {edges} as each task's after, as in {EXAMPLE}", line=line(edges))
        warn_of_ignored("keys", [key for key in data if key not in _GRAPH_KEYS])
        workflow = _without_tasks(data, line)
        data, keys = data["tasks"], ("tasks",)
    if data is None:
        return workflow
    if not isinstance(data, list | tuple) and not (keys and isinstance(data, Mapping)):
        raise InputError(f"expected a list of tasks, as in {EXAMPLE}", line=line(*keys))

    layouts: dict[tuple[Any, ...], dict[str, Any]] = {}
    ignored: dict[str, None] = {}
    tasks = workflow.tasks
    links = []
    by_id = isinstance(data, Mapping)
    for key, record in data.items() if isinstance(data, Mapping) else enumerate(data):
        place = partial(line, *keys, key)
        if by_id:
            record = {"id": key, **(record if isinstance(record, Mapping) else {"duration": record})}
        if type(record) is not dict and not isinstance(record, Mapping):
            raise InputError(f"expected a task, such as {{id: a, duration: 2}}: {record!r:.60}", line=place())
        if (layout := layouts.get(tuple(record))) is None:
            layout = layouts[tuple(record)] = _keys_of_fields(record, place)
            ignored.update(dict.fromkeys(name for name in record if name not in layout.values()))
        values = {field: record[name] for field, name in layout.items()}
        if not (name := _as_id(values.get("id"))):
            raise InputError(f"task number {len(tasks) + 1} needs an id, a word or a number", line=place())
        task = TaskRecord(name, place=place, label=_as_id(values.get("label")))
        task.written_duration = values.get("duration")
        for field in _BYTES:
            if values.get(field) is not None:
                setattr(task, field, _bytes(values[field], task, field))
        task.cv = read_number(values.get("cv"), task, "cv")
        tasks.append(task)
        links.append((values.get("after"), values.get("before")))
    warn_of_ignored("keys", ignored)
    known = {task.name for task in tasks}
    by_number: dict[float, list[str]] = {}
    for name in filter(_DECIMAL.fullmatch, known):
        by_number.setdefault(float(name), []).append(name)
    for task, (after, before) in zip(tasks, links, strict=True):
        task.after = _linked_ids(after, task, known, by_number)
        task.before = _linked_ids(before, task, known, by_number)
    workflow.corrected |= any(len(names) > 1 for names in by_number.values())
    return workflow


def _without_tasks(data: Mapping[str, Any], line: LineFinder) -> Workflow:
    """What stands beside the tasks: the unit of their durations, a name and a recorded run."""
    workflow = Workflow([], name=str(data.get("name") or ""), recorded_time=data.get("recorded_time"))
    if (unit := data.get("time_unit")) is not None:
        try:
            convert(f"1 {unit}", "time")
        except InputError as error:
            raise InputError(f"the graph's time_unit: {error.message}", line=line("time_unit")) from None
        workflow.time_unit, workflow.corrected = str(unit), True
    if (processors := data.get("recorded_processors")) is not None:
        if (
            isinstance(processors, bool)
            or not isinstance(processors, Real)
            or not _is_count(float(processors))
        ):
            message = f"the recorded_processors must be a whole number above 0, but is {processors!r:.40}"
            raise InputError(message, line=line("recorded_processors"))
        workflow.recorded_processors = float(processors)
    return workflow


def _is_count(number: float) -> bool:
    return number >= 1 and number.is_integer()


def read_networkx(graph: Any) -> Workflow:
    if not graph.is_directed():
        raise InputError("the graph is undirected; use a networkx DiGraph")
    tasks = []
    for node, attributes in graph.nodes(data=True):
        task = TaskRecord(str(node), after=[str(earlier) for earlier in graph.predecessors(node)])
        task.written_duration = attributes.get(first_present(NODE_DURATIONS, attributes))
        task.cv = read_number(attributes.get("cv"), task, "cv")
        tasks.append(task)
    warn_of_ignored("edge attributes", {name: None for *_, data in graph.edges(data=True) for name in data})
    return Workflow(tasks)


def _match_fields(names: Collection[str]) -> dict[str, str]:
    """The name under which each field is present."""
    fields = {
        field: name for field, aliases in FIELD_ALIASES.items() if (name := first_present(aliases, names))
    }
    if label := first_present((name for name in _LABELS if name != fields.get("id")), names):
        fields["label"] = label
    return fields


def _keys_of_fields(record: Mapping[Any, Any], line: LineFinder) -> dict[str, Any]:
    """The key of each field. A misspelt key is an error, since it could silently drop edges."""
    keys = {re.sub(r"[\s-]+|(?<=[a-z])(?=[A-Z])", "_", str(key).strip()).lower(): key for key in record}
    fields = _match_fields(keys)
    absent = [field for field in ("duration", "after", "before") if field not in fields]
    wanted = [alias for field in absent for alias in FIELD_ALIASES[field]]
    for name in keys.keys() - {*_ALL_ALIASES, *_LABELS}:
        if near := get_close_matches(name[:50], wanted, n=1, cutoff=0.75):
            raise InputError(
                f"a task has the unknown key {keys[name]!r}; did you mean {near[0]!r}?", line=line()
            )
    return {field: keys[name] for field, name in fields.items()}


def _as_id(value: Any) -> str:
    """An id as text, or "" for what cannot be one."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float) and not hasattr(value, "text"):
        return "" if math.isnan(value) else str(value).removesuffix(".0")
    if isinstance(value, int):
        return str(value)
    return "" if value is None or isinstance(value, Iterable) else str(value)


def _linked_ids(
    value: Any, task: TaskRecord, known: Collection[str], by_number: Mapping[float, list[str]]
) -> list[str]:
    if value is None:
        return []
    names = []
    is_list = type(value) is list or (isinstance(value, Iterable) and not isinstance(value, str | Mapping))
    for item in value if is_list else [value]:
        if (name := _as_id(item)) in known:
            names.append(name)
        elif len(spellings := _other_spellings(item, known, by_number)) == 1:
            names += spellings
        elif isinstance(item, Iterable) and not isinstance(item, str):
            raise InputError(f"task {task.name!r} needs a list of ids, but has {item!r:.60}", line=task.line)
        else:
            names += _split_ids(name, known)
    return names


def _other_spellings(item: Any, known: Collection[str], by_number: Mapping[float, list[str]]) -> list[str]:
    """The ids that a flag or a whole number may stand for, as 7 does for 007. But 1.10 is never 1.1."""
    if isinstance(item, bool):
        return [name for name in (str(item).lower(), str(item).upper()) if name in known]
    return by_number.get(item, []) if isinstance(item, int | float) and item % 1 == 0 else []


def _split_ids(text: str, known: Collection[str]) -> list[str]:
    """The ids in a cell. Commas, semicolons and bars separate them, and so do spaces outside a known id."""
    if text in known:
        return [text]
    names = []
    for part in _SEPARATORS.split(text):
        if (part := part.strip()) not in known:
            part = part.strip("[](){}'\" ")
        if part in known or (" " in part and project_plans.is_link(part, known)):
            names.append(part)
        elif part.lower() not in _NO_LINKS:
            # pandas writes a column of whole numbers with gaps as 1.0, 2.0.
            words = [word if word in known else _strip_zero_fraction(word) for word in part.split()]
            names += words if len(words) == 1 or any(word in known for word in words) else [part]
    return names


def _strip_zero_fraction(word: str) -> str:
    return match[1] if (match := _WHOLE_FLOAT.fullmatch(word)) else word
