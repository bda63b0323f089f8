"""A fleet that is replenished in groups, after V. Pavsky and K. Pavsky."""

import sojourn
from sojourn_models.group_repair.model import GroupRepair


@sojourn.hookimpl
def sojourn_models() -> list[sojourn.Model]:
    return [GroupRepair()]
