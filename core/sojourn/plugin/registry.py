"""Finds plugins, and isolates a broken one from the others.

A plugin is loaded all or nothing. Its failure is a warning, and is repeated in the error for an unknown
model, which it may explain.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache, partial
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import pluggy

from sojourn.errors import InputError, SojournWarning, reason_for, unknown
from sojourn.plugin import hooks
from sojourn.plugin.contract import Model
from sojourn.plugin.local import LocalPlugin
from sojourn.plugin.reader import Reader
from sojourn.plugin.signature import Signature

_in_use: ContextVar["Registry | None"] = ContextVar("registry", default=None)


class Registry:
    """The models, readers and commands of some plugins.

    Attributes
    ----------
    models : dict of str to Signature
        By name.
    readers : list of Reader
        Those of later plugins first, so that an outside format is tried before the built-in ones.
    commands : list of callable
        Functions in Typer's style.
    broken : dict of str to str
        For each plugin that did not load, the reason.
    """

    def __init__(self) -> None:
        self.models: dict[str, Signature] = {}
        self.readers: list[Reader] = []
        self.commands: list[Callable[..., None]] = []
        self.broken: dict[str, str] = {}

    def find(self, name: str) -> Signature:
        if name not in self.models:
            causes = "".join(f". The plugin {key} did not load: {why}" for key, why in self.broken.items())
            raise InputError(unknown("model", name, sorted(self.models)) + causes)
        return self.models[name]

    def with_files(self, files: Mapping[Path, LocalPlugin]) -> "Registry":
        """A registry that also has these local plugins."""
        extended = Registry()
        extended.models, extended.broken = dict(self.models), dict(self.broken)
        extended.readers = list(self.readers)
        for path, plugin in files.items():
            extended.add(plugin.name, partial(plugin.load, path))
        return extended

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Make this the `current` registry, so that a study's local readers and models are found."""
        token = _in_use.set(self)
        try:
            yield
        finally:
            _in_use.reset(token)

    def add(self, name: str, load: Callable[[], Any]) -> None:
        """Add all of a plugin's models, readers and commands, or record why it is broken."""
        try:
            models, formats, commands = _call_hooks(name, load())
            signatures = {signature.name: signature for signature in map(Signature, models)}
            if len(signatures) < len(models):
                raise InputError("two of its models have one name")
            if taken := sorted(signatures.keys() & self.models.keys()):
                raise InputError(f"another plugin already has a model named {taken[0]!r}")
            if not all(isinstance(reader, Reader) for reader in formats):
                raise InputError("its sojourn_readers must return instances of sojourn.Reader")
        except (Exception, SystemExit) as error:
            self.broken[name] = reason_for(error)
            warnings.warn(
                f"The plugin {name} did not load: {self.broken[name]}", SojournWarning, stacklevel=2
            )
        else:
            self.models |= signatures
            self.readers = formats + self.readers
            self.commands += commands


def _call_hooks(name: str, plugin: Any) -> tuple[list[Model], list[Reader], list[Callable[..., None]]]:
    # One manager for each plugin, so that an error in a hook is traced to its plugin.
    manager = pluggy.PluginManager(hooks.PROJECT)
    manager.add_hookspecs(hooks)
    manager.register(plugin, name)
    manager.check_pending()
    if not manager.get_hookcallers(plugin):
        # With no hook, the models that a module holds are what it offers.
        members = vars(plugin).values() if isinstance(plugin, ModuleType) else [plugin]
        # A model may be bound to several names, and need not be hashable.
        by_identity = {id(member): member for member in members if isinstance(member, Model)}
        if by_identity:
            return list(by_identity.values()), [], []
        raise InputError("it has no model, and no hook marked with @sojourn.hookimpl")
    models = [model for offered in manager.hook.sojourn_models() for model in offered]
    formats = [reader for offered in manager.hook.sojourn_readers() for reader in offered]
    commands = [command for offered in manager.hook.sojourn_commands() for command in offered]
    return models, formats, commands


@cache
def installed() -> Registry:
    """The plugins under the entry-point group. Sojourn's own come first, so none can shadow them."""
    registry = Registry()
    for entry in sorted(entry_points(group=hooks.PROJECT), key=_load_order):
        registry.add(entry.name, entry.load)
    return registry


@cache
def built_in_packages() -> frozenset[str]:
    """The top-level packages of the core and of Sojourn's own plugins."""
    entries = entry_points(group=hooks.PROJECT)
    own = (entry.module.partition(".")[0] for entry in entries if not _is_third_party(entry))
    return frozenset({hooks.PROJECT, *own})


def current() -> Registry:
    """The installed plugins, and the local ones of the study that is being read or evaluated."""
    return _in_use.get() or installed()


@lru_cache(maxsize=8)
def with_loaded(plugins: tuple[LocalPlugin, ...]) -> Registry:
    """The installed plugins, and some local ones that this process has loaded already."""
    if not plugins:
        return installed()
    return installed().with_files({Path(plugin.module_name): plugin for plugin in plugins})


def readers(kind: str) -> list[Reader]:
    """List the file formats that plugins offer for a kind of input.

    A model calls it in a parameter's ``load``, where a study's local plugins count too.

    Parameters
    ----------
    kind : str
        Such as ``"graph"`` or ``"log"``.

    Returns
    -------
    list of Reader
        In the order in which to try them: local plugins' first, and the built-in ones last.

    Examples
    --------
    >>> import sojourn
    >>> sojourn.readers("recipe")
    []
    """
    return [reader for reader in current().readers if reader.kind == kind]


def _load_order(entry: EntryPoint) -> tuple[bool, str]:
    return _is_third_party(entry), entry.name


def _is_third_party(entry: EntryPoint) -> bool:
    return entry.dist is None or entry.dist.name != hooks.PROJECT
