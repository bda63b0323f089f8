"""What project planners add to a table of tasks: summary rows, and links with a type and a lag.

The notation is Microsoft Project's, which others share: `3FS+2 days` starts two days after task 3 finishes.
"""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass

from sojourn import InputError, Table, convert
from sojourn_models.dag_execution.graph import TaskRecord
from sojourn_models.dag_execution.readers import fields
from sojourn_models.dag_execution.readers.bridging import bridge

_LEVEL = "outline_level"
_OUTLINE_NUMBERS = ("outline_number", "wbs")
OUTLINE_COLUMNS = (_LEVEL, *_OUTLINE_NUMBERS)

_LINK = re.compile(r"(.{1,200}?) ?(FS|SS|FF|SF)(?: ?([-+]) ?(\d.{0,40}))?", re.IGNORECASE)
_LINK_WITHOUT_TYPE = re.compile(r"(\d{1,20}) ?()([-+]) ?(\d[\d.]{0,20} ?[a-z%].{0,20})", re.IGNORECASE)
_LINK_TYPES = {"SS": "start-to-start", "FF": "finish-to-finish", "SF": "start-to-finish"}
# An `e` marks elapsed time, and a `?` an estimate.
_TIME = re.compile(r"(\d+(?:\.\d+|,\d\d?)?) ?(e?)([a-z%]+)(\??)", re.IGNORECASE)
_UNITS = {
    spelling: unit
    for unit, spellings in {
        "min": "m min mins minute minutes",
        "h": "h hr hrs hour hours",
        "d": "d dy dys day days",
        "week": "w wk wks week weeks",
        "month": "mo mon mons month months",
    }.items()
    for spelling in spellings.split()
}
_PLANNERS_OWN = re.compile(
    r"\d ?(?:[a-z]+\?|wks|mons?|dys?|e(?:m|h|d|w)[a-z]*)$", re.IGNORECASE | re.MULTILINE
)


@dataclass(frozen=True)
class _Link:
    task: str
    lag: str


def is_link(text: str, known: Collection[str]) -> bool:
    return _match_link(text, known) is not None


def durations(table: Table, column: str, time_unit: str) -> list[float] | None:
    """A column with a planner's own spellings, such as `5 days?` and `2 wks`. None for any other."""
    cells = table.texts(column)
    if not _PLANNERS_OWN.search("\n".join(cells)):
        return None
    times = [_time(cell) for cell in cells]
    if any(cell and time is None for cell, time in zip(cells, times, strict=True)):
        return None
    return [convert(time, "time", time_unit) if time else math.nan for time in times]


def apply(
    table: Table, tasks: list[TaskRecord], duration_cells: list[str], time_unit: str
) -> list[TaskRecord]:
    """The tasks without the summary rows, and with a task for each lag. The same list if it has neither."""
    by_name = {task.name: task for task in tasks}
    if len(by_name) < len(tasks):
        return tasks  # The repeated id is reported when the graph is built.
    summary_of = _summaries(table, tasks)
    names = {name for task in tasks for name in (*task.after, *task.before)} - by_name.keys()
    if not summary_of and not any(is_link(name, by_name) for name in names):
        if _PLANNERS_OWN.search("\n".join(duration_cells)):
            _warn_of_calendars(duration_cells)
        return tasks

    # A summary's own name stands for its end, which its successors wait for.
    start_of = {name: f"start of {name}" for name in summary_of.values()}
    after: dict[str, list[str]] = {name: [] for name in (*by_name, *start_of.values())}
    lags: dict[_Link, TaskRecord] = {}
    for task in tasks:
        links = [(_link(text, task, by_name), task.name) for text in task.after]
        for successor in (_link(text, task, by_name) for text in task.before):
            if successor.task not in by_name:
                message = f"task {task.name!r} has the unknown successor {successor.task!r}"
                raise InputError(message, line=task.line)
            links.append((_Link(task.name, successor.lag), successor.task))
        for link, later in links:
            if link.lag and link not in lags:
                lags[link] = _lag_task(link, task, by_name, time_unit)
            after[start_of.get(later, later)].append(lags[link].name if link.lag else link.task)
    for name, summary in summary_of.items():
        after[start_of.get(name, name)].append(start_of[summary])
        after[summary].append(name)

    kept = [task for task in tasks if task.name not in start_of]
    for task in kept:
        task.after, task.before = after.pop(task.name), ()
    if start_of:
        fields.warn("The plan's summary rows are no tasks: their links hold for the rows under them.")
    _warn_of_calendars([*duration_cells, *(link.lag for link in lags)])
    return bridge([*lags.values(), *kept], after)


def _summaries(table: Table, tasks: list[TaskRecord]) -> dict[str, str]:
    """The summary row that each row stands under, if any."""
    column = fields.first_present(OUTLINE_COLUMNS, table.columns)
    if column is None:
        if "summary" in table.columns and {*map(str.lower, table.texts("summary"))} == {"yes", "no"}:
            raise InputError("the plan has summary rows; export it with the column Outline Level too")
        return {}
    cells = table.texts(column)
    if column != _LEVEL:
        name_of = {cell: task.name for cell, task in zip(cells, tasks, strict=True) if cell}
        above = ((task.name, cell.rpartition(".")[0]) for cell, task in zip(cells, tasks, strict=True))
        return {name: name_of[number] for name, number in above if number in name_of}
    summary_of = {}
    open_rows: list[tuple[float, str]] = []
    for level, task in zip(table.numbers(column).tolist() if any(cells) else (), tasks, strict=False):
        if not 0 <= level < math.inf:
            raise InputError(f"task {task.name!r} needs an outline level of 0 or more", line=task.line)
        while open_rows and open_rows[-1][0] >= level:
            open_rows.pop()
        if open_rows:
            summary_of[task.name] = open_rows[-1][1]
        open_rows.append((level, task.name))
    return summary_of


def _match_link(text: str, known: Collection[str]) -> re.Match[str] | None:
    for pattern in (_LINK, _LINK_WITHOUT_TYPE):
        if (match := pattern.fullmatch(text)) and match[1] in known:
            return match
    return None


def _link(text: str, task: TaskRecord, known: Collection[str]) -> _Link:
    if text in known or not (match := _match_link(text, known)):
        return _Link(text, "")
    other, kind, sign, lag = match.groups("")
    subject = f"task {task.name!r} has the link {text!r}"
    if kind.upper() in _LINK_TYPES:
        message = f"{subject}, which is {_LINK_TYPES[kind.upper()]}; only finish-to-start (FS) links are read"
        raise InputError(message, line=task.line)
    if re.fullmatch(r"[0.]*[ a-z%?]*", lag):
        return _Link(other, "")
    if sign == "-":
        message = f"{subject}, a lead; to let it start early, split task {other!r} in two"
        raise InputError(message, line=task.line)
    if not (time := _time(lag, {"%": "%", **_UNITS})):
        raise InputError(f"{subject}; write its lag with a unit, as in {other}FS+2 days", line=task.line)
    return _Link(other, time)


def _lag_task(link: _Link, task: TaskRecord, by_name: dict[str, TaskRecord], time_unit: str) -> TaskRecord:
    if link.lag.endswith("%"):
        duration = float(link.lag[:-1]) / 100 * by_name[link.task].duration
    else:
        duration = convert(link.lag, "time", time_unit)
    name = f"lag of {link.lag} after {link.task}"
    if math.isnan(duration):
        raise InputError(f"the {name} needs that task's duration", line=task.line)
    return TaskRecord(name, duration, [link.task], cv=0.0, place=task.place, is_lag=True)


def _time(text: str, units: dict[str, str] = _UNITS) -> str | None:
    """A planner's time in Sojourn's spelling."""
    match = _TIME.fullmatch(text)
    unit = units.get(match[3].lower()) if match else None
    return f"{match[1].replace(',', '.')} {unit}" if match and unit else None


def _warn_of_calendars(cells: list[str]) -> None:
    if len({time.split()[1] for time in map(_time, set(cells)) if time}) > 1:
        fields.warn(
            "The plan mixes units of time. Here a day has 24 hours and a week 7 days, where a planner's "
            "working calendar has fewer: export it in one unit."
        )
