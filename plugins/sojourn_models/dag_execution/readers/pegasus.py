"""Pegasus workflows: DAX 2 and 3, which are XML, and the YAML of Pegasus 5. Their times are seconds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler

from sojourn import InputError, InputFile
from sojourn_models.dag_execution.graph import TaskRecord
from sojourn_models.dag_execution.readers import fields
from sojourn_models.dag_execution.readers.fields import part, parts
from sojourn_models.dag_execution.readers.sources import after_comments, mapping_with
from sojourn_models.dag_execution.readers.workflow import Workflow

# The Pegasus generator drew runtimes from normal distributions, and published some a little below zero.
_MIN_RUNTIME = -10.0
_JOB_TAGS = ("job", "dag", "dax")
_READING, _WRITING = ("input", "inout"), ("output", "inout")

Transformation = tuple[str, str]
"""The namespace and name of a job's program."""


@dataclass
class _Job:
    """A job, with the sizes of the files that it reads and writes."""

    task: TaskRecord
    transformation: Transformation
    is_subworkflow: bool = False
    has_several_cores: bool = False
    uses_files: bool = False
    reads: dict[str, float] = field(default_factory=dict)
    writes: dict[str, float] = field(default_factory=dict)

    def set_profile(self, key: str, value: Any) -> None:
        if key == "runtime" and value is not None:
            self.task.duration = fields.read_number(value, self.task, "duration", "s")
        elif key == "cores" and value is not None:
            self.has_several_cores = str(value).strip() not in ("", "0", "1")

    def use(self, file: str, link: Any, size: Any) -> None:
        self.uses_files = True
        size = float(size) if str(size).isdecimal() and len(str(size)) < 100 else 0.0
        if link in _READING:
            self.reads[file] = size or self.reads.get(file, 0.0)
        if link in _WRITING:
            self.writes[file] = size or self.writes.get(file, 0.0)


@dataclass
class _AbstractWorkflow:
    """What both forms hold. `runtimes` are those of programs, and an edge is (parent, child, line)."""

    name: str = ""
    jobs: list[_Job] = field(default_factory=list)
    edges: list[tuple[str, str, fields.LineFinder]] = field(default_factory=list)
    runtimes: dict[Transformation, Any] = field(default_factory=dict)

    def workflow(self, infer_edges: bool = True) -> Workflow:
        parents = self._listed_parents()
        inferred = self._add_data_flow(parents) if infer_edges else 0
        inherited = 0
        for job in self.jobs:
            task = job.task
            if math.isnan(task.duration) and job.transformation in self.runtimes:
                job.set_profile("runtime", self.runtimes[job.transformation])
                inherited += 1
            task.after = list(parents[task.name])
            task.bytes_read, task.bytes_written = sum(job.reads.values()), sum(job.writes.values())
        tasks = [job.task for job in self.jobs]
        _zero_negative_runtimes(tasks)
        if inferred:
            fields.warn(
                f"As in Pegasus, a file's readers wait for its writer, which adds edges ({inferred:,})."
            )
        if any(job.uses_files for job in self.jobs):
            fields.warn_of_transfers()
        if any(job.is_subworkflow for job in self.jobs):
            fields.warn("A sub-workflow of the graph is taken as one task.")
        fields.warn_of_cores(sum(job.has_several_cores for job in self.jobs))
        return Workflow(tasks, "s", self.name, corrected=bool(inferred or inherited))

    def _listed_parents(self) -> dict[str, dict[str, None]]:
        parents: dict[str, dict[str, None]] = {job.task.name: {} for job in self.jobs}
        for parent, child, line in self.edges:
            if child not in parents:
                raise InputError(f"the child {child!r} is not among the jobs", line=line())
            if parent not in parents:
                raise InputError(f"task {child!r} has the unknown predecessor {parent!r}", line=line())
            parents[child][parent] = None
        return parents

    def _add_data_flow(self, parents: dict[str, dict[str, None]]) -> int:
        """Make each job wait for the writers of what it reads, and count the new edges."""
        writers: dict[str, list[_Job]] = {}
        for job in self.jobs:
            for file in job.writes:
                writers.setdefault(file, []).append(job)
        listed, visited = sum(map(len, parents.values())), 0
        for job in self.jobs:
            for file in job.reads:
                visited += len(writers.get(file, ()))
                fields.check_edges(visited)
                for writer in writers.get(file, ()):
                    # Of two jobs that both update a file, neither is known to be first.
                    if not (file in job.writes and file in writer.reads):
                        parents[job.task.name][writer.task.name] = None
        return sum(map(len, parents.values())) - listed


def _zero_negative_runtimes(tasks: list[TaskRecord]) -> None:
    negative = [task for task in tasks if _MIN_RUNTIME <= task.duration < 0]
    if negative:
        least = min(task.duration for task in negative)
        fields.warn(f"The graph has negative runtimes ({len(negative)}, the least {least:g} s), taken as 0.")
    for task in negative:
        task.duration = 0.0


def recognizes_yaml(file: InputFile) -> bool:
    data = mapping_with(file, "pegasus")
    return "pegasus" in data and "tasks" not in data and "workflow" not in data


def read_yaml(file: InputFile) -> Workflow:
    document = file.document()
    data, line = document.data, document.line
    found = _AbstractWorkflow(str(data.get("name", "")))
    if not isinstance(data.get("jobs"), list):
        raise InputError("expected a Pegasus workflow, with a list of jobs", line=line("jobs"))
    for row, record in enumerate(data["jobs"]):
        if part(record).get("id") is None:
            raise InputError("this job has no id", line=line("jobs", row))
        task = TaskRecord(
            str(record["id"]), place=partial(line, "jobs", row), label=str(record.get("name", ""))
        )
        job = _Job(task, _transformation(record), is_subworkflow=record.get("type", "job") != "job")
        for key, value in _profiles(record).items():
            job.set_profile(key, value)
        for use in parts(record, "uses"):
            job.use(str(use.get("lfn")), use.get("type"), use.get("size", part(use, "metadata").get("size")))
        found.jobs.append(job)
    dependencies = data.get("jobDependencies") or []
    for row, record in enumerate(dependencies if isinstance(dependencies, list) else [dependencies]):
        place = partial(line, "jobDependencies", row)
        if "id" not in part(record) or not isinstance(children := record.get("children", []), list):
            raise InputError("expected a job's id and the list of its children", line=place())
        found.edges += [(str(record["id"]), str(child), place) for child in children]
    for program in parts(part(data, "transformationCatalog"), "transformations"):
        for holder in (program, *parts(program, "sites")):
            if "runtime" in _profiles(holder):
                found.runtimes.setdefault(_transformation(program), _profiles(holder)["runtime"])
    return found.workflow()


def _profiles(record: Any) -> Mapping[str, Any]:
    return part(part(record, "profiles"), "pegasus")


def _transformation(record: Any) -> Transformation:
    return str(record.get("namespace", "")), str(record.get("name", ""))


def recognizes_dax(file: InputFile) -> bool:
    text = file.text()
    return text.startswith("<", after_comments(text))


def read_dax(file: InputFile) -> Workflow:
    from defusedxml import DefusedXmlException, sax

    text = file.text()
    body = text.lstrip()
    handler = _DaxHandler(skipped_lines=text.count("\n", 0, len(text) - len(body)))
    parser: Any = sax.make_parser()
    parser.setContentHandler(handler)
    handler.position = parser
    try:
        parser.feed(body)
        parser.close()
    except SAXParseException as error:
        line = handler.skipped_lines + (error.getLineNumber() or 0)
        raise InputError(f"not valid XML: {error.getMessage()}", line=line) from None
    except DefusedXmlException:
        message = "XML entities and outside references are not expanded; write their values in place"
        raise InputError(message, line=handler.line) from None
    # DAX 2 is older than Pegasus's inference of edges, so a file that lists any lists them all.
    lists_all_edges = handler.version.startswith("2") and bool(handler.found.edges)
    workflow = handler.found.workflow(infer_edges=not lists_all_edges)
    workflow.corrected |= handler.has_other_runtimes
    return workflow


class _DaxHandler(ContentHandler):
    position: Any

    def __init__(self, skipped_lines: int) -> None:
        super().__init__()
        self.skipped_lines = skipped_lines
        self.found = _AbstractWorkflow()
        self.version = ""
        self.has_other_runtimes = False
        self._open_tags: list[str] = []
        self._child = ""
        self._executable: Transformation = ("", "")
        self._profile = ""
        self._text: list[str] = []

    @property
    def line(self) -> int:
        return self.skipped_lines + int(self.position.getLineNumber())

    def startElement(self, name: str, attrs: Any) -> None:
        tag = name.rpartition(":")[2]
        self._open_tags.append(tag)
        match self._open_tags[1:4]:
            case [] if tag != "adag":
                raise InputError(
                    f"expected a Pegasus DAX, which opens with <adag>, not <{tag}>", line=self.line
                )
            case []:
                self.found.name, self.version = attrs.get("name", ""), attrs.get("version", "")
            case ["job" | "dag" | "dax"]:
                task = TaskRecord(self._required(attrs, "id"), place=self.line, label=attrs.get("name", ""))
                self.found.jobs.append(job := _Job(task, _transformation(attrs), is_subworkflow=tag != "job"))
                for key in ("runtime", "cores"):
                    job.set_profile(key, attrs.get(key))
            case ["job" | "dag" | "dax", "uses" | "stdin" | "stdout" | "stderr"]:
                if file := attrs.get("name") or attrs.get("file"):
                    self.found.jobs[-1].use(file, attrs.get("link"), attrs.get("size"))
            case ["executable"]:
                self._executable = _transformation(attrs)
            case ["job" | "dag" | "dax" | "executable", "profile"]:
                if attrs.get("namespace", "").lower() == "pegasus":
                    self._profile, self._text = attrs.get("key", ""), []
                elif attrs.get("key") == "runtime":
                    self.has_other_runtimes = True
            case ["child"]:
                self._child = self._required(attrs, "ref")
            case ["child", "parent"]:
                self.found.edges.append((self._required(attrs, "ref"), self._child, partial(int, self.line)))

    def characters(self, content: str) -> None:
        if self._profile:
            self._text.append(content)

    def endElement(self, name: str) -> None:
        self._open_tags.pop()
        if self._profile and self._open_tags[1] in _JOB_TAGS:
            self.found.jobs[-1].set_profile(self._profile, "".join(self._text))
        elif self._profile == "runtime":
            self.found.runtimes.setdefault(self._executable, "".join(self._text))
        self._profile = ""

    def _required(self, attrs: Any, key: str) -> str:
        if not (value := attrs.get(key, "").strip()):
            raise InputError(f"<{self._open_tags[-1]}> has no {key}", line=self.line)
        return str(value)
