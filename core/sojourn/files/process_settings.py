"""The two settings of the whole process that reading a file changes, and then restores.

Python offers no way to set either for one call.
"""

import csv
import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from sojourn.files import limits

_csv_limit_lock = threading.Lock()


@contextmanager
def garbage_collection_paused() -> Iterator[None]:
    """Parsers make many containers and no cycles, so the collector would scan them repeatedly in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def long_csv_fields_allowed() -> Iterator[None]:
    """Raise the `csv` module's limit of 128 kB a field, which a task's list of predecessors may pass."""
    # Without the lock, one thread could restore the limit while another is still parsing.
    with _csv_limit_lock:
        previous = csv.field_size_limit(max(csv.field_size_limit(), limits.MAX_BYTES))
        try:
            yield
        finally:
            csv.field_size_limit(previous)
