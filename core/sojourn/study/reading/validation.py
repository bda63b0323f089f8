"""Checks the keys and types of a file against a pydantic model, with errors in Sojourn's form."""

from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from sojourn.errors import unknown
from sojourn.study.reading.location import Location


class Section(BaseModel):
    """A mapping with fixed keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True, defer_build=True)


_Section = TypeVar("_Section", bound=Section)


def validated(section: type[_Section], data: Any, location: Location) -> _Section:
    """`data` as a section, or an `InputError` with the line of its first problem."""
    try:
        return section.model_validate(data)
    except ValidationError as error:
        # A misspelt key also leaves one missing, and the spelling is the cause.
        problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    keys = problem["loc"]
    if problem["type"] == "missing":
        keys, message = keys[:-1], f"the key {keys[-1]!r} is missing"
    elif problem["type"] == "extra_forbidden":
        message = unknown("key", keys[-1], _keys_at(section, keys[:-1]))
    elif problem["type"] in ("model_type", "dict_type"):
        message = f"must be a mapping of keys to values, but is {problem['input']!r:.80}"
    else:
        # pydantic says "Input should be a valid integer, unable to parse string as an integer".
        wanted = problem["msg"].removeprefix("Value error, ").split(", unable")[0]
        wanted = wanted.replace("Input should", "must")
        message = f"{wanted}, but is {problem['input']!r:.80}"
    for key in keys:
        location = location / key
    raise location.error(message)


def _keys_at(section: type[Section], keys: tuple[Any, ...]) -> list[str]:
    """The keys that are allowed in the nested section at a path."""
    for key in keys:
        if key in section.model_fields:
            annotation = section.model_fields[key].annotation
            kinds = (annotation, *get_args(annotation))
            section = next((k for k in kinds if isinstance(k, type) and issubclass(k, Section)), section)
    return [field.alias or name for name, field in section.model_fields.items()]
