"""Values that remember how they were typed, since `1.10` is a number as a rate and a text as an id.

Only the reader of a value knows which of the two it is. So a number whose text would be lost is of a
subclass of `int` or `float` that keeps it in `text`, and gives it as its `str`.
"""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, Self

_NAME_KEY = re.compile(r"(?:.*[_ -])?(?i:id|name|label|task|job|activity)|.*[a-z]Id")


class _Typed:
    text: str
    value: Any

    @classmethod
    def of(cls, value: Any, text: str) -> Self:
        typed = cls(text if issubclass(cls, str) else value)  # type: ignore[call-arg]
        typed.text, typed.value = text, value
        return typed

    def __str__(self) -> str:
        return self.text


class _TypedInt(_Typed, int):
    pass


class _TypedFloat(_Typed, float):
    pass


class _TypedText(_Typed, str):
    pass


def typed_number(number: float, text: str) -> float:
    """`number`, which keeps `text` unless that is its shortest spelling."""
    if text == repr(number).removesuffix(".0"):
        return number
    return _TypedInt.of(number, text) if isinstance(number, int) else _TypedFloat.of(number, text)


def typed_name(value: Any, text: str) -> str:
    """`text`, as a name that YAML would read as `value`."""
    return _TypedText.of(value, text)


def text_of(value: Any) -> Any:
    """A number or a flag as the text that was typed for it. Anything else stays as it is."""
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if isinstance(value, int | float) else value


def is_name_key(key: Any) -> bool:
    """Whether the value under this key names something."""
    return isinstance(key, str) and bool(_NAME_KEY.fullmatch(key))


def plain(data: Any) -> Any:
    """A copy with the values that YAML means. Keys that would then be equal keep their text."""
    if type(data) is list:
        return list(map(plain, data))
    if type(data) is not dict:
        return data.value if isinstance(data, _Typed) else data
    keys = list(map(plain, data))
    if len(set(keys)) < len(keys):
        keys = list(map(str, data))
    return dict(zip(keys, map(plain, data.values()), strict=True))


def spelling_matters(data: Any) -> bool:
    """Whether two names in `data` are one number, as `1.1` and `1.10` are."""
    spellings: dict[str, str] = {}
    for name in _names(data):
        value = plain(name)
        if isinstance(value, str):
            with suppress(ValueError):
                value = float(value)
        key = json.dumps(value, default=str).removesuffix(".0")
        if spellings.setdefault(key, str(name)) != str(name):
            return True
    return False


def spellings(data: Any) -> Iterator[str]:
    """The text of each value that keeps one, in order."""
    if isinstance(data, _Typed):
        yield data.text
    elif isinstance(data, Mapping | list):
        for item in data if isinstance(data, list) else (*data, *data.values()):
            yield from spellings(item)


def _names(data: Any) -> Iterator[Any]:
    if isinstance(data, list):
        for item in data:
            yield from _names(item)
    elif isinstance(data, Mapping):
        for key, item in data.items():
            yield key
            yield from [item] if is_name_key(key) and isinstance(item, str | int | float) else _names(item)
