"""Parses `KEY=VALUE` on the command line."""

import re
import warnings
from collections.abc import Iterable
from typing import Any

from sojourn.errors import InputError, SojournWarning
from sojourn.files import commas
from sojourn.files.as_typed import typed_number
from sojourn.files.document import parse_as_typed
from sojourn.paths import user_path

_RANGE = re.compile(r"([-+.\d][^:]*):([-+.\d][^:]*)(?::([^:]+))?")
_CLOCK = re.compile(r"(?:\d+-)?\d+(?::[0-5]\d){1,2}(?:\.\d+)?")
# As Python prints a timedelta: `1 day, 2:00:00` is one time.
_DAYS_BEFORE_CLOCK = re.compile(r"(\d days?), (?=\d+:\d\d:\d\d)")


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
            found[key] = _value(key, text)
        except InputError as error:
            raise InputError(error.message, key=key) from None
    return found


def _value(key: str, text: str) -> Any:
    if text[0] in "[{":
        return parse_as_typed(text, key)
    # A comma may also belong to a call in an expression, such as max(a, b), or to a file's name.
    if "," in text and "(" not in text and not _is_file(text):
        text = _DAYS_BEFORE_CLOCK.sub(r"\1 ", text)
        if "," not in text:
            return text
        commas.check_list(commas.runs_of(text), key)
        return [_scalar(part.strip()) for part in text.split(",")]
    if (match := _RANGE.fullmatch(text)) and not _is_clock_time(key, text):
        ends = zip(("from", "to", "step"), match.groups(), strict=True)
        return {end: _scalar(part) for end, part in ends if part}
    return _scalar(text)


def _is_clock_time(key: str, text: str) -> bool:
    """Whether `a:b:c` is a time, as `1:30:00` is. It is a range wherever it makes sense as one."""
    if not _CLOCK.fullmatch(text):
        return False
    if "-" in text or re.search(r"(?:^|:)0\d", text):
        return True
    low, high, *step = map(float, text.split(":"))
    if step and low > high:
        return True
    if step and (high - low) % step[0]:
        message = f"{key}: {text} is read as a range with a step; for a time write 0-{text}"
        warnings.warn(message, SojournWarning, stacklevel=2)
    return False


def _scalar(text: str) -> Any:
    for kind in (int, float):
        try:
            return typed_number(kind(text), text)
        except ValueError:
            continue
    return {"true": True, "false": False, "null": None}.get(text, text)


def _is_file(text: str) -> bool:
    try:
        return user_path(text).is_file()
    except OSError:
        return False
