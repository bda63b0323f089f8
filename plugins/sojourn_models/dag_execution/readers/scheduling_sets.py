"""Two benchmark sets of the scheduling literature: the Standard Task Graph set and PSPLIB.

Their times have no unit, so they are taken to be in the study's.
"""

import re
from collections.abc import Iterator

from sojourn import InputError, InputFile
from sojourn_models.dag_execution.graph import TaskRecord
from sojourn_models.dag_execution.readers import fields
from sojourn_models.dag_execution.readers.sources import COMMENTS, after_comments
from sojourn_models.dag_execution.readers.workflow import Workflow

_STG = re.compile(rf"\d+(?:[ \t]+\d+)?[ \t]*(?:#.*)?\n{COMMENTS.pattern}\d+[ \t]+\S+[ \t]+\d")
_PRECEDENCE = re.compile(r"^[ \t]*PRECEDENCE RELATIONS", re.MULTILINE)
_DURATIONS = re.compile(r"^[ \t]*REQUESTS/DURATIONS", re.MULTILINE)
_JOBS = re.compile(r"^[ \t]*jobs \(incl[^:\n]*: *(\d{1,9})", re.MULTILINE)


def recognizes_stg(file: InputFile) -> bool:
    text = file.text()
    return bool(_STG.match(text, after_comments(text)))


def recognizes_psplib(file: InputFile) -> bool:
    return bool(_PRECEDENCE.search(file.text()))


def read_stg(file: InputFile) -> Workflow:
    """A count, then a line for each task: its number, its time, how many predecessors, and those."""
    text = file.text()
    rows = ((line, row.partition("#")[0].split()) for line, row in enumerate(text.split("\n"), start=1))
    (first_line, header), *body = ((line, words) for line, words in rows if words)
    tasks = []
    for line, words in body:
        task = TaskRecord(words[0], place=line)
        task.after = _counted_ids(words, task, "predecessors")
        task.duration = fields.read_number(words[1], task, "duration")
        tasks.append(task)
    # The count leaves out the dummy tasks at the entry and the exit.
    if header[0].lstrip("0") not in (str(len(tasks) - 2).lstrip("0"), str(len(tasks))):
        message = f"expected {header[0]:.20} tasks and 2 dummies, but found {len(tasks)} in all"
        raise InputError(f"{message}; is the file cut short?", line=first_line)
    return Workflow(tasks)


def read_psplib(file: InputFile) -> Workflow:
    """A single-mode project: one section lists each job's successors, and another its duration."""
    text = file.text()
    tasks = []
    for line, words in _section(text, _PRECEDENCE):
        task = TaskRecord(words[0], place=line)
        task.before = _counted_ids(words, task, "successors")
        if words[1] != "1":
            raise InputError(
                f"task {task.name!r} has {words[1]} modes; only single-mode files are read", line=line
            )
        tasks.append(task)
    if (jobs := _JOBS.search(text)) and int(jobs[1]) != len(tasks):
        raise InputError(f"expected {jobs[1]} jobs, but found {len(tasks)}; is the file cut short?")
    by_name = {task.name: task for task in tasks}
    for line, words in _section(text, _DURATIONS):
        if len(words) < 3 or (job := by_name.pop(words[0], None)) is None:
            raise InputError("expected a job that has no duration yet, its mode and its duration", line=line)
        job.duration = fields.read_number(words[2], TaskRecord(job.name, place=line), "duration")
    fields.warn("The project's resources are ignored: a job needs one processor and nothing else.")
    return Workflow(tasks)


def _counted_ids(words: list[str], task: TaskRecord, relation: str) -> list[str]:
    """The names that follow their count, which is the third word."""
    if len(words) < 3 or words[2] != str(len(words) - 3):
        raise InputError(
            f"task {task.name!r} needs the number of its {relation} in the third column, and then that many",
            line=task.line,
        )
    return words[3:]


def _section(text: str, title: re.Pattern[str]) -> Iterator[tuple[int, list[str]]]:
    """The rows that open with a number, from a title to the next line of stars."""
    if found := title.search(text):
        first = text.count("\n", 0, found.start()) + 1
        for line, row in enumerate(text[found.start() :].split("\n"), start=first):
            if row.lstrip().startswith("*"):
                return
            if (words := row.split()) and words[0].isdigit():
                yield line, words
