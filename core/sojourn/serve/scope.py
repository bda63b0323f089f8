"""What a request may reach: its uploads, and what the study on the command line names."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sojourn.errors import InputError
from sojourn.files import InputFile
from sojourn.paths import PathPolicy, applying, user_path
from sojourn.plugin.local import LocalPlugin
from sojourn.plugin.registry import Registry, installed
from sojourn.study.grid import settings
from sojourn.study.reading.reader import read_study
from sojourn.study.reading.source import StudySource


@dataclass(frozen=True)
class Scope:
    """All that the person who started the server has entrusted to it. It is plain data, for the workers.

    Attributes
    ----------
    name, text, folder
        Those of the study on the command line, or empty.
    files
        The real path of each file and folder that may be opened.
    plugins
        The real path of each local plugin, by the name that the study gives it.
    """

    name: str
    text: str
    folder: str
    files: list[str]
    plugins: dict[str, str]

    @classmethod
    def of(cls, study: Path | None) -> "Scope":
        """Read the study as `sojourn run` does, and note every file that this takes."""
        recorder = _Recorder()
        name, text, folder, plugins = "", "", "", {}
        if study is not None:
            file = InputFile(study)
            name, text, folder = file.path.stem, file.text(), str(file.path.absolute().parent)
            source = StudySource.of(study)
            with applying(recorder):
                read_study(source, in_memory=False)
            named = source.data.get("plugins", ())
            plugins = {str(path): os.path.realpath(user_path(path, file.path.parent)) for path in named}
        with applying(recorder):
            _open_examples(_registry(plugins))
        return cls(name, text, folder, sorted(recorder.paths), plugins)

    def registry(self) -> Registry:
        return _registry(self.plugins)


class Confinement(PathPolicy):
    """Admits the files of one folder of uploads, and those of a scope.

    A refusal is the same whether or not the file exists.
    """

    def __init__(self, scope: Scope, uploads: Path) -> None:
        self._scope = scope
        self._files = frozenset(scope.files)
        self._uploads = uploads

    def admit(self, path: Path) -> Path:
        # Without its `..`, a path cannot tell whether the folders that it passes through exist.
        plain = Path(os.path.normpath(path))
        if plain.is_relative_to(self._uploads) and os.path.lexists(plain):
            return plain
        name = path.relative_to(self._uploads) if path.is_relative_to(self._uploads) else path
        # A request's paths start at its uploads, and those of the given study at that study's folder.
        beside = Path(self._scope.folder, name)
        for candidate in (os.path.abspath(beside), os.path.realpath(beside)):  # noqa: PTH100
            if os.path.realpath(candidate) in self._files:
                return Path(candidate)
        raise InputError(
            f"{name} was not uploaded; the page reads only what is dropped on it, and what the study on "
            "the command line names"
        )

    def admit_plugin(self, path: Path) -> None:
        if os.path.realpath(path) not in self._scope.plugins.values():
            raise InputError("the page runs no plugin but those that the study on the command line names")


class _Recorder(PathPolicy):
    def __init__(self) -> None:
        self.paths: set[str] = set()

    def admit(self, path: Path) -> Path:
        if os.path.lexists(path):
            self.paths.add(os.path.realpath(path))
        return path


def _registry(plugins: dict[str, str]) -> Registry:
    return installed().with_files({path: LocalPlugin.read(path) for path in map(Path, plugins.values())})


def _open_examples(registry: Registry) -> None:
    """A plugin may ship a file as the example of a structure."""
    for signature in registry.models.values():
        for parameter in signature.parameters.values():
            if parameter.load and settings.names_file(parameter.example):
                with suppress(InputError):
                    user_path(settings.file_label(parameter.example))
