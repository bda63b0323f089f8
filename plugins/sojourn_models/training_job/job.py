"""A job and its fleet, in the terms that all solvers share."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sojourn import Batch
from sojourn_models.numerics.arrays import Array


class JobParameters(NamedTuple):
    """Each field is an array over the points of a batch, or for a kernel one point's float.

    Attributes
    ----------
    machines
        The whole fleet.
    full_size, min_size
        The most and the fewest machines that the job runs on, in whole replicas.
    interruption_rate, software_rate
        Interruptions for each machine in the job: all of them, and those that no failure causes.
    delay
        Until a checkpoint is durable; 0 without rollback.
    recovery_time, restart_time
        The pause after an interruption, which includes detection, and the pause to grow.
    """

    machines: Any
    job_machines: Any
    replica_size: Any
    full_size: Any
    min_size: Any
    devices: Any
    failure_rate: Any
    repair_rate: Any
    burst: Any
    standby_factor: Any
    interruption_rate: Any
    software_rate: Any
    interval: Any
    checkpoint_time: Any
    delay: Any
    recovery_time: Any
    restart_time: Any
    slowdown: Any
    rollback: bool

    @classmethod
    def from_batch(cls, batch: Batch) -> "JobParameters":
        """A parameter that no requested output needs may be absent, and is NaN here."""

        def given(name: str, otherwise: Any = np.nan) -> Array:
            if name not in batch:
                return np.broadcast_to(otherwise, len(batch))
            return np.asarray(batch[name], float)

        job_machines = full_size = given("job_machines")
        replica_size = given("replica_size", job_machines)
        if "replica_size" in batch:
            full_size = job_machines // replica_size * replica_size
        rollback = "rollback" not in batch or batch.setting("rollback")
        incident_size = given("incident_size")
        if "log" in batch:
            # Any other than the log's that exceeds the burst is refused.
            incident_size = np.minimum(incident_size, given("burst"))
        return cls(
            machines=job_machines + given("spares"),
            job_machines=job_machines,
            replica_size=replica_size,
            full_size=full_size,
            min_size=given("min_replicas") * replica_size,
            devices=given("devices"),
            failure_rate=given("failure_rate"),
            repair_rate=given("repair_rate"),
            burst=given("burst"),
            standby_factor=given("standby_factor"),
            interruption_rate=given("failure_rate") / incident_size + given("interrupt_rate"),
            software_rate=given("interrupt_rate"),
            # It is left out only where it does not matter.
            interval=given("checkpoint_interval", 1.0),
            checkpoint_time=given("checkpoint_time"),
            delay=given("checkpoint_delay") * rollback,
            recovery_time=given("detect_time") + given("restart_time"),
            restart_time=given("restart_time"),
            slowdown=given("slowdown"),
            rollback=bool(rollback),
        )

    def at(self, point: int) -> "JobParameters":
        numbers: dict[str, Any] = {name: float(getattr(self, name)[point]) for name in self._fields[:-1]}
        return self._replace(**numbers)

    def as_arrays(self) -> "JobParameters":
        """One point's job as a batch of one."""
        numbers: dict[str, Any] = {name: np.array([getattr(self, name)]) for name in self._fields[:-1]}
        return self._replace(**numbers)

    @property
    def is_elastic(self) -> Any:
        """Whether it ever changes its size."""
        return (self.min_size < self.full_size) & (self.failure_rate > 0)

    def never_has(self, measure: str) -> bool:
        """Whether this measure of one point is 0 whatever happens."""
        causes = {
            "share_slowed": self.slowdown,
            "share_shrunk": self.is_elastic or self.full_size < self.job_machines,
            "share_saving": self.checkpoint_time,
            "share_lost": self.rollback or self.checkpoint_time,
            "share_restarting": self.recovery_time,
            "share_waiting": self.failure_rate,
            "mean_failed": self.failure_rate,
        }
        return not causes.get(measure, True)


Estimates = Mapping[str, tuple[float, float]]
"""Each of `declaration.MEASURES` at one point, and its standard error."""


class UnsolvedError(Exception):
    """One point has no answer, for the reason in the message."""
