"""Machines that fail, and a few devices that repair them."""

import sojourn
from sojourn_models.repair_modes.model import RepairModes


@sojourn.hookimpl
def sojourn_models() -> list[sojourn.Model]:
    return [RepairModes()]
