"""The report's figure of a mixed fleet: which classes take more of the crew than their size explains."""

import html
from typing import Any

import numpy as np

from sojourn_models.mixed_fleet.classes import MachineClasses
from sojourn_models.mixed_fleet.stationary import StationaryState

_MAX_BARS = 20


def class_figure(classes: MachineClasses, state: StationaryState) -> dict[str, Any]:
    """Each class's share of the machines and of the repair work, the most demanding classes first."""
    busy = state.class_means.busy
    shown = np.argsort(-busy, kind="stable")[:_MAX_BARS]
    names = [html.escape(classes.names[index]) for index in shown]
    bars = [
        {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "y": names,
            "x": (amounts / (amounts.sum() or 1))[shown].tolist(),
            "hovertemplate": "%{y}: %{x:.1%}<extra></extra>",
        }
        for name, amounts in (("share of the machines", classes.machines), ("share of the repair work", busy))
    ]
    layout = {
        "title": {"text": "Which classes keep the crew busy"},
        "xaxis": {"tickformat": ".0%", "rangemode": "tozero"},
        "yaxis": {"type": "category", "autorange": "reversed", "automargin": True},
        "showlegend": True,
        "height": 160 + 44 * len(shown),
    }
    return {"data": bars, "layout": layout}
