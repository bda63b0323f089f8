"""Lets one run at a time write a folder. No lock outlives the process that holds it."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLease, Timeout

from sojourn.errors import InputError

_NO_FILE_LOCKS = {errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP}
_LEASE_SECONDS, _HEARTBEAT_SECONDS = 30.0, 1.0


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder if need be, and hold its lock."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = _acquire(folder)
    except Timeout:
        raise InputError(f"another run is using {folder}; wait for it, or choose another folder") from None
    except OSError as error:
        raise InputError(f"cannot keep the result in {folder}: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def _acquire(folder: Path) -> BaseFileLock:
    lock = FileLock(folder / ".lock", fallback_to_soft=False)
    try:
        lock.acquire(timeout=0)
    except OSError as error:
        if error.errno not in _NO_FILE_LOCKS:
            raise
        return _acquire_lease(folder / ".lease")
    return lock


def _acquire_lease(file: Path) -> BaseFileLock:
    """For a file system with no locks, as some NFS mounts are: a file that its holder keeps touching.

    That of a dead process is taken over at once on the same host. From another host it must first be
    seen to lie untouched.
    """
    lease = SoftFileLease(file, lease_duration=_LEASE_SECONDS, heartbeat_interval=_HEARTBEAT_SECONDS)
    first_seen = _last_touched(file)

    def holder_lives() -> bool:
        return _last_touched(file) not in (first_seen, None)

    lease.acquire(timeout=2 * _LEASE_SECONDS, cancel_check=holder_lives)
    return lease


def _last_touched(file: Path) -> int | None:
    try:
        return file.stat().st_mtime_ns
    except FileNotFoundError:
        return None
