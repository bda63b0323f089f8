"""List scheduling of a task graph with random durations, on identical processors.

`readers/` builds a `TaskGraph` from a file. `solutions` chooses an engine for the distribution of its
completion time (the makespan): the Markov chain of `exact/`, or `simulation`. `solved_outputs` turns that
distribution into the model's outputs.
"""

import sojourn
from sojourn_models.dag_execution.model import DagExecution


@sojourn.hookimpl
def sojourn_models() -> list[sojourn.Model]:
    return [DagExecution()]
