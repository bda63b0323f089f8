"""A job cut into checked stages: voting, duplex runs and checkpoints.

`durations` describes one run, check or repair under Poisson faults. `schemes` composes those into the
outcomes of one attempt at a stage, and `job` composes attempts into the whole job's moments and Laplace
transform. `inversion/` turns the transform into miss probabilities and quantiles.
"""

import sojourn
from sojourn_models.staged_checking.model import StagedChecking


@sojourn.hookimpl
def sojourn_models() -> list[sojourn.Model]:
    return [StagedChecking()]
