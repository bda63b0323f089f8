"""Values as YAML, in the style that people write studies in."""

import json
import math
import numbers
import re
from collections.abc import Mapping
from typing import Any

from sojourn.files import parse_value
from sojourn.files.as_typed import text_of

_PLAIN = re.compile(r"\w([\w ./+*-]*[\w.])?")
# The keys whose mappings take a line for each entry. `*` is any name.
_BLOCKS = {
    "parameters",
    "optimize",
    "optimize/over",
    "uncertain",
    "derived",
    "steps",
    "steps/*",
    "steps/*/parameters",
}


def flow(value: Any) -> str:
    """A value on one line."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{flow(key)}: {flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple | range):
        return "[" + ", ".join(map(flow, value)) + "]"
    if value is None:
        return "null"
    if isinstance(value, numbers.Real):
        return text_of(value if math.isfinite(value) else str(float(value)))
    text = str(value)
    if _PLAIN.fullmatch(text) and parse_value(text) == text:
        return text
    return json.dumps(text, ensure_ascii=not text.isprintable())


def entry(path: tuple[str, ...], value: Any, indent: str = "") -> str:
    """The lines of one key of a study, which stands at the end of `path`."""
    pattern = "/".join("*" if path[0] == "steps" and depth == 1 else key for depth, key in enumerate(path))
    if pattern in _BLOCKS and isinstance(value, Mapping) and value:
        inner = (entry((*path, str(key)), item, indent + "  ") for key, item in value.items())
        return f"{indent}{flow(path[-1])}:\n{''.join(inner)}"
    return f"{indent}{flow(path[-1])}: {flow(value)}\n"


def as_texts(value: Any) -> Any:
    """A copy for the page, in which each number and flag is the text that was typed for it."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): as_texts(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(as_texts, value))
    return None if value is None else str(text_of(value))
