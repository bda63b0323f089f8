"""Visits all that a model refers to, and takes the checksum of each named part."""

import enum
import hashlib
import inspect
import os
import random
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from importlib import import_module
from importlib.util import resolve_name
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from sojourn.plugin.contract import Model
from sojourn.plugin.declaration import Output, Parameter
from sojourn.plugin.registry import installed
from sojourn.store.fingerprint.bytecode import global_names, imported_names, instructions, nested_code
from sojourn.store.fingerprint.packages import is_built_in, library_version, top_package

CODE_OF = "the code of "
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(Ellipsis))
# Their state differs from process to process.
_UNSTABLE = (np.random.Generator, np.random.RandomState, random.Random, type(os.environ))
# The members of a model that decide no stored value.
_PRESENTATION = {"advise", "assumptions", "bounds", "changed_since", "check", "cross_check"}
_PRESENTATION |= {"example_optimize", "figures", "version"}
# Data is split into parts only so far, since their checksums are stored.
_MAX_ENTRIES, _MAX_PART_DEPTH = 40, 3
_MAX_DEPTH = 60


def defining_module(model: Model) -> str:
    """The module of the function that a model was made of, or else of its class."""
    return getattr(getattr(model, "__wrapped__", type(model)), "__module__", None) or ""


def of_step(step: str) -> str:
    """What ends the name of each part of a step's model."""
    return f" in step {step}" if step else ""


def is_data(part: str) -> bool:
    """Whether a part is a value that the model reads, and neither its code, a default nor a version."""
    return not part.startswith((CODE_OF, "the ", "its parameters")) and "<defaults>" not in part


class Walk:
    """The `parts` of a model. Each method gives a text that stands for a value."""

    def __init__(self, model: Model) -> None:
        self.parts: dict[str, str] = {}
        self._model = model
        self._home = top_package(defining_module(model))
        self._visited: dict[int, tuple[str, Any]] = {}
        self._ancestors: list[int] = []
        self._modules: dict[str, ModuleType] = {}
        self._names: set[str] = set()
        self._versions: dict[str, str | None] = {}
        self._part("its parameters and outputs", self._text([*model.parameters, *model.outputs], "declared"))
        root = getattr(model, "__wrapped__", model)
        self._part("its definition", self._text(root, model.name, _MAX_PART_DEPTH))
        self._follow_modules()

    def _part(self, name: str, text: str) -> str:
        self.parts[name] = hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:12]
        return "part"

    def _entries(self, entries: Mapping[str, Any], path: str, depth: int) -> str:
        """Named values, each as a part of its own while `depth` lasts."""
        split = depth > 0 and len(entries) <= _MAX_ENTRIES
        texts = []
        for name in sorted(entries):
            text = self._text(entries[name], f"{path}.{name}", depth - 1 if split else 0)
            texts.append(f"{name}={self._part(f'{path}.{name}', text) if split else text}")
        return _joined(texts)

    def _members(self, members: Mapping[str, Any], path: str) -> str:
        """The names that code uses, each as a part of its own however many they are."""
        for name in sorted(members):
            self._part(f"{path}.{name}", self._text(members[name], f"{path}.{name}", _MAX_PART_DEPTH - 1))
        return _joined(sorted(members))

    def _text(self, value: Any, path: str, depth: int = 0) -> str:
        if type(value) in _PLAIN:
            # Python refuses to write out a very large integer in decimal.
            return hex(value) if type(value) is int else repr(value)
        if id(value) in self._visited:
            return f"see {self._visited[id(value)][0]}"
        if id(value) in self._ancestors or len(self._ancestors) > _MAX_DEPTH:
            return "..."
        if isinstance(value, Model) and value is not self._model:
            self._part(f"the version of {getattr(value, 'name', path)}", str(value.version))
        self._ancestors.append(id(value))
        try:
            return self._compound(value, path, depth)
        except Exception:
            # It cannot be inspected, as a lock or an open file cannot. That must not stop the run.
            return type(value).__name__
        finally:
            self._ancestors.pop()

    def _compound(self, value: Any, path: str, depth: int) -> str:
        match value:
            case ModuleType():
                return self._module(value)
            case FunctionType():
                return self._function(value, path)
            case type():
                return self._class(value, path)
            case MethodType():
                return self._entries({"function": value.__func__, "self": value.__self__}, path, depth)
            case staticmethod() | classmethod():
                return self._text(value.__func__, path)
            case property():
                return self._text(value.fget, path)
            case cached_property():
                return self._text(value.func, path)
            case Parameter():
                return self._text([value.name, value.type, value.unit, value.default, value.load], path)
            case Output():
                return self._text([value.name, value.unit, value.questions, value.depends_on], path)
            case enum.Enum():
                return self._text([value.name, value.value], path)
            case np.ndarray() if value.dtype.kind not in "OT":
                digest = hashlib.sha256(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
                return f"{value.dtype}{value.shape}{digest.hexdigest()}"
            case np.ndarray() | np.generic():
                return self._text(value.tolist(), path) if value.dtype.kind != "f" else repr(value.tolist())
            case dict() if depth and all(type(key) is str for key in value):
                return self._entries(value, path, depth)
            case dict():
                return self._unordered(value.items(), path)
            case set() | frozenset():
                return self._unordered(value, path)
            case list() | tuple():
                items = [self._text(item, f"{path}[{index}]") for index, item in enumerate(value)]
                if type(value) not in (list, tuple):
                    items.append(self._text(type(value), f"{path}.class"))
                return _joined(items)
        return self._instance(value, path, depth)

    def _unordered(self, items: Iterable[Any], path: str) -> str:
        return _joined(sorted(self._text(item, f"{path}[{index}]") for index, item in enumerate(list(items))))

    def _instance(self, value: Any, path: str, depth: int) -> str:
        kind = self._text(type(value), f"{path}.class")
        if isinstance(value, _UNSTABLE):
            return kind
        state = dict(getattr(value, "__dict__", {}))
        if self._is_followed(type(value).__module__):
            self._visited[id(value)] = path, value
            if isinstance(value, Model):
                state = {name: item for name, item in state.items() if name not in _PRESENTATION}
            return kind + self._entries(_slots(value) | state, path, depth)
        # Wrappers such as numba's and lru_cache's compute what their function does.
        if "__wrapped__" in state:
            return self._text(state["__wrapped__"], path)
        if isinstance(value, Model):
            return f"{value.name} {value.version}"
        if top_package(type(value).__module__) in ("pandas", "xarray") and hasattr(value, "to_dict"):
            return kind + self._text([value.to_dict(), list(getattr(value, "index", ()))], path)
        # What pickle would store: a name, or how to make the object and its state.
        reduced = value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return reduced
        items = [list(iterator or ()) for iterator in reduced[3:5]]
        return kind + self._text([*reduced[1:3], *items], path)

    def _function(self, function: FunctionType, path: str) -> str:
        self._visited[id(function)] = path, function
        code = function.__code__
        used = dict(zip(code.co_freevars, map(_cell_value, function.__closure__ or ()), strict=True))
        # Not `__module__`, which `functools.wraps` takes from the wrapped function.
        module = function.__globals__.get("__name__", "")
        if not self._is_followed(module):
            inner = self._text([getattr(function, "__wrapped__", None), *used.values()], path)
            return f"{top_package(module)} {code.co_name}{inner}"
        namespace = function.__globals__
        for nested in nested_code(code):
            self._names.update(nested.co_names)
            used |= {name: namespace[name] for name in global_names(nested) & namespace.keys()}
            self._follow_imports(nested, namespace.get("__package__"))
            self._note_models_named(nested)
        # These move with the file.
        used = {name: value for name, value in used.items() if name not in ("__file__", "__name__")}
        used["<defaults>"] = [function.__defaults__, function.__kwdefaults__]
        used["<attributes>"] = {name: value for name, value in vars(function).items() if name[:2] != "__"}
        self._part(CODE_OF + path, repr(instructions(code)))
        self._members(used, path)
        return "function"

    def _class(self, kind: type, path: str) -> str:
        if not self._is_followed(kind.__module__):
            version = kind.version if issubclass(kind, Model) else ""
            return f"{top_package(kind.__module__)} {kind.__name__} {version}"
        self._visited[id(kind)] = path, kind
        # The second, from Python 3.14, computes annotations, and holds the line on which the class begins.
        skipped = {"_abc_impl", "__annotate_func__", *(_PRESENTATION if issubclass(kind, Model) else ())}
        members = {
            name: member
            for name, member in vars(kind).items()
            if name not in skipped and (not name.startswith("__") or inspect.isfunction(member))
        }
        bases = self._text(list(kind.__bases__), f"{path}.bases")
        self._part(f"the members of {path}", bases + self._members(members, path))
        # Unless the other members use them.
        self._members(
            {name: vars(kind)[name] for name in _PRESENTATION & self._names & vars(kind).keys()}, path
        )
        return "class"

    def _module(self, module: ModuleType) -> str:
        if self._is_followed(module.__name__):
            self._modules.setdefault(module.__name__, module)
            return "module"
        return module.__name__

    def _follow_imports(self, code: CodeType, package: str | None) -> None:
        """Take in the modules that a function imports when it runs."""
        for name in imported_names(code):
            # It may be no module, or one that only the workers can load.
            with suppress(Exception):
                if self._is_followed(absolute := resolve_name(name, package)):
                    self._module(import_module(absolute))

    def _follow_modules(self) -> None:
        """Take in each attribute of the user's modules whose name some code uses."""
        followed: set[tuple[str, str]] = set()
        while new := sorted(
            {
                (key, name)
                for key, module in self._modules.items()
                for name in self._names & vars(module).keys()
            }
            - followed
        ):
            followed.update(new)
            for key, name in new:
                if not name.startswith("__"):
                    self._members({name: vars(self._modules[key])[name]}, key)

    def _note_models_named(self, code: CodeType) -> None:
        """A function may evaluate an installed model by its name."""
        for constant in code.co_consts:
            if isinstance(constant, str) and constant in installed().models:
                self._part(f"the version of {constant}", str(installed().models[constant].model.version))

    def _is_followed(self, module: str) -> bool:
        """Whether a module is the user's or the model's own. A library's version is noted in its place."""
        package = top_package(module)
        if package == self._home and not is_built_in(package) and package not in sys.stdlib_module_names:
            return True
        if package not in self._versions:
            self._versions[package] = library_version(package)
        version = self._versions[package]
        if version:
            self._part(f"the version of the package {package}", version)
        return version is None


def _joined(texts: Iterable[str]) -> str:
    return f"({','.join(texts)})"


def _slots(value: Any) -> dict[str, Any]:
    members = (item for kind in type(value).__mro__ for item in vars(kind).items())
    return {
        name: getattr(value, name, None) for name, member in members if inspect.ismemberdescriptor(member)
    }


def _cell_value(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None
