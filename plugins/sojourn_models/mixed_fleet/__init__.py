"""Several classes of machine that share one repair crew."""

import sojourn
from sojourn_models.mixed_fleet.model import MixedFleet


@sojourn.hookimpl
def sojourn_models() -> list[sojourn.Model]:
    return [MixedFleet()]
