"""A job cut into checked stages: voting, duplex runs and checkpoints."""

import sojourn
from sojourn_models.staged_checking.model import StagedChecking


@sojourn.hookimpl
def sojourn_models() -> list[sojourn.Model]:
    return [StagedChecking()]
