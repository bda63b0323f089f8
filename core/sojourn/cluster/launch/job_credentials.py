"""Hands a run's credentials to the jobs of a queue, by ways that no other user can read.

SLURM and LSF copy the submitting command's environment to the job, and show it only to the owner and
the administrators. That needs no shared disk. PBS (`qstat -f`) and SGE (`qstat -j`) show a job's
variables to every user, so there only a file on a shared disk will do. SLURM and LSF get a file too,
since a site may clear the environment.

The job script has just the credentials' digest and the files' paths. A job takes only what matches
the digest, so neither a variable of another run nor a file that somebody has replaced is used.
"""

import base64
import hashlib
import json
import os
import re
import secrets
import shlex
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path

from sojourn.cluster.launch.credentials import WorkerTls, is_pem_text
from sojourn.errors import InputError
from sojourn.paths import user_path

VARIABLE = "SOJOURN_JOB_CREDENTIALS"
_KINDS_WITH_PRIVATE_ENVIRONMENT = ("slurm", "lsf")
_FILE_PREFIX = ".sojourn-tls-"
_FILE_NAME = re.compile(re.escape(_FILE_PREFIX) + r"(?P<host>.+)-(?P<pid>\d{1,9})-[0-9a-f]{8}")
# A live run touches its files, so another machine can tell those of a killed run by their age.
_TOUCH_SECONDS = 600
_ABANDONED_SECONDS = 24 * 3600
_LAST_RESORT = "or set `tls: false`, which lets anyone on the network run code as you"


class JobCredentials:
    """What the jobs of one run need for TLS. Nothing is written before `write_files`.

    Attributes
    ----------
    environment
        Variables for the command that submits a job.
    """

    def __init__(self, kind: str, tls: WorkerTls, shared_folder: str | None) -> None:
        self._kind, self._tls = kind, tls
        self._secret = b""
        self._files: list[Path] = []
        self._last_touch = time.monotonic()
        self.environment: dict[str, str] = {}
        if tls is None or not any(map(is_pem_text, tls.values())):
            return
        self._secret = json.dumps(tls).encode()
        if kind in _KINDS_WITH_PRIVATE_ENVIRONMENT:
            self.environment = {VARIABLE: base64.b64encode(self._secret).decode()}
        if shared_folder:
            folders = [user_path(os.path.expandvars(shared_folder)).absolute()]
        elif self.environment:
            folders = [Path.home()]
        else:
            # Some sites' nodes mount only the home folders, and others only the working ones.
            folders = list(dict.fromkeys([Path.home(), Path.cwd()]))
        name = f"{_FILE_PREFIX}{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(4)}"
        self._files = [folder / name for folder in folders]

    @property
    def job_arguments(self) -> str:
        """The options of job_main.py, as shell words. None of them is secret."""
        words = []
        if self._secret:
            words += ["--credentials", _digest(self._secret)]
            for file in self._files:
                words += ["--credentials-file", str(file)]
        elif self._tls:
            for part in ("ca_file", "cert", "key"):
                if path := self._tls[part]:
                    words += [f"--tls-{part.replace('_', '-')}", path]
        return shlex.join(words)

    @property
    def suggested_fix(self) -> str:
        """What to add to an error about jobs that do not join: sentences, or nothing."""
        if not self._secret:
            return ""
        folders = " or ".join(str(file.parent) for file in self._files)
        if self.environment:
            in_file = f", or a file in {folders}" if folders else ""
            return (
                f" A job takes its TLS credentials from its environment{in_file}. If the site keeps them "
                f"from it, there is no private way to hand them over: {self._remedy()}."
            )
        return (
            f" A job reads its TLS credentials from a file in {folders}. If the nodes do not share that, "
            f"{self._kind.upper()} has no private way to hand them over: {self._remedy()}."
        )

    def with_stand_ins(self, script: str) -> str:
        """A job script without what differs from run to run."""
        for file in self._files:
            script = script.replace(file.name, f"{_FILE_PREFIX}RUN")
        return script.replace(_digest(self._secret), "DIGEST")

    def write_files(self) -> None:
        """Write the files, and remove those that killed runs have left beside them."""
        failures = []
        for file in list(self._files):
            _remove_abandoned_files(file.parent)
            try:
                _write_private(file, self._secret)
            except OSError as error:
                failures.append(f"{file.parent}: {error.strerror or error}")
                self._files.remove(file)
        if self._secret and not self._files and not self.environment:
            raise InputError(
                f"{self._kind.upper()} has no private way to hand TLS credentials to a job but a file, and "
                f"none can be written ({'; '.join(failures)}): {self._remedy()}"
            )

    def touch_files(self) -> None:
        if time.monotonic() - self._last_touch > _TOUCH_SECONDS:
            self._last_touch = time.monotonic()
            for file in self._files:
                with suppress(OSError):
                    os.utime(file)

    def remove_files(self) -> None:
        for file in self._files:
            with suppress(OSError):
                file.unlink()

    def _remedy(self) -> str:
        setting = f"jobqueue.{self._kind}.shared-temp-directory"
        return f"name a shared folder as {setting} in Dask's configuration, {_LAST_RESORT}"


def receive(digest: str, files: list[str]) -> WorkerTls:
    """Within a job, the credentials that have this digest. Exits if there are none."""
    candidates = []
    with suppress(ValueError):
        # The model's processes need not inherit it.
        candidates.append(base64.b64decode(os.environ.pop(VARIABLE, "")))
    for file in files:
        with suppress(OSError):
            candidates.append(Path(file).read_bytes())
    for secret in candidates:
        if _digest(secret) == digest:
            return dict(json.loads(secret))
    places = " or ".join(files) or "a file"
    sys.exit(
        f"This job finds its TLS credentials neither in its environment nor in {places}. "
        "Either the run has ended, or the queue has no private way to hand them to this node. "
        f"Name a shared folder as shared-temp-directory in Dask's jobqueue configuration, {_LAST_RESORT}."
    )


def _digest(secret: bytes) -> str:
    return hashlib.sha256(secret).hexdigest()[:32]


def _write_private(file: Path, content: bytes) -> None:
    descriptor = os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    try:
        with os.fdopen(descriptor, "wb") as stream:
            # Some mounts ignore a file's mode.
            if os.fstat(descriptor).st_mode & 0o077:
                raise PermissionError("other users could read it")
            stream.write(content)
    except OSError:
        file.unlink()
        raise


def _remove_abandoned_files(folder: Path) -> None:
    with suppress(OSError):
        for file in folder.glob(f"{_FILE_PREFIX}*"):
            with suppress(OSError):
                if _is_abandoned(file):
                    file.unlink()


def _is_abandoned(file: Path) -> bool:
    name, status = _FILE_NAME.fullmatch(file.name), file.lstat()
    if not name or status.st_uid != os.getuid():
        return False
    if name["host"] == socket.gethostname():
        try:
            # Signal 0 only asks whether the user has such a process.
            os.kill(int(name["pid"]), 0)
        except OSError:
            return True
    return time.time() - status.st_mtime > _ABANDONED_SECONDS
