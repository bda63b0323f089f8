"""A YAML or JSON file as plain data that remembers its lines."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from sojourn.errors import InputError
from sojourn.files.as_typed import plain, typed_number
from sojourn.files.commas import SplitNumberError
from sojourn.files.json_reader import RepeatedKeyError, check_nesting, json_values, skip_space

if TYPE_CHECKING:
    from sojourn.files.yaml_reader import Node

# A list with a space after some commas and none after others was typed by hand, as a large file never is.
_UNEVEN_COMMAS = re.compile(r"\d,[\d.]+, +\d|\d, +\d+,\d|\d,0\d")
_MAX_HAND_WRITTEN_LENGTH = 100_000


class Document:
    r"""The content of a YAML or JSON file, with the line of each value. `InputFile.document` makes it.

    Attributes
    ----------
    data : dict, list, scalar or None
        Plain Python values, or None for an empty file. Dates stay text.
    as_typed : dict, list, scalar or None
        The same, for reading ids and labels. A number that is not in its shortest spelling, such as
        ``1.10`` or ``007``, has that spelling as its attribute ``text`` and as its `str`.

    Examples
    --------
    >>> from pathlib import Path
    >>> import sojourn
    >>> _ = Path("site.yaml").write_text("since: 2025-01-31\ncrew: [2, 4]\n")
    >>> sojourn.InputFile("site.yaml").document().data
    {'since': '2025-01-31', 'crew': [2, 4]}
    >>> _ = Path("task.yaml").write_text("id: 1.10\n")
    >>> document = sojourn.InputFile("task.yaml").document()
    >>> str(document.data["id"]), str(document.as_typed["id"])
    ('1.1', '1.10')
    """

    def __init__(
        self, data: Any, locate: Callable[[], "Node | None"], read_as_typed: Callable[[], Any]
    ) -> None:
        self.data = data
        self._locate = locate
        self._read_as_typed = read_as_typed

    @cached_property
    def as_typed(self) -> Any:
        return self._read_as_typed()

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
        return plain(_yaml(text).value)
    except InputError as error:
        raise InputError(error.message) from None


def parse_as_typed(text: str, source: str) -> Any:
    """As `parse_value`, but as `Document.as_typed` has it, and with the commas of its lists checked."""
    try:
        return _yaml(text, lambda line: source).value
    except InputError as error:
        raise InputError(error.message) from None


def read_document(text: str, named_json: bool, path: Path | None = None) -> Document:
    """Parse as JSON, which is much faster, if the text may be that, and otherwise as YAML."""
    place = (lambda line: f"{path}:{line}") if path else None
    if named_json or text.startswith(("{", "["), skip_space(text)):
        try:
            document = _json_document(text)
        except RepeatedKeyError as error:
            _raise_with_line(error, text)
        except InputError:
            if named_json:
                _check_commas_of_json(text, place)
                raise
        else:
            _check_commas_of_json(text, place)
            return document
    root = _yaml(text, place)
    return Document(plain(root.value), lambda: root, lambda: root.value)


def _yaml(text: str, place: Callable[[int], str] | None = None) -> "Node":
    # Imported late, so that tables and JSON do not load PyYAML.
    from sojourn.files.yaml_reader import read_yaml

    return read_yaml(text, place)


def _check_commas_of_json(text: str, place: Callable[[int], str] | None) -> None:
    if place and len(text) <= _MAX_HAND_WRITTEN_LENGTH and _UNEVEN_COMMAS.search(text):
        try:
            _yaml(text, place)
        except SplitNumberError:
            raise
        except InputError:
            pass  # Not all JSON is YAML.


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

    def read_as_typed() -> Any:
        return next(json_values(text, parse_float=_typed_fraction), (1, None))[1]

    return Document(data, locate, read_as_typed)


def _typed_fraction(text: str) -> float:
    return typed_number(float(text), text)


def _raise_with_line(error: RepeatedKeyError, text: str) -> NoReturn:
    """Raise the error as the YAML parser finds it, with the key's own line, or failing that as it is."""
    try:
        _yaml(text)
    except InputError as located:
        if located.message.startswith(error.message):
            raise located from None
    raise error
