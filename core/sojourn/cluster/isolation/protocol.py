"""The messages between the runner, a supervisor and its child.

A request is a packed job, or None for the same job again, and a pickled task. A reply is one of the
kinds below, and a body.
"""

import pickle
from typing import TYPE_CHECKING, Any

from sojourn.errors import InputError
from sojourn.version import __version__

if TYPE_CHECKING:
    from sojourn.sweep.job import Job

Reply = tuple[str, Any]
"""A kind and its body. They are of built-in types, so that a scheduler needs no Sojourn to pass them on."""

# From the child, while it works. They have no body.
CLOCK_RUNNING = "clock running"
CLOCK_PAUSED = "clock paused"

# From the child, at the end.
SOLVED = "solved"  # the pickled outcome
LOAD_FAILED = "load failed"  # why the job or the task could not be loaded

# From the supervisor.
CRASHED = "crashed"  # the signal or the exit code, as text
TIMED_OUT = "timed out"
CANCELLED = "cancelled"

# On a Dask cluster.
JOB_NOT_LOADED = "job not loaded"  # the worker's address and id
WORKER_DIED = "worker died"


def pack_job(job: "Job") -> bytes:
    return pickle.dumps((_versions(job), job.dumps()))


def unpack_job(packed: bytes) -> "Job":
    from sojourn.sweep.job import Job

    expected, payload = pickle.loads(packed)
    job = Job.loads(payload)
    # A new child imports from disk, so it may see an upgrade that was made after its worker was checked.
    if (found := _versions(job)) != expected:
        raise InputError(f"it has {found}, but the study began with {expected}")
    return job


def _versions(job: "Job") -> str:
    models = (f"version {m.model.version} of {m.name}" for m in job.grid.signature.members.values())
    return f"Sojourn {__version__} with {' and '.join(models)}"
