"""The model `repair_modes`: the finite-source queue, or machine-repair problem."""

from collections.abc import Mapping
from typing import Any

from sojourn_models.fleet.model import FleetModel


class RepairModes(FleetModel):
    """How many machines are down, when a few devices repair a fleet."""

    name = "repair_modes"
    example_question = "How few repair devices keep this fleet available?"
    example_optimize: Mapping[str, Any] | None = {
        "minimize": "devices",
        "over": {"devices": {"from": 1, "to": 100}},
        "subject_to": ["availability >= 0.96"],
    }
