"""Stand-ins for `ssh` and the queues' commands, which run everything on this machine."""

import os
import signal
from contextlib import suppress

import psutil

# A job's id is that of its process group. Each line of NAME.faults makes one call fail with that message.
_START = """#!/usr/bin/env bash
cd {folder}
name=$(basename "$0")
echo "$*" >>"$name.calls"
if [ -s "$name.faults" ]; then
    head -n 1 "$name.faults" >&2
    sed -i 1d "$name.faults"
    exit {fault_code}
fi
runs() {{ [ -e "$1.job" ] && [ ! -e "$1.ended" ]; }}
"""
_SUBMIT = """
script=$(mktemp -p . XXXXXX.sh)
cat "$@" >"$script"
env >"$script.env"
set -m
(env {environment} bash "$script"; touch "$BASHPID.ended") >"$script.log" 2>&1 </dev/null &
touch "$!.job"
if rm lose_answer 2>/dev/null; then echo "Socket timed out on send/recv operation" >&2; exit 1; fi
echo "{answer}"
"""
_STATUS = (
    'for job in *.job; do id=${{job%.job}}; if runs "$id"; then echo "{live}"; else echo "{ended}"; fi; done'
)
_CANCEL = """
[[ $1 = --name=* ]] && set -- $(basename -s .job *.job)
for id; do if runs "$id"; then kill -KILL -- "-$id"; touch "$id.ended"; fi; done
"""
_SSH = 'exec bash -c "${@: -1}"'
# For each queue: its three commands, the answer to a submission, and the lines for a live and an ended job.
_QUEUES = {
    "slurm": ("sbatch squeue scancel", "Submitted batch job $!", "$id", ""),
    "pbs": ("qsub qstat qdel", "$!.head", "$id.head sojourn me 0 R main", "$id.head sojourn me 0 C main"),
    "sge": ("qsub qstat qdel", "Your job $! has been submitted", "  $id 0.5 sojourn me r", ""),
    "lsf": ("bsub bjobs bkill", "Job <$!> is submitted", "$id me RUN main", "$id me EXIT main"),
}


class StandIns:
    def __init__(self, sandbox):
        self._sandbox = sandbox
        self.folder = sandbox.folder / "bin"

    def install(self, name, body, fault_code=1):
        start = _START.format(folder=self.folder, fault_code=fault_code)
        self._sandbox.write(f"bin/{name}", start + body).chmod(0o755)

    def ssh(self, body=_SSH, **keys):
        """Install `ssh`, and return a cluster file for it."""
        self.install("ssh", body, fault_code=255)
        return self._cluster_file({"kind": "ssh", "hosts": ["node"]} | keys)

    def queue(self, kind, exports=None, **keys):
        """Install a queue's commands, and return a cluster file for it."""
        names, answer, live, ended = _QUEUES[kind]
        submit, status, cancel = names.split()
        if exports is None:
            exports = kind in ("slurm", "lsf")
        environment = "" if exports else f"-i PROBE_LOG={self._sandbox.log} HOME={self._sandbox.home}"
        self.install(submit, _SUBMIT.format(environment=environment, answer=answer))
        self.install(status, _STATUS.format(live=live, ended=ended))
        self.install(cancel, _CANCEL)
        return self._cluster_file({"kind": kind, "cores": 1, "memory": "1 GB"} | keys)

    def fail(self, name, *messages):
        (self.folder / f"{name}.faults").write_text("".join(f"{message}\n" for message in messages))

    def calls(self, name):
        file = self.folder / f"{name}.calls"
        return file.read_text().splitlines() if file.exists() else []

    def texts(self, pattern):
        return [file.read_text() for file in self.folder.glob(pattern)]

    def live_jobs(self):
        return [int(job.stem) for job in self.folder.glob("*.job") if not job.with_suffix(".ended").exists()]

    def job_processes(self):
        return [
            process for job in self.live_jobs() for process in psutil.Process(job).children(recursive=True)
        ]

    def close(self):
        for job in self.live_jobs():
            with suppress(ProcessLookupError):
                os.killpg(job, signal.SIGKILL)

    def _cluster_file(self, keys):
        return self._sandbox.write("cluster.yaml", {"listen": {"host": "127.0.0.1"}, "wait": "2 min"} | keys)
