"""A YAML or JSON file as plain data that remembers its lines."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

from sojourn.errors import InputError
from sojourn.files.json_reader import RepeatedKeyError, check_nesting, json_values, skip_space

if TYPE_CHECKING:
    from sojourn.files.yaml_reader import Node


class Document:
    """`data` is plain dicts, lists and scalars, or None for an empty file. Dates stay text."""

    def __init__(self, data: Any, locate: Callable[[], "Node | None"] = lambda: None) -> None:
        self.data = data
        self._locate = locate

    @cached_property
    def _root(self) -> "Node | None":
        return self._locate()

    def line(self, *keys: Any) -> int | None:
        """The line of `data[k0][k1]...`, or of its nearest ancestor."""
        node = self._root
        if node is None:
            return None
        for key in keys:
            try:
                node = node.items[key]  # type: ignore[index]
            except (LookupError, TypeError):
                break
        return node.line


def parse_value(text: str) -> Any:
    """One YAML 1.2 value, as typed on a command line: `3`, `2 d`, `[1, 2]` or `{from: 1, to: 4}`."""
    try:
        return _yaml(text).value
    except InputError as error:
        raise InputError(error.message) from None


def read_document(text: str, named_json: bool) -> Document:
    if named_json or text.startswith(("{", "["), skip_space(text)):
        try:
            return _json_document(text)
        except RepeatedKeyError as error:
            _raise_with_line(error, text)
        except InputError:
            if named_json:
                raise
    root = _yaml(text)
    return Document(root.value, lambda: root)


def _yaml(text: str) -> "Node":
    from sojourn.files.yaml_reader import read_yaml

    return read_yaml(text)


def _json_document(text: str) -> Document:
    values = json_values(text)
    _, data = next(values, (1, None))
    if second := next(values, None):
        raise InputError("a second JSON value starts here; keep one to a file", line=second[0])
    check_nesting(data)

    def locate() -> "Node | None":
        # JSON is YAML too, and the slower YAML parser knows lines. They are seldom asked for.
        with suppress(InputError):
            return _yaml(text)
        return None

    return Document(data, locate)


def _raise_with_line(error: RepeatedKeyError, text: str) -> None:
    try:
        _yaml(text)
    except InputError as located:
        if located.message.startswith(error.message):
            raise located from None
    raise error
