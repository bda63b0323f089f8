"""From a file, a mapping or a networkx graph to a `TaskGraph`. A file's format is told by its content."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sojourn import InputError, InputFile
from sojourn_models.dag_execution.graph import TaskGraph, build_graph
from sojourn_models.dag_execution.readers import dax, dot, scheduling_sets, task_lists, wfformat
from sojourn_models.dag_execution.readers.fields import LineFinder

_WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DOCUMENT_SUFFIXES = {".json", ".yaml", ".yml"}
_COMMENTS = re.compile(r"(?:\s+|#.*|//.*|/\*[\s\S]*?\*/)*+")
_DOT = re.compile(r"(?:strict\s+)?(?:digraph\b|graph\b[^{,;:\n]*+\s*\{)", re.IGNORECASE)
_STG = re.compile(rf"\d+(?:[ \t]+\d+)?[ \t]*(?:#.*)?\n{_COMMENTS.pattern}\d+[ \t]+\S+[ \t]+\d")
_JSON_LINES = re.compile(r"\{.*\}[ \t]*\n\s*\{")
_DOCUMENT = re.compile(r"[\[{]|-\s|---\s|%YAML")
_DOCUMENT_KEY = re.compile(r"^[ \t]*[\"']?(?:tasks|workflow)[\"']? *: *(?:[\[{&#]|$)", re.MULTILINE)


def load_graph(source: Any, time_unit: str) -> TaskGraph:
    if isinstance(source, InputFile):
        try:
            return _read_file(source, time_unit)
        except InputError as error:
            error.file = error.file or source.path
            raise
    if hasattr(source, "is_directed"):
        return build_graph(task_lists.read_networkx(source, time_unit))
    if isinstance(source, Mapping):
        return _read_data(source, time_unit, lambda *keys: None)
    raise InputError(f"expected a file, {task_lists.EXAMPLE} or a networkx DiGraph, but got {source!r:.60}")


def _read_file(file: InputFile, time_unit: str) -> TaskGraph:
    if file.content().startswith(_WORKBOOK_MAGIC):
        return build_graph(task_lists.read_table(file, time_unit), file.path)
    text = file.text()
    start = comments.end() if (comments := _COMMENTS.match(text)) else 0
    if text.isspace() or not text:
        return build_graph([], file.path)
    if text.startswith("<", start):
        return build_graph(dax.read(text, time_unit), file.path)
    if _DOT.match(text, start):
        return build_graph(dot.read(text, time_unit), file.path)
    if _STG.match(text, start):
        return build_graph(scheduling_sets.read_stg(text), file.path)
    if scheduling_sets.PRECEDENCE.search(text):
        return build_graph(scheduling_sets.read_psplib(text), file.path)
    looks_like_document = _DOCUMENT.match(text, start) or _DOCUMENT_KEY.search(text)
    named_like_document = file.path.suffix.lower() in _DOCUMENT_SUFFIXES
    if (looks_like_document or named_like_document) and not _JSON_LINES.match(text, start):
        document = file.document()
        return _read_data(document.data, time_unit, document.line, file.path)
    return build_graph(task_lists.read_table(file, time_unit), file.path)


def _read_data(data: Any, time_unit: str, line: LineFinder, path: Path | None = None) -> TaskGraph:
    if isinstance(data, Mapping) and "workflow" in data and "tasks" not in data:
        tasks = wfformat.read(data, time_unit, line)
        return build_graph(tasks, path, str(data.get("name", "")), wfformat.recorded_run(data, time_unit))
    return build_graph(task_lists.read_document(data, time_unit, line), path)
