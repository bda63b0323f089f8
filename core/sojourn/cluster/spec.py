"""The schema of a cluster file, one class for each kind, and its reader (see docs/clusters.md)."""

import math
import os
import re
import shlex
import sys
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator

from sojourn.errors import InputError, unknown
from sojourn.files import InputFile
from sojourn.paths import user_path
from sojourn.study.reading.location import Location
from sojourn.study.reading.validation import Section, validated
from sojourn.units import convert

LOOPBACK = "127.0.0.1"
_MAX_HOSTS = 256
_ADDRESS = re.compile(r"\w+://.*|(\[[\w:]+\]|[\w.-]+):\d+")


def _matching(pattern: str, wanted: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(f"must be {wanted}")
        return text

    return AfterValidator(check)


def _seconds(value: Any) -> float:
    try:
        if (seconds := convert(value, "time", "s")) > 0:
            return seconds
    except InputError:
        pass
    raise ValueError("must be a time above 0, such as '10 min'")


def _walltime(value: Any) -> float:
    if parts := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", str(value)):
        days, hours, minutes, seconds = (int(part or 0) for part in parts.groups())
        return _seconds(((days * 24 + hours) * 60 + minutes) * 60 + seconds)
    # Queues disagree on what 30 and 1:30 mean.
    if re.fullmatch(r"[\d.:\s]*", str(value)) or math.isinf(_seconds(value)):
        raise ValueError("must be a time with its unit, such as '2 h', or HH:MM:SS")
    return _seconds(value)


def _address(text: str) -> str:
    try:
        parts = urlsplit(text if "://" in text else f"tcp://{text}")
        if parts.scheme in ("tcp", "tls") and parts.hostname and parts.port and not parts.path.strip("/"):
            return text.rstrip("/")
    except ValueError:
        pass
    raise ValueError("must be an address such as tcp://host:8786 or tls://host:8786")


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


Count = Annotated[int, Field(strict=True, ge=1, le=100_000)]
Port = Annotated[int, Field(strict=True, ge=0, le=65_535)]
Seconds = Annotated[float, BeforeValidator(_seconds)]
# These reach job scripts and command lines, where a space, a quote or a new line would be syntax.
Word = Annotated[
    str,
    BeforeValidator(_as_text),
    _matching(r"[\w@:/.,=+\[\]][\w@:/.,=+\[\]-]*", "one word of letters, digits and @:/.,=+-"),
]
Line = Annotated[str, _matching(r"[^\x00-\x1f\x7f]+", "one line of text")]
Lines = Annotated[list[Line], BeforeValidator(_as_list)]
Memory = Annotated[
    str,
    BeforeValidator(_as_text),
    _matching(r"(?i)(?=.*[1-9])\d+(\.\d+)? ?[MGT]i?B?", "an amount of memory, such as '16 GB'"),
]


class Tls(Section):
    ca_file: Line
    cert: Line
    key: Line | None = None


def _switch_or_files(value: Any) -> Any:
    if isinstance(value, Mapping):
        return Tls.model_validate(value)
    if value is not None and not isinstance(value, bool):
        raise ValueError("must be true, false, or a mapping with ca_file, cert and key")
    return value


class Spec(Section):
    """What all kinds of cluster share. `wait` is how long to go on without any worker."""

    kind: str
    wait: Seconds = 120.0
    tls: Annotated[Tls | bool | None, BeforeValidator(_switch_or_files)] = None

    @property
    def slots(self) -> int:
        """How many tasks are expected to run at once."""
        return 1


class Running(Spec):
    kind: Literal["scheduler"] = "scheduler"
    address: Annotated[str, AfterValidator(_address)]
    wait: Seconds = 600.0


class Local(Spec):
    kind: Literal["local"] = "local"
    workers: Count = 2
    threads: Count = 1

    @property
    def slots(self) -> int:
        return self.workers * self.threads


class Listen(Section):
    """Where workers on other machines reach this one."""

    host: Word | None = None
    interface: Word | None = None
    port: Port = 0


class Remote(Spec):
    listen: Listen = Listen()
    python: Line | None = None

    @property
    def shell_python(self) -> str:
        """The workers' Python as one word of a shell. A leading `~/` is the home folder there."""
        python = self.python or sys.executable
        return f"~/{shlex.quote(python[2:])}" if python.startswith("~/") else shlex.quote(python)


class Ssh(Remote):
    hosts: Annotated[list[Word], BeforeValidator(_as_list), Field(min_length=1, max_length=_MAX_HOSTS)]
    threads: Count = 1
    user: Word | None = None
    port: Port | None = None
    identity_file: Line | None = None
    options: Lines = Field(default_factory=list)

    @property
    def slots(self) -> int:
        return len(self.hosts) * self.threads


class Jobs(Section):
    min: int = Field(1, strict=True, ge=0)
    max: Count

    @field_validator("max")
    @classmethod
    def _not_below_min(cls, most: int, info: ValidationInfo) -> int:
        if most < info.data.get("min", 0):
            raise ValueError("must be at least min")
        return most


def _job_range(value: Any) -> Any:
    if isinstance(value, Mapping):
        return value
    if type(value) is not int or value < 1:
        raise ValueError("must be a whole number from 1, or a range such as {min: 1, max: 10}")
    return {"min": value, "max": value}


class Queue(Remote):
    cores: Count
    memory: Memory
    jobs: Annotated[Jobs, BeforeValidator(_job_range)] = Jobs(min=1, max=1)
    walltime: Annotated[float, BeforeValidator(_walltime)] = 3600.0
    queue: Word | None = None
    account: Word | None = None
    resources: Word | None = None
    log_directory: Line | None = None
    directives: Lines = Field(default_factory=list)
    prologue: Lines = Field(default_factory=list)
    wait: Seconds = 3600.0

    @property
    def slots(self) -> int:
        return self.jobs.max * self.cores


_KINDS: dict[str, type[Spec]] = {"local": Local, "scheduler": Running, "ssh": Ssh}
_KINDS |= dict.fromkeys(("slurm", "pbs", "sge", "lsf"), Queue)


def read_spec(cluster: str | PathLike[str]) -> Spec:
    """The cluster that a file or an address describes."""
    if isinstance(cluster, str) and _ADDRESS.fullmatch(cluster) and not Path(cluster).exists():
        data: Any = {"kind": "scheduler", "address": cluster}
        return validated(Running, data, Location())
    if not (path := user_path(cluster)).exists():
        raise InputError(
            f"there is no cluster file {path}; give a file, or an address such as tcp://host:8786"
        )
    document = InputFile(path).document()
    data, location = document.data, Location(path, document.line)
    if not isinstance(data, dict):
        raise location.error("a cluster file is a mapping of keys to values, such as 'kind: local'")
    kind = data.get("kind", "scheduler" if "address" in data else "local")
    if not isinstance(kind, str) or kind not in _KINDS:
        raise (location / "kind").error(unknown("kind", kind, _KINDS))
    for key in data:
        owners = [name for name, section in _KINDS.items() if key in section.model_fields]
        if owners and kind not in owners:
            raise (location / key).error(
                f"is a key of the kind {' or '.join(owners)}, but the kind here is {kind}"
            )
    spec = validated(_KINDS[kind], data, location)
    _check_consistency(spec, location)
    return _with_absolute_paths(spec, location)


def _check_consistency(spec: Spec, location: Location) -> None:
    # Every slot is a process, so a typing error could bring the machine down.
    most = max(16, 4 * (os.cpu_count() or 1))
    if isinstance(spec, Local) and spec.slots > most:
        where = location / ("workers" if spec.workers >= spec.threads else "threads")
        raise where.error(
            f"workers times threads must be at most {most} on this machine, but is {spec.slots}"
        )
    if isinstance(spec, Remote) and spec.listen.host and spec.listen.interface:
        raise (location / "listen").error("give a host or an interface, but not both")
    if isinstance(spec, Running) and spec.tls and spec.address.startswith("tcp://"):
        raise (location / "address").error("must start with tls:// when tls is given")
    if isinstance(spec, Running) and spec.tls is False and spec.address.startswith("tls://"):
        raise (location / "address").error("must start with tcp:// when tls is false")
    if isinstance(spec, Queue) and spec.resources and spec.kind not in ("pbs", "sge"):
        raise (location / "resources").error(f"is for pbs and sge; with {spec.kind}, use directives")


def _with_absolute_paths(spec: Spec, location: Location) -> Spec:
    def absolute(text: str) -> Path:
        return user_path(text, location.folder).absolute()

    def existing_file(text: str, where: Location) -> str:
        if not absolute(text).is_file():
            raise where.error(f"there is no file {absolute(text)}")
        return str(absolute(text))

    changes: dict[str, Any] = {}
    if isinstance(spec.tls, Tls):
        changes["tls"] = Tls(
            **{key: existing_file(text, location / "tls" / key) for key, text in spec.tls if text}
        )
    if isinstance(spec, Ssh) and spec.identity_file:
        changes["identity_file"] = existing_file(spec.identity_file, location / "identity_file")
    if isinstance(spec, Queue) and spec.log_directory:
        changes["log_directory"] = folder = str(absolute(spec.log_directory))
        if not re.fullmatch(r"[\w@/.,=+-]+", folder):
            raise (location / "log_directory").error(
                f"queues take no spaces or special characters in a path such as {folder!r}"
            )
    return spec.model_copy(update=changes)
