"""The model's curve over the number of devices and the replay's, in one figure for each criterion."""

import html
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sojourn_models.fleet.capacity import offered_load
from sojourn_models.fleet.cross_check import Comparison, Criterion
from sojourn_models.numerics.arrays import Floats

_POINTS, _SIMULATED_POINTS = 48, 10
# Near saturation a curve is so steep that it would flatten the rest, unless the scale is logarithmic.
_LOG_SCALE_RATIO = 20
_STYLES = {
    "the model": {"color": "#2166ac", "width": 2},
    "the log, replayed": {"color": "#e08a00", "width": 2},
}


def replay_figures(comparison: Comparison, criteria: Sequence[Criterion]) -> list[dict[str, Any]]:
    if comparison.why_not_replayable():
        return []
    devices, outputs = _crew_sizes(comparison), [criterion.output for criterion in criteria]
    both = comparison.modelled(outputs, devices), comparison.replayed(outputs, devices)
    return [
        _figure(comparison, criterion, devices, [curves[criterion.output] for curves in both])
        for criterion in criteria
    ]


def _crew_sizes(comparison: Comparison) -> list[int]:
    """From the least crew that keeps up on average to past the design's, unless that is far beyond need."""
    load, own = offered_load(comparison.design).item(), comparison.devices
    least = min(math.floor(load) + 1, own)
    most = math.ceil(max(3 * load + 4, 1.5 * min(own, comparison.log.ample_devices)))
    points = _SIMULATED_POINTS if comparison.design.setting("solver") == "simulate" else _POINTS
    sizes = set(np.geomspace(least, most, points).round().astype(int).tolist())
    if most - least < points:
        sizes = set(range(least, most + 1))
    return sorted(sizes | {own} if own <= most else sizes)


def _figure(
    comparison: Comparison, criterion: Criterion, devices: list[int], curves: Sequence[Floats]
) -> dict[str, Any]:
    title = html.escape(criterion.title(comparison.design)).replace("$", "&#36;")
    traces = [
        {
            "type": "scatter",
            "mode": "lines+markers",
            "name": name,
            "x": devices,
            "y": curve.tolist(),
            "line": line,
            "marker": {"size": 4},
            "hovertemplate": "%{y:,.4~r}",
        }
        for (name, line), curve in zip(_STYLES.items(), curves, strict=True)
    ]
    low, high = np.nanmin(curves, initial=np.inf), np.nanmax(curves, initial=0)
    layout: dict[str, Any] = {
        "title": {"text": f"The model against the log: {title}, for {comparison.machines:,} machines"},
        "hovermode": "x unified",
        "xaxis": {"title": {"text": "repair devices"}},
        "yaxis": {"title": {"text": title}, "type": "log" if 0 < _LOG_SCALE_RATIO * low < high else "linear"},
    }
    if comparison.devices in devices:
        layout["shapes"] = [_design_line(comparison.devices)]
    return {"data": traces, "layout": layout}


def _design_line(devices: int) -> dict[str, Any]:
    return {
        "type": "line",
        "x0": devices,
        "x1": devices,
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "layer": "below",
        "line": {"color": "#5f6b7a", "width": 1, "dash": "dash"},
        "label": {
            "text": f" this design: {devices:,}",
            "textposition": "end",
            "textangle": 0,
            "xanchor": "left",
            "yanchor": "top",
        },
    }
