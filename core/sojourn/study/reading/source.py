"""A study as it was written: in a file or a mapping, with the user's overrides."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import takewhile
from os import PathLike
from pathlib import Path
from typing import Any

from sojourn.errors import InputError, unknown
from sojourn.files import InputFile
from sojourn.files.decoding import decode
from sojourn.files.document import Document, read_document
from sojourn.study.reading.location import Location
from sojourn.study.reading.optimize import over_entries
from sojourn.study.reading.schema import StudyFile

_LATER_KEYS = ("currency", "derived")


@dataclass(frozen=True)
class StudySource:
    """What a study says, where it says it, and the question in the comment that opens its file."""

    data: Mapping[str, Any]
    location: Location
    question: str = ""

    @classmethod
    def of(cls, study: str | PathLike[str] | Mapping[str, Any], encoding: str | None = None) -> "StudySource":
        if isinstance(study, Mapping):
            return cls(dict(study), Location())
        if not isinstance(study, str | PathLike):
            raise InputError(f"a study is a path or a mapping, not {study!r:.80}")
        file = InputFile(study, encoding=encoding)
        return cls._of_document(file.document(), file.text(), file.path)

    @classmethod
    def of_text(cls, text: str, path: Path) -> "StudySource":
        """The study that a file at `path` would be, if it held `text`."""
        text = decode(text.encode(errors="replace"), None, path)
        try:
            return cls._of_document(read_document(text, False, path), text, path)
        except InputError as error:
            error.file = error.file or path
            raise

    @classmethod
    def _of_document(cls, document: Document, text: str, path: Path) -> "StudySource":
        location = Location(path, document.line)
        if not isinstance(document.as_typed, Mapping):
            raise location.error("a study is a mapping with the key model; `sojourn new MODEL` prints one")
        return cls(document.as_typed, location, _opening_question(text))

    def with_values(self, overrides: Iterable[tuple[str, Any]]) -> "StudySource":
        """Set values by dotted keys, such as `optimize.trials`. A parameter needs only its name."""
        data, changed = dict(self.data), []
        for key, value in overrides:
            keys = _keys(key, data)
            data = _with_value(data, keys, value)
            changed.append(tuple(keys))
        return replace(self, data=data, location=replace(self.location, overridden=tuple(changed)))


def _keys(key: str, data: Mapping[str, Any]) -> list[str]:
    """The path in a study of a key of `--set`."""
    first, *rest = keys = key.split(".")
    steps = data.get("steps")
    if not isinstance(steps, Mapping):
        # A model may have had a parameter under a name before studies had that key.
        is_parameter = first in _LATER_KEYS and first in (data.get("parameters") or ())
        is_parameter |= first == "steps" or (key == "derived" and key not in data)
        return ["parameters", *keys] if is_parameter or first not in StudyFile.model_fields else keys
    if first == "parameters" and rest:
        return _keys(".".join(rest), data)
    if first not in StudyFile.model_fields:
        if first in (data.get("derived") or ()) and not rest:
            return ["derived", first]
        if first not in steps or not rest:
            hint = "" if rest else ". A step's parameter is set as step.name=value"
            raise InputError(unknown("step", first, map(str, steps)) + hint, file="--set", key=key)
        is_full = rest[0] == "parameters" or rest == ["model"]
        return ["steps", first, *([] if is_full else ["parameters"]), *rest]
    # In these sections `step.name` is one key.
    start = {"uncertain": 1, "optimize": 2 if rest[:1] == ["over"] else 0}.get(first, 0)
    if start and len(keys) > start + 1 and keys[start] in steps:
        keys[start : start + 2] = [".".join(keys[start : start + 2])]
    return keys


def _with_value(data: Any, keys: list[str], value: Any) -> dict[str, Any]:
    """A copy of a section with the value at a path of keys replaced."""
    key, *inner_keys = keys
    if data is not None and not isinstance(data, Mapping):
        raise InputError(f"cannot set {key} inside {data!r:.60}; set the whole value", file="--set")
    section = dict(data or {})
    if key == "over" and inner_keys and isinstance(listed := section.get("over"), list | str):
        section["over"] = over_entries(listed, Location())
    section[key] = _with_value(section.get(key), inner_keys, value) if inner_keys else value
    # None removes a key, except that `over: {case: null}` searches all cases.
    if section[key] is None and key != "case":
        del section[key]
    return section


def _opening_question(text: str) -> str:
    """The file's opening comment up to its question mark, or its first line if it has none."""
    comment = takewhile(lambda line: line.startswith("#"), text.lstrip().splitlines()[:5])
    lines = [line.lstrip("# ").rstrip() for line in comment]
    question, mark, _ = " ".join(lines).partition("?")
    if mark:
        return question + mark
    return lines[0] if lines else ""
