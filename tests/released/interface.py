"""The public interface as lines of text, each of which a user's program may rely on.

At a release, add its lines to the list: python -m tests.released.interface
"""

import inspect
from collections.abc import Iterator
from enum import Enum
from pathlib import Path

import typer

import sojourn
from sojourn.cli import application
from sojourn.cluster import spec
from sojourn.plugin import hooks
from sojourn.plugin.declaration import REQUIRED
from sojourn.plugin.registry import installed
from sojourn.study.reading import schema
from sojourn.testing import check_model
from sojourn_models.failure_log import fit

RELEASED = Path(__file__).with_name("interface.txt")
_PROTOCOLS = ("__len__", "__contains__", "__getitem__", "_repr_html_")
_UNSTABLE = "Not part of the stable interface."


def interface() -> set[str]:
    return {*_python(), *_commands(typer.main.get_command(application()), "sojourn"), *_keys(), *_models()}


def _python() -> Iterator[str]:
    public = {f"sojourn.{name}": getattr(sojourn, name) for name in sojourn.__all__}
    public |= {"sojourn.testing.check_model": check_model, "failure_log.fit": fit}
    public |= {"Fit": inspect.signature(fit).return_annotation}
    public |= {f"InputFile.{name}()": _returned_by(name) for name in ("table", "document")}
    yield from (f"hook {name}" for name in vars(hooks) if name.startswith("sojourn_"))
    for name, value in public.items():
        yield name
        # Only Sojourn makes the objects that its functions return.
        if name.startswith(("sojourn.", "failure_log.")):
            yield from _arguments(name, value)
        if inspect.isclass(value):
            yield from _members(name, value)


def _returned_by(method: str) -> type:
    return inspect.signature(getattr(sojourn.InputFile, method)).return_annotation


def _members(name: str, cls: type) -> Iterator[str]:
    own = [base for base in cls.__mro__ if base.__module__.startswith("sojourn")]
    for member in {member for base in own for member in (*vars(base), *inspect.get_annotations(base))}:
        if _UNSTABLE in (getattr(cls, member, None).__doc__ or ""):
            continue
        if not member.startswith("_") or member in _PROTOCOLS:
            yield f"{name}.{member}"
            yield from _arguments(f"{name}.{member}", getattr(cls, member, None))


def _arguments(name: str, value: object) -> Iterator[str]:
    own_class = inspect.isclass(value) and inspect.isfunction(value.__init__)
    if not inspect.isfunction(value) and not own_class:
        return
    arguments = inspect.signature(value).parameters.values()
    required = [a.name for a in arguments if a.default is a.empty and a.kind is not a.VAR_KEYWORD]
    # One line for all, so that a new required argument breaks it.
    yield f"{name} requires ({', '.join(required)})"
    for position, argument in enumerate(arguments):
        default = "" if argument.default is argument.empty else f"={_shown(argument.default)}"
        if argument.kind in (argument.POSITIONAL_ONLY, argument.POSITIONAL_OR_KEYWORD):
            yield f"{name} argument {position}: {argument.name}{default}"
        if argument.kind is not argument.POSITIONAL_ONLY:
            yield f"{name} keyword {argument.name}{default}"


def _shown(default: object) -> str:
    return "REQUIRED" if default is REQUIRED else repr(default)


def _commands(command, name: str) -> Iterator[str]:
    yield f"command {name}"
    arguments = [option for option in command.params if option.param_type_name == "argument"]
    yield from (f"command {name} argument {position}" for position in range(len(arguments)))
    for option in command.params:
        yield from (f"command {name} {flag}" for flag in option.opts if flag.startswith("-"))
        if isinstance(option.default, Enum):
            yield from (f"command {name} {option.opts[0]} {choice.value}" for choice in type(option.default))
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from _commands(subcommand, f"{name} {word}")


def _keys() -> Iterator[str]:
    sections = {
        "study": schema.StudyFile,
        "study optimize": schema.OptimizeSection,
        "study sensitivity": schema.SensitivitySection,
        "cluster tls": spec.Tls,
        "cluster listen": spec.Listen,
        "cluster jobs": spec.Jobs,
    } | {f"cluster {kind}": section for kind, section in spec._KINDS.items()}
    for name, section in sections.items():
        yield from (f"key {name} {field.alias or key}" for key, field in section.model_fields.items())


def _models() -> Iterator[str]:
    for name, signature in installed().models.items():
        yield from (f"model {name} output {output}" for output in signature.outputs)
        for parameter in signature.inputs.values():
            line = f"model {name} parameter {parameter.name}"
            yield line
            yield from (f"{line} choice {choice}" for choice in parameter.choices)
            if parameter.default is not REQUIRED:
                yield f"{line} default {parameter.default!r}"


if __name__ == "__main__":
    earlier = RELEASED.read_text(encoding="utf-8").splitlines() if RELEASED.exists() else []
    RELEASED.write_text("".join(f"{line}\n" for line in sorted({*earlier, *interface()})), encoding="utf-8")
