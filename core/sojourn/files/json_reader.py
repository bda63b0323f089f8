"""JSON values, with keys that may not repeat and errors that name their line."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

from sojourn.errors import InputError
from sojourn.files import limits

_SPACE = re.compile(r"(?:\s+|//.*)*+")


class RepeatedKeyError(InputError):
    """A key that an object has twice. Python's JSON parser cannot say on which line."""


def _dict_of_unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise RepeatedKeyError(f"the key {key!r} is given twice")
    return mapping


@cache
def _decoder(parse_float: Callable[[str], Any]) -> json.JSONDecoder:
    return json.JSONDecoder(object_pairs_hook=_dict_of_unique_keys, parse_float=parse_float, strict=False)


def skip_space(text: str, position: int = 0) -> int:
    """The next position that is neither white space nor a `//` comment."""
    space = _SPACE.match(text, position)
    return space.end() if space else position


def json_values(
    text: str, position: int = 0, in_array: bool = False, parse_float: Callable[[str], Any] = float
) -> Iterator[tuple[int, Any]]:
    """Each value from `position` on, with its line.

    They follow one another, as in JSON Lines. With `in_array`, they are the items of an array whose
    opening bracket is just before `position`.
    """

    def at_end(position: int) -> bool:
        return text.startswith("]", position) if in_array else position >= len(text)

    line, counted = 1, 0
    position = skip_space(text, position)
    while not at_end(position):
        line += text.count("\n", counted, position)
        counted = position
        value, position = _value_at(text, position, line, _decoder(parse_float))
        yield line, value
        position = skip_space(text, position)
        if in_array and text.startswith(",", position):
            position = skip_space(text, position + 1)
        elif in_array and not text.startswith("]", position):
            raise _invalid("expecting ',' or ']'", text, position)
    if in_array and (rest := skip_space(text, position + 1)) < len(text):
        raise _invalid("there is more after the closing ']'", text, rest)


def _value_at(text: str, position: int, line: int, decoder: json.JSONDecoder) -> tuple[Any, int]:
    try:
        return decoder.raw_decode(text, position)
    except json.JSONDecodeError as error:
        if text[: error.pos].rstrip().endswith(",") and text.startswith(("]", "}"), error.pos):
            raise _invalid(
                "remove the comma after the last item", text, text.rfind(",", 0, error.pos)
            ) from None
        raise _invalid(error.msg[0].lower() + error.msg[1:].removesuffix(" at"), text, error.pos) from None
    except RecursionError:
        raise limits.too_deep(line) from None
    except RepeatedKeyError as error:
        error.line = line
        raise
    except ValueError:
        raise InputError("a number has too many digits", line=line) from None


def _invalid(reason: str, text: str, position: int) -> InputError:
    if position >= len(text.rstrip()):
        reason, position = "the file ends too early", len(text.rstrip())
    return InputError(f"not valid JSON: {reason}", line=text.count("\n", 0, position) + 1)


def check_nesting(value: Any) -> None:
    """Refuse a value that is nested too deeply. The walk is by levels, so it cannot overflow the stack."""
    level = [value]
    for _ in range(limits.MAX_NESTING + 1):
        containers = [item for item in level if type(item) in (dict, list)]
        if not containers:
            return
        level = [item for each in containers for item in (each.values() if type(each) is dict else each)]
    raise limits.too_deep()
