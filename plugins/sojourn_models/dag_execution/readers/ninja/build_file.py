"""The statements of a Ninja build file, with variables expanded and paths made canonical.

No command is expanded or run. Ninja's Python package only writes this syntax, and asking the `ninja`
program would need it installed, and the build folder as it was.
"""

import posixpath
import re
from collections import ChainMap
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from sojourn import InputError, InputFile
from sojourn_models.dag_execution.readers import fields
from sojourn_models.dag_execution.readers.sources import find_file

_MAX_NESTING = 64
_MAX_INCLUDES = 100_000
# A few lines that each double a variable, or include a file twice, could otherwise fill the memory.
_MAX_CHARACTERS = 1_000_000_000
_MAX_VALUE_CHARACTERS = 20_000_000

_SPACE = r"(?:[ ]|\$\n)*+"
# `$` escapes the end of a line, though not in a comment.
_LINE = re.compile(r"( *)(?:#.*|((?:[^$\n]++|\$[\s\S]?)*+))(?:\n|\Z)")
_FIRST_WORD = re.compile(rf"([A-Za-z0-9_.-]+){_SPACE}(={_SPACE})?")
_TOKEN = re.compile(rf"{_SPACE}(\|\||\|@|[|:]|(?:[^$ :|]++|\$\n *+|\$[\s\S]?)++)")
_ESCAPE = re.compile(r"\$(?:([$ :])|\{([A-Za-z0-9_.-]+)\}|([A-Za-z0-9_-]+)|(\n *|\^)|)")
_BARS = ("|", "||")
_CMAKE_HEADER = "# CMAKE generated file"


@dataclass(slots=True)
class Statement:
    """A `build` statement. Its inputs are explicit, implicit and order-only, but not its validations."""

    outputs: list[str]
    inputs: list[str]
    is_phony: bool
    pool: str
    has_dyndep: bool


@dataclass
class BuildFile:
    """All the statements, those of included files too, and the folder that has the log."""

    statements: list[Statement]
    log_folder: Path


@dataclass(slots=True)
class _Declaration:
    """An unindented line, with the unexpanded bindings under it. A variable's `keyword` is "="."""

    keyword: str
    name: str
    text: str
    line: int
    bindings: dict[str, str] = field(default_factory=dict)


@dataclass
class _Scope:
    variables: ChainMap[str, str] = field(default_factory=ChainMap)
    rules: ChainMap[str, dict[str, str]] = field(default_factory=ChainMap)


def read_build_file(file: InputFile) -> BuildFile:
    parser, scope = _Parser(file.path.parent), _Scope()
    parser.parse(file, scope)
    return BuildFile(parser.statements, file.path.parent / scope.variables.get("builddir", ""))


def text_of(file: InputFile) -> str:
    """Ninja compares paths as bytes, so no encoding is guessed, and no accent composed."""
    content = file.content()
    if file.encoding or b"\0" in content[:100]:
        return file.text()
    return content.decode("utf-8-sig", "surrogateescape").replace("\r\n", "\n").replace("\r", "\n")


def canonical(path: str) -> str:
    return posixpath.normpath(path.replace("\\", "/"))


def _declarations(text: str) -> Iterator[_Declaration]:
    current, next_line = None, 1
    for match in _LINE.finditer(text):
        indent, body = match.groups()
        line, next_line = next_line, next_line + 1 + (body.count("\n") if body else 0)
        if body is None:
            continue
        if current and not (indent and body):
            yield current
            current = None
        if not body:
            continue
        if not (word := _FIRST_WORD.match(body)):
            problem = "indent with spaces, not tabs" if body[0] == "\t" else f"unexpected {body[:40]!r}"
            raise InputError(f"not a valid Ninja file: {problem}", line=line)
        rest = body[word.end() :]
        if not indent:
            current = _Declaration("=" if word[2] else word[1], word[1], rest, line)
        elif current and current.keyword in ("build", "rule", "pool") and word[2]:
            current.bindings[word[1]] = rest
        else:
            message = "an indented line must be `name = value`, under a build, rule or pool"
            raise InputError(f"not a valid Ninja file: {message}", line=line)
    if current:
        yield current


class _Parser:
    def __init__(self, folder: Path) -> None:
        self.statements: list[Statement] = []
        self._folder = folder
        self._open_files: list[Path] = []
        self._texts: dict[Path, str] = {}
        self._includes = 0
        self._characters = 0

    def parse(self, file: InputFile, scope: _Scope) -> None:
        path = file.path.resolve()
        if path in self._open_files:
            loop = [*self._open_files[self._open_files.index(path) :], path]
            raise InputError(f"the includes form a loop: {' -> '.join(each.name for each in loop)}")
        if path not in self._texts:
            self._texts[path] = text_of(file)
        self._count(len(self._texts[path]))
        self._open_files.append(path)
        line = None
        try:
            for declaration in _declarations(self._texts[path]):
                line = declaration.line
                self._declare(declaration, scope)
        except InputError as error:
            if error.file is None:
                error.file, error.line = file.path, error.line or line
            raise
        self._open_files.pop()

    def _declare(self, declaration: _Declaration, scope: _Scope) -> None:
        match declaration.keyword:
            case "build":
                self.statements.append(self._statement(declaration, scope))
            case "=":
                scope.variables[declaration.name] = self._expand(declaration.text, scope)
            case "rule":
                scope.rules[declaration.text.strip()] = declaration.bindings
            case "include":
                self._include(declaration.text, scope, scope)
            case "subninja":
                self._include(
                    declaration.text, scope, _Scope(scope.variables.new_child(), scope.rules.new_child())
                )
            case "default" | "pool":
                pass
            case word:
                raise InputError(f"not a valid Ninja file: expected a statement or `=`, after {word!r:.60}")

    def _include(self, text: str, scope: _Scope, inner_scope: _Scope) -> None:
        if len(tokens := _TOKEN.findall(text)) != 1:
            raise InputError("not a valid Ninja file: expected one path to include")
        self._includes += 1
        if self._includes > _MAX_INCLUDES or len(self._open_files) > _MAX_NESTING:
            raise InputError(f"the includes are past the limit of {_MAX_INCLUDES:,}, or {_MAX_NESTING} deep")
        name = canonical(self._expand(tokens[0], scope))
        # Paths start from the folder in which Ninja runs, not from that of the including file.
        if file := find_file(self._folder / name):
            self.parse(file, inner_scope)
        elif name.endswith("rules.ninja") and self._texts[self._open_files[-1]].startswith(_CMAKE_HEADER):
            fields.warn(
                f"The included file {name} is missing. CMake keeps only rules in it, so no task is lost."
            )
        else:
            raise InputError(f"the included file {name!r} is missing from {self._folder}")

    def _statement(self, declaration: _Declaration, scope: _Scope) -> Statement:
        tokens = _TOKEN.findall(declaration.text)
        colon = tokens.index(":") if tokens.count(":") == 1 else 0
        if not 0 < colon < len(tokens) - 1:
            raise InputError(
                "not a valid Ninja file: expected `build outputs: rule inputs`; a path's `:` is `$:`"
            )
        end = tokens.index("|@") if "|@" in tokens else len(tokens)
        rule, bindings = tokens[colon + 1], declaration.bindings
        outputs, inputs = (
            [self._path(token, scope, bindings) for token in part if token not in _BARS]
            for part in (tokens[:colon], tokens[colon + 2 : end])
        )
        if not outputs:
            raise InputError("not a valid Ninja file: this statement has no output")
        of_rule = scope.rules.get(rule, {})
        pool = self._expand("$pool" if "pool" in bindings else of_rule.get("pool", ""), scope, bindings)
        return Statement(outputs, inputs, rule == "phony", pool, "dyndep" in bindings or "dyndep" in of_rule)

    def _path(self, token: str, scope: _Scope, bindings: dict[str, str]) -> str:
        if not (path := self._expand(token, scope, bindings)):
            raise InputError(f"not a valid Ninja file: the path {token!r:.60} is empty")
        return canonical(path)

    def _expand(self, text: str, scope: _Scope, bindings: dict[str, str] | None = None) -> str:
        """A statement's own bindings come first, and are themselves expanded in the file's scope."""
        if "$" not in text:
            return text
        length = 0

        def value_of(escape: re.Match[str]) -> str:
            nonlocal length
            literal, braced, bare, line_break = escape.groups()
            if literal or line_break:
                return literal or ""
            if not (name := braced or bare):
                raise InputError("not a valid Ninja file: a literal `$` is written `$$`")
            if bindings and name in bindings:
                value = self._expand(bindings[name], scope)
            else:
                value = scope.variables.get(name, "")
            length += len(value)
            if length > _MAX_VALUE_CHARACTERS:
                raise InputError(f"a value expands past the limit of {_MAX_VALUE_CHARACTERS:,} characters")
            return value

        expanded = _ESCAPE.sub(value_of, text)
        self._count(length)
        return expanded

    def _count(self, characters: int) -> None:
        self._characters += characters
        if self._characters > _MAX_CHARACTERS:
            raise InputError(f"the build files expand past the limit of {_MAX_CHARACTERS:,} characters")
