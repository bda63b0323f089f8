"""From a file, a folder, a mapping or a networkx graph to a `TaskGraph`.

A file goes to the first reader of the kind "graph" that recognizes it. Plugins' readers come first, and
then the built-in ones, which the package above lists.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from sojourn import InputError, InputFile, Reader, Table, readers
from sojourn_models.dag_execution.graph import TaskGraph
from sojourn_models.dag_execution.readers import task_lists, wfformat
from sojourn_models.dag_execution.readers.sources import CachedFile
from sojourn_models.dag_execution.readers.workflow import Workflow


def load_graph(source: Any, time_unit: str) -> TaskGraph:
    if isinstance(source, InputFile):
        try:
            return _workflow(_read_file(CachedFile(source)), time_unit).graph(time_unit, source.path)
        except InputError as error:
            error.file = error.file or source.path
            raise
    if hasattr(source, "is_directed"):
        return task_lists.read_networkx(source).graph(time_unit)
    if isinstance(source, Mapping):
        return _workflow(source, time_unit).graph(time_unit)
    raise InputError(f"expected a file, {task_lists.EXAMPLE} or a networkx DiGraph, but got {source!r:.60}")


def _read_file(file: InputFile) -> Mapping[str, Any] | Table:
    for reader in readers("graph"):
        recognized = False
        # What one reader cannot look at, such as a folder or a workbook, may be another's.
        with _blaming(reader), suppress(InputError):
            recognized = reader.recognizes(file)
        if recognized:
            with _blaming(reader):
                data = reader.read(file)
            if not isinstance(data, Table | Workflow) and not (isinstance(data, Mapping) and "tasks" in data):
                raise InputError(f"the reader {reader.name!r} must return a table or {task_lists.EXAMPLE}")
            return data
    raise InputError(
        "this folder has neither dbt's run_results.json and manifest.json, nor Ninja's .ninja_log and "
        "build.ninja; name a file in it"
    )


@contextmanager
def _blaming(reader: Reader) -> Iterator[None]:
    """Name the reader in an error that it did not mean to raise."""
    try:
        yield
    except (InputError, Warning):
        raise
    except Exception as error:
        raise InputError(f"the reader {reader.name!r} failed: {type(error).__name__}: {error}") from error


def _workflow(data: Mapping[str, Any] | Table, time_unit: str) -> Workflow:
    if isinstance(data, Workflow):
        return data
    if isinstance(data, Table):
        return task_lists.from_table(data, time_unit)
    if wfformat.is_instance(data):
        return wfformat.from_data(data, lambda *keys: None)
    return task_lists.from_data(data, lambda *keys: None)
