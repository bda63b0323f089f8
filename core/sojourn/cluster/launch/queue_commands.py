"""Runs a queue's own commands: to submit a job, to see which jobs have ended, and to cancel them."""

import logging
import os
import re
import shlex
import shutil
import subprocess
import threading
import time
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from sojourn.cluster.launch.job_credentials import VARIABLE
from sojourn.cluster.launch.job_script import JobTemplate
from sojourn.errors import InputError

# The pauses between tries.
_SUBMIT_PAUSES = (1, 2, 4, 8, 16)
_CANCEL_PAUSES = (1, 2)
_COMMAND_SECONDS = 120
# When the run is stopping, a command gets this much longer: a job can be cancelled only by its id.
_STOPPING_SECONDS = 15

# No queue tells a passing fault from a refusal by its exit code. A message that is neither is retried.
_PASSING_FAULT = re.compile(
    r"timed? ?out|temporar|try again|connect|contact|not respond|communicat|is down|unable to send", re.I
)
_REFUSAL = re.compile(
    r"invalid|illegal|unknown|unrecognized|no such|bad |denied|unauthorized|not permitted|violates|exceed"
    r"|not available|can ?not be satisfied",
    re.I,
)
_JOB_FORGOTTEN = re.compile(r"invalid job id|unknown job|job has finished|is not found", re.I)
_log = logging.getLogger("sojourn")


@dataclass(frozen=True)
class _Dialect:
    """What dask-jobqueue does not know of a queue's commands.

    Attributes
    ----------
    status
        Lists jobs, one a line and the id first. `{ids}` is their ids as words, and `{id_list}` with commas.
    ended
        Matches a line of that list whose job has ended.
    cancel_by_name
        The arguments that cancel the user's jobs of a `{name}`.
    """

    status: str
    ended: str | None = None
    cancel_by_name: str | None = None


_DIALECTS = {
    "slurm": _Dialect("squeue --noheader --format=%i --jobs={id_list}", cancel_by_name="--name={name}"),
    "pbs": _Dialect("qstat {ids}", ended=r"(\S+\s+){4}[CF]\s"),
    "sge": _Dialect("qstat", cancel_by_name="{name}"),
    "lsf": _Dialect("bjobs {ids}", ended=r"(\S+\s+){2}(DONE|EXIT)\s", cancel_by_name="-J {name} 0"),
}


class SubmitError(Exception):
    """The queue has not taken a job. The message is the queue's own."""


@dataclass(frozen=True)
class _Answer:
    ok: bool
    output: str
    message: str


class QueueCommands:
    """The commands of one run. Once `stopping` is set, no submission is tried again."""

    def __init__(self, kind: str, template: JobTemplate, stopping: threading.Event) -> None:
        self._kind, self._template, self._stopping = kind, template, stopping
        self._dialect = _DIALECTS[kind]
        example = template.example()
        self._submit, self._cancel = shlex.split(example.submit_command), shlex.split(example.cancel_command)
        self.submit_name = self._submit[0]
        if not shutil.which(self.submit_name):
            raise InputError(f"the kind {kind} needs {self.submit_name}; run where jobs are submitted")
        self._may_have_unknown_jobs = False

    def submit(self, job: Any) -> str:
        """Submit a job of the template, and return its id."""
        for pause in (*_SUBMIT_PAUSES, None):
            answer = self._submit_once(job)
            if answer.ok and (found := re.search(job.job_id_regexp, answer.output)):
                return found["job_id"]
            if _REFUSAL.search(answer.message) and not _PASSING_FAULT.search(answer.message):
                break
            # The queue may have taken the job, and only its answer be lost.
            self._may_have_unknown_jobs = True
            if answer.ok:
                raise SubmitError(f"its answer has no job id: {answer.message}")
            if pause is None:
                raise SubmitError(f"{answer.message} (tried {len(_SUBMIT_PAUSES) + 1} times)")
            if self._stopping.wait(pause):
                break
        raise SubmitError(answer.message)

    def ended(self, job_ids: Collection[str]) -> set[str]:
        """Those of the jobs that have left the queue. If it does not answer, none."""
        command = self._dialect.status.format(ids=" ".join(job_ids), id_list=",".join(job_ids))
        answer = self._run(command.split(), seconds=_STOPPING_SECONDS)
        if not answer.ok and not _JOB_FORGOTTEN.search(answer.message):
            return set()
        live = set()
        for line in map(str.strip, answer.output.splitlines()):
            has_ended = self._dialect.ended and re.match(self._dialect.ended, line)
            if not has_ended and (found := re.match(r"\d+", line)):
                live.add(found[0])
        return set(job_ids) - live

    def cancel(self, job_ids: Collection[str]) -> None:
        remaining = list(job_ids)
        while remaining:
            if not self._cancel_jobs([remaining[0]]):
                command = shlex.join([*self._cancel, *remaining])
                _log.warning("The queue does not answer, so jobs may be left. Cancel them with: %s", command)
                return
            del remaining[0]

    def cancel_unknown_jobs(self) -> None:
        """Cancel the jobs that the queue may have taken without telling their ids."""
        name, arguments = self._template.unique_name, self._dialect.cancel_by_name
        if self._may_have_unknown_jobs and name and arguments:
            self._run([*self._cancel, *arguments.format(name=name).split()])

    def _cancel_jobs(self, arguments: list[str]) -> bool:
        """Return whether the queue has answered. It may well answer that the job has ended already."""
        for pause in (0, *_CANCEL_PAUSES):
            time.sleep(pause)
            answer = self._run([*self._cancel, *arguments])
            if answer.ok or not _PASSING_FAULT.search(answer.message):
                return True
        return False

    def _submit_once(self, job: Any) -> _Answer:
        environment = self._submit_environment(job.job_header)
        with job.job_file() as script:
            if not getattr(job, "use_stdin", False):
                return self._run([*self._submit, script], environment=environment)
            with Path(script).open("rb") as stream:
                return self._run(self._submit, environment=environment, stdin=stream)

    def _submit_environment(self, header: str) -> dict[str, str]:
        secret = self._template.credentials.environment
        environment = {**os.environ, **secret}
        if secret and self._kind == "slurm":
            # Where only some variables are exported, add ours by its name. The variable overrides the header.
            in_header = re.findall(r"(?m)^#SBATCH.*\s--export[= ]\s*(\S+)", header)
            exported = (os.environ.get("SBATCH_EXPORT") or ["ALL", *in_header][-1]).strip("'\"")
            if exported.upper() in ("NONE", "NIL"):
                environment["SBATCH_EXPORT"] = VARIABLE
            elif "ALL" not in exported.upper().split(","):
                environment["SBATCH_EXPORT"] = f"{exported},{VARIABLE}"
        return environment

    def _run(
        self,
        command: list[str],
        seconds: float = _COMMAND_SECONDS,
        environment: dict[str, str] | None = None,
        stdin: IO[bytes] | None = None,
    ) -> _Answer:
        try:
            process = subprocess.Popen(
                command,
                stdin=stdin or subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=environment,
                text=True,
                errors="replace",
                # Ctrl-C must not cut a submission short, or its job would have no known id.
                start_new_session=True,
            )
        except OSError as error:
            return _Answer(False, "", str(error))
        deadline = time.monotonic() + seconds
        with process:
            while time.monotonic() < deadline:
                try:
                    output, errors = process.communicate(timeout=1)
                except subprocess.TimeoutExpired:
                    if self._stopping.is_set():
                        deadline = min(deadline, time.monotonic() + _STOPPING_SECONDS)
                else:
                    message = " ".join((errors or output).split()) or f"exit code {process.returncode}"
                    return _Answer(process.returncode == 0, output, message)
            process.kill()
        return _Answer(False, "", f"{command[0]} timed out")
