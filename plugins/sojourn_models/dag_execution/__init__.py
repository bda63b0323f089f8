"""Task graphs on a fixed number of processors."""

import sojourn
from sojourn_models.dag_execution.model import DagExecution

__all__ = ["sojourn_models"]


@sojourn.hookimpl
def sojourn_models() -> list[sojourn.Model]:
    return [DagExecution()]
