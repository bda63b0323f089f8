"""A tightly coupled job with spares, a repair crew and checkpoints."""

import sojourn
from sojourn_models.training_job.model import TrainingJob


@sojourn.hookimpl
def sojourn_models() -> list[sojourn.Model]:
    return [TrainingJob()]
