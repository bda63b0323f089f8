"""Values that are not numbers: choices, flags, and structures such as graphs."""

import hashlib
import json
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sojourn.errors import InputError, unknown
from sojourn.files import as_typed
from sojourn.paths import user_path
from sojourn.plugin import domain
from sojourn.plugin.declaration import Parameter
from sojourn.study.grid.load_cache import cached

if TYPE_CHECKING:
    from sojourn.files import InputFile


@dataclass(frozen=True)
class Option:
    """One value of a setting.

    Attributes
    ----------
    label : str
        Its name in a result.
    value : object
        What the model gets.
    source : object
        The inline value that it was loaded from, or the options with which its file was read.
    file_digest : str or None
        The SHA-256 of the file that it was read from. None for a folder.
    companions : mapping of str to str
        That of each other file that was read, by its path from the file's folder, or from the folder.
    """

    label: str
    value: Any
    source: Any = None
    file_digest: str | None = None
    companions: Mapping[str, str] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        # The source may be large, or of a library that the workers lack.
        return Option, (self.label, self.value)

    def fingerprint(self) -> str:
        """A text that changes whenever the value does."""
        if self.file_digest is None and self.source is None and not self.companions:
            return self.label
        parts = [self.file_digest, as_typed.plain(self.source), *sorted(self.companions.items())]
        if (spellings := list(as_typed.spellings(self.source))) and as_typed.spelling_matters(self.source):
            parts.append(spellings)
        text = json.dumps(parts, default=_json_token, skipkeys=True)
        return hashlib.sha256(text.encode()).hexdigest()


def read_option(parameter: Parameter, raw: Any, folder: Path, time_unit: str, number: int) -> Option:
    """One value of a setting. In a list, `number` names a structure that has no name of its own."""
    if parameter.load is None:
        return _read_choice(parameter, raw.item() if getattr(raw, "ndim", None) == 0 else raw)
    if raw is None or isinstance(raw, int | float):
        raise InputError(f"must be {domain.describe(parameter)}, but is {raw}")
    if not names_file(raw):
        name = raw.get("name") if isinstance(raw, Mapping) else getattr(raw, "name", None)
        name = as_typed.text_of(name)
        label = str(name) if name and isinstance(name, str) else f"{parameter.name} {number or ''}".strip()
        return Option(label, parameter.load(raw, time_unit), source=raw)
    file = input_file(raw, folder, other_keys=("name", *parameter.keywords))
    key = parameter.name, id(parameter.load), file.path, repr(raw), tuple(as_typed.spellings(raw)), time_unit
    return cached(key, lambda: _load_file(parameter, raw, file, time_unit))


def _load_file(parameter: Parameter, raw: Any, file: "InputFile", time_unit: str) -> tuple[Option, set[Path]]:
    """A structure from a file, and all the files that were read for it."""
    assert parameter.load is not None
    label, read_options, keywords = file_label(raw), None, {}
    if isinstance(raw, Mapping):
        label = str(raw.get("name", label))
        keywords = {key: raw[key] for key in parameter.keywords if key in raw}
        read_options = {key: raw[key] for key in raw if key not in ("file", "name", *keywords)} | keywords
    from sojourn.files.input_file import tracking_reads
    from sojourn.files.process_settings import garbage_collection_paused

    with tracking_reads() as paths, garbage_collection_paused():
        value = parameter.load(file, time_unit, **keywords)
    is_folder = file.path.is_dir()
    if is_folder and not paths:
        raise InputError("this is a folder; name a file in it", file=file.path)
    base = file.path if is_folder else file.path.parent
    companions = {os.path.relpath(path, base): _sha256(path) for path in sorted(paths - {file.path})}
    option = Option(label, value, read_options, None if is_folder else digest(file), companions)
    return option, {file.path, *paths}


def names_file(raw: Any) -> bool:
    return isinstance(raw, str | PathLike) or (isinstance(raw, Mapping) and "file" in raw)


def file_label(raw: Any) -> str:
    """A file's path as the study wrote it, which is its name in a result."""
    return str(raw["file"] if isinstance(raw, Mapping) else raw)


def input_file(raw: Any, folder: Path, other_keys: Collection[str] = ()) -> "InputFile":
    """The file that `raw` names: a path, or a mapping of `file`, `InputFile`'s options and `other_keys`."""
    from sojourn.files import InputFile

    options = dict(raw) if isinstance(raw, Mapping) else {"file": raw}
    path = options.pop("file")
    options = {key: value for key, value in options.items() if key not in other_keys}
    known = [option.name for option in fields(InputFile) if option.init and option.name != "path"]
    for key in options:
        if key not in known:
            raise InputError(unknown("key", key, ["file", *known, *other_keys]))
    if not isinstance(path, str | PathLike):
        raise InputError(f"file must be a path, but is {path!r:.80}")
    if not (found := user_path(path, folder)).exists():
        raise InputError(f"there is no file {found}")
    return InputFile(found, **{key: str(value) for key, value in options.items()})


def digest(file: "InputFile") -> str:
    return _sha256(file.path)


def _sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _read_choice(parameter: Parameter, raw: Any) -> Option:
    """A flag, one of the declared choices, or free text."""
    if parameter.type is bool and not parameter.choices:
        if (label := str(raw).lower()) not in ("true", "false"):
            raise InputError(f"must be true or false, but is {raw!r:.80}")
        return Option(label, label == "true")
    raw = as_typed.text_of(raw)
    if parameter.choices and raw not in parameter.choices:
        # Spreadsheets capitalise what is typed into them.
        alike = [choice for choice in parameter.choices if choice.lower() == str(raw).lower()]
        if len(alike) != 1:
            raise InputError(unknown("choice", raw, parameter.choices))
        raw = alike[0]
    if not isinstance(raw, str):
        raise InputError(f"must be a text, but is {raw!r:.80}")
    return Option(str(raw), str(raw))


def _json_token(value: Any) -> Any:
    """What stands in a fingerprint for a value that JSON cannot hold."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    from dask.tokenize import tokenize

    return tokenize(value)
