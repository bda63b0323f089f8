"""Parses `KEY=VALUE` on the command line."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from sojourn.errors import InputError
from sojourn.files import parse_value

_RANGE = re.compile(r"([-+.\d][^:]*):([-+.\d][^:]*)(?::([^:]+))?")


def assignments(words: Iterable[str]) -> dict[str, Any]:
    """`1,2,4` is a list, `1:40` and `0:1:0.1` are ranges, and brackets or braces open YAML."""
    found: dict[str, Any] = {}
    for word in words:
        key, equals, text = (part.strip() for part in word.partition("="))
        if not equals or not key or not text:
            raise InputError(f"expected KEY=VALUE, as in machines=400, but got {word!r}")
        if key in found:
            raise InputError(f"{key} is given twice; write an axis as {key}=1,2,4")
        try:
            found[key] = _value(text)
        except InputError as error:
            raise InputError(error.message, key=key) from None
    return found


def _value(text: str) -> Any:
    if text[0] in "[{":
        return parse_value(text)
    # A comma may also belong to a call in an expression, such as max(a, b), or to a file's name.
    if "," in text and "(" not in text and not _is_file(text):
        return [_scalar(part.strip()) for part in text.split(",")]
    if match := _RANGE.fullmatch(text):
        ends = zip(("from", "to", "step"), match.groups(), strict=True)
        return {key: _scalar(part) for key, part in ends if part}
    return _scalar(text)


def _scalar(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False, "null": None}.get(text, text)


def _is_file(text: str) -> bool:
    try:
        return Path(text).is_file()
    except OSError:
        return False
