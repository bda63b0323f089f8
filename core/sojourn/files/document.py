"""A YAML or JSON file as plain data that remembers its lines."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

from sojourn.errors import InputError
from sojourn.files.json_reader import RepeatedKeyError, check_nesting, json_values, skip_space

if TYPE_CHECKING:
    from sojourn.files.yaml_reader import Node


class Document:
    r"""The content of a YAML or JSON file, with the line of each value. `InputFile.document` makes it.

    Attributes
    ----------
    data : dict, list, scalar or None
        Plain Python values, or None for an empty file. Dates stay text.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sojourn
    >>> _ = Path("site.yaml").write_text("since: 2025-01-31\ncrew: [2, 4]\n")
    >>> sojourn.InputFile("site.yaml").document().data
    {'since': '2025-01-31', 'crew': [2, 4]}
    """

    def __init__(self, data: Any, locate: Callable[[], "Node | None"] = lambda: None) -> None:
        self.data = data
        self._locate = locate

    @cached_property
    def _root(self) -> "Node | None":
        return self._locate()

    def line(self, *keys: Any) -> int | None:
        r"""Find the line of a value, for an error message.

        Parameters
        ----------
        *keys : str or int
            The path to the value: ``line("a", 0)`` is that of ``data["a"][0]``.

        Returns
        -------
        int or None
            The line, counted from 1, of the value or of its nearest ancestor that exists. None if the
            lines are not known, as in a very large JSON file.

        Examples
        --------
        >>> from pathlib import Path
        >>> import sojourn
        >>> _ = Path("graph.yaml").write_text("name: build\ntasks:\n  - compile\n  - link\n")
        >>> document = sojourn.InputFile("graph.yaml").document()
        >>> document.line("tasks", 1), document.line("tasks", 99)
        (4, 2)
        """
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
    """Parse as JSON, which is much faster, if the text may be that, and otherwise as YAML."""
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
    # Imported late, so that tables and JSON do not load PyYAML.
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


def _raise_with_line(error: RepeatedKeyError, text: str) -> NoReturn:
    """Raise the error as the YAML parser finds it, with the key's own line, or failing that as it is."""
    try:
        _yaml(text)
    except InputError as located:
        if located.message.startswith(error.message):
            raise located from None
    raise error
