"""Finds what dropped files are, by offering them to each structured parameter of the models."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from enum import IntEnum, auto
from pathlib import Path
from typing import Any

from sojourn.errors import InputError, SojournWarning, reason_for
from sojourn.files import InputFile
from sojourn.files.input_file import tracking_reads
from sojourn.plugin.declaration import REQUIRED, Parameter
from sojourn.plugin.preview import Preview
from sojourn.plugin.registry import installed
from sojourn.plugin.signature import Signature
from sojourn.serve.documents.catalogue import describe_parameter
from sojourn.serve.documents.editing import study_data
from sojourn.serve.documents.examples import question_of, worked_study
from sojourn.serve.documents.writing import as_texts, flow
from sojourn.serve.limits import MAX_REQUEST_BYTES
from sojourn.serve.work.session import Session
from sojourn.study.grid.settings import input_file
from sojourn.text import number

_MAX_FILES_TRIED = 8
_LINES_SHOWN, _COLUMNS_SHOWN, _CHARACTERS_SHOWN = 6, 20, 160


@dataclass
class _Kind:
    """A kind of input: one structured parameter, and the models that share it."""

    parameter: Parameter
    models: list[Signature] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return [f"{model.name}.{self.parameter.name}" for model in self.models]


class _Stage(IntEnum):
    """How far a reading got. The further, the likelier that the file is of its kind."""

    REFUSED = auto()
    CORRECTABLE = auto()  # with keywords, though none was found
    FAULT_AT_A_LINE = auto()
    RECOGNIZED = auto()  # some keywords were found, and others need correcting
    LOADED = auto()
    PREVIEWED = auto()


@dataclass
class _Reading:
    """One attempt to read a file as a kind of input. `progress` is its stage, and how many files it read."""

    kind: _Kind
    value: dict[str, Any]
    preview: Preview
    notes: list[str]
    progress: tuple[int, int]


def preview_files(session: Session, request: Mapping[str, Any]) -> dict[str, Any]:
    """What the request's files are best read as. It may fix the `kind`, and the `value` of its parameter."""
    folder, files = Path(request["folder"]), request["files"]
    if not request["kind"] and (study := _dropped_study(folder, files)):
        return {"study": study}
    every_kind = _kinds(session)
    kinds = [kind for kind in every_kind if not request["kind"] or request["kind"] in kind.names]
    if not kinds or not (files or request["value"]):
        raise InputError("no installed model reads such a file")
    # Of several files, the main one is nearest the top.
    tried = sorted(files, key=lambda name: (name.count("/"), Path(name).name[0] == ".", name))
    values = [study_data(request["value"])] if request["value"] else [{"file": name} for name in tried]
    with session.registry.in_use():
        readings = [
            _read(kind, value, folder, request["time_unit"])
            for kind in kinds
            for value in values[:_MAX_FILES_TRIED]
        ]
    best = max(readings, key=lambda reading: reading.progress)
    offered = [{"name": kind.names[0], "label": _label(kind.parameter)} for kind in every_kind]
    return {"kinds": offered, **_described(best, session, folder)}


def _dropped_study(folder: Path, files: list[str]) -> dict[str, str] | None:
    for name in files:
        with suppress(InputError, OSError):
            file = InputFile(folder / name)
            if file.path.suffix in (".yaml", ".yml") and file.path.stat().st_size < MAX_REQUEST_BYTES:
                data = study_data(file.text())
                if "tasks" not in data and ("model" in data or isinstance(data.get("steps"), Mapping)):
                    return {"name": file.path.stem, "text": file.text()}
    return None


def _kinds(session: Session) -> list[_Kind]:
    kinds: dict[tuple[str, int], _Kind] = {}
    for signature in session.registry.models.values():
        for parameter in signature.parameters.values():
            if parameter.load:
                key = parameter.name, id(parameter.preview or parameter.load)
                kinds.setdefault(key, _Kind(parameter)).models.append(signature)
    # In a tie, the first wins: a kind that can explain itself, and then the one that most models take.
    return sorted(kinds.values(), key=lambda kind: (kind.parameter.preview is None, -len(kind.models)))


def _read(kind: _Kind, value: dict[str, Any], folder: Path, time_unit: str) -> _Reading:
    parameter = kind.parameter
    keywords = {key: value[key] for key in parameter.keywords if key in value}
    with warnings.catch_warnings(record=True) as caught, tracking_reads() as paths:
        warnings.simplefilter("always", SojournWarning)
        try:
            file = input_file(value, folder, ("name", *parameter.keywords))
            if parameter.preview:
                preview = parameter.preview(file, time_unit, **keywords)
            else:
                preview = _plain_preview(kind, file, time_unit, keywords)
            stage = _stage(preview, declared=parameter.preview is not None)
        except Exception as error:
            preview = Preview(problem=reason_for(error), keywords=_plain_keywords(parameter))
            stage = _Stage.FAULT_AT_A_LINE if (getattr(error, "line", None) or 0) > 1 else _Stage.REFUSED
    notes = [str(warning.message) for warning in caught if warning.category is SojournWarning]
    return _Reading(kind, value, preview, list(dict.fromkeys(notes)), (stage, len(paths)))


def _stage(preview: Preview, declared: bool) -> _Stage:
    if not preview.problem:
        return _Stage.PREVIEWED if declared else _Stage.LOADED
    is_recognized = any(keyword.default not in (None, REQUIRED) for keyword in preview.keywords)
    return _Stage.RECOGNIZED if is_recognized else _Stage.CORRECTABLE


def _plain_preview(kind: _Kind, file: InputFile, time_unit: str, keywords: dict[str, Any]) -> Preview:
    """For a parameter that declares no preview: it loads the file, and what it supplies is shown."""
    parameter, declared = kind.parameter, kind.models[0].parameters
    assert parameter.load is not None
    loaded = parameter.load(file, time_unit, **keywords)
    supplied = [declared[name] for name in parameter.supplies if name in declared]
    facts = {_label(each): number(getattr(loaded, each.name)) for each in supplied}
    return Preview(facts=facts, keywords=_plain_keywords(parameter))


def _plain_keywords(parameter: Parameter) -> list[Parameter]:
    return [Parameter(name, "", type=str, default=None) for name in parameter.keywords]


def _described(reading: _Reading, session: Session, folder: Path) -> dict[str, Any]:
    preview, kind, value = reading.preview, reading.kind, reading.value
    lacking = [each.name for each in preview.keywords if each.default is REQUIRED and each.name not in value]
    written = value["file"] if list(value) == ["file"] else value
    has_local_readers = len(session.registry.readers) > len(installed().readers)
    questions = []
    for model in kind.models:
        is_local = has_local_readers or model.name not in installed().models
        plugins = list(session.scope.plugins) if is_local else []
        text = worked_study(model, plugins, {kind.parameter.name: written}, preview)
        questions.append({"model": model.name, "question": question_of(model), "text": text})
    columns = list(preview.rows[0])[:_COLUMNS_SHOWN] if preview.rows else []
    return {
        "kind": kind.names[0],
        "label": _label(kind.parameter),
        "value": as_texts(value),
        "written": flow(written),
        "facts": [[str(name), str(fact)] for name, fact in preview.facts.items()],
        "dropped": [[str(reason), int(count)] for reason, count in preview.dropped.items()],
        "columns": list(map(str, columns)),
        "rows": [[str(row.get(name, ""))[:_CHARACTERS_SHOWN] for name in columns] for row in preview.rows],
        "lines": [] if preview.rows else _first_lines(value, folder, kind.parameter),
        "keywords": list(map(describe_parameter, preview.keywords)),
        "problem": preview.problem,
        "lacking": lacking,
        "notes": reading.notes,
        "questions": questions,
        "name": Path(str(value.get("file"))).name.strip(".").partition(".")[0],
    }


def _first_lines(value: dict[str, Any], folder: Path, parameter: Parameter) -> list[str]:
    with suppress(InputError, KeyError), warnings.catch_warnings(action="ignore"):
        text = input_file(value, folder, ("name", *parameter.keywords)).text()
        return [line[:_CHARACTERS_SHOWN] for line in text.split("\n", _LINES_SHOWN)[:_LINES_SHOWN]]
    return []


def _label(parameter: Parameter) -> str:
    return parameter.label or parameter.name.replace("_", " ")
