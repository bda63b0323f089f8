"""Streams and batches of tasks on reliable machines, after Khoroshevsky and Pavsky."""

import sojourn
from sojourn_models.task_flow.model import TaskFlow


@sojourn.hookimpl
def sojourn_models() -> list[sojourn.Model]:
    return [TaskFlow()]
