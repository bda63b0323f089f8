"""Formats values for tables, sentences and JSON."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any


def number(value: Any, digits: int = 6) -> str:
    """A value for a table or a sentence: whole numbers in full, others to a few digits."""
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, int | float):
        return str(value)
    if math.isnan(value):
        return "-"
    if isinstance(value, int) or 10**digits - 0.5 <= abs(value) < 1e15:
        return f"{value:,.0f}"
    text = f"{value:,.{digits}g}"
    if text == "1" and value < 1 and digits < 12:
        # An availability of 0.9999999 is not 1.
        return number(value, digits + 3)
    return text


def quantity(value: Any, units: str | None) -> str:
    """A value with its units, such as `12 h` or `0.5 per h`."""
    if not units or units in ("1", "money") or isinstance(value, str):
        return number(value)
    return f"{number(value)} {units.replace('/', ' per ').removeprefix('1 ')}"


def listing(words: Iterable[str]) -> str:
    """`a`, `a and b`, or `a, b and c`."""
    *others, last = list(words) or [""]
    return f"{', '.join(others)} and {last}" if others else last


def printable(text: str) -> str:
    """A user's text with its control characters escaped, so that a terminal does not act on them."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def json_text(value: Any) -> str:
    """Strict JSON, which has no NaN or infinity: they become null and the text `inf`."""
    return json.dumps(_jsonable(value), allow_nan=False)


def _jsonable(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
