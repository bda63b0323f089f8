"""Pegasus DAX, versions 2 and 3. Its times are seconds."""

from typing import Any
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler

from sojourn import InputError, convert
from sojourn_models.dag_execution.graph import TaskRecord
from sojourn_models.dag_execution.readers import fields

# The Pegasus generator drew runtimes from normal distributions, and published some a little below zero.
_MIN_RUNTIME = -10.0


def read(text: str, time_unit: str) -> list[TaskRecord]:
    from defusedxml import DefusedXmlException, sax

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

    by_name = {task.name: task for task in handler.tasks}
    parents: dict[str, list[str]] = {name: [] for name in by_name}
    for parent, child, line in handler.edges:
        if child not in by_name:
            raise InputError(f"the child {child!r} is not among the jobs", line=line)
        if parent not in by_name:
            raise InputError(f"task {child!r} has the unknown predecessor {parent!r}", line=line)
        parents[child].append(parent)

    negative = [task for task in handler.tasks if _MIN_RUNTIME <= task.duration < 0]
    if negative:
        least = min(task.duration for task in negative)
        fields.warn(f"The graph has negative runtimes ({len(negative)}, the least {least:g} s), taken as 0.")
    for task in negative:
        task.duration = 0.0
    second = convert("1 s", "time", time_unit)
    for task in handler.tasks:
        task.after, task.duration = parents[task.name], task.duration * second
    if handler.uses_files:
        fields.warn_of_transfers()
    fields.warn_of_cores(len(handler.on_several_cores))
    return handler.tasks


class _DaxHandler(ContentHandler):
    position: Any

    def __init__(self, skipped_lines: int) -> None:
        super().__init__()
        self.skipped_lines = skipped_lines
        self.tasks: list[TaskRecord] = []
        self.edges: list[tuple[str, str, int]] = []
        self.uses_files = False
        self.on_several_cores: set[str] = set()
        self._open_tags: list[str] = []
        self._child = ""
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
            case ["job" | "dag" | "dax"]:
                task = TaskRecord(self._required(attrs, "id"), place=self.line, label=attrs.get("name", ""))
                self.tasks.append(task)
                for key in ("runtime", "cores"):
                    self._set(key, attrs.get(key))
            case ["job" | "dag" | "dax", "uses"]:
                self.uses_files = True
            case ["job" | "dag" | "dax", "profile"]:
                self._profile, self._text = attrs.get("key", ""), []
            case ["child"]:
                self._child = self._required(attrs, "ref")
            case ["child", "parent"]:
                self.edges.append((self._required(attrs, "ref"), self._child, self.line))

    def characters(self, content: str) -> None:
        if self._profile:
            self._text.append(content)

    def endElement(self, name: str) -> None:
        self._open_tags.pop()
        if self._profile:
            self._set(self._profile, "".join(self._text))
            self._profile = ""

    def _required(self, attrs: Any, key: str) -> str:
        if not (value := attrs.get(key, "").strip()):
            raise InputError(f"<{self._open_tags[-1]}> has no {key}", line=self.line)
        return str(value)

    def _set(self, key: str, value: str | None) -> None:
        task = self.tasks[-1]
        if key == "runtime":
            task.duration = fields.read_number(value, task, "duration", "s")
        elif key == "cores" and value and value.strip() not in ("0", "1"):
            self.on_several_cores.add(task.name)
