"""The report's figures of one design: where its time goes, and what other spares and intervals would give."""

import math
from typing import Any

import numpy as np

from sojourn_models.numerics.arrays import Floats
from sojourn_models.training_job.declaration import SHARES
from sojourn_models.training_job.intervals import interval_by
from sojourn_models.training_job.variants import Variants

Figure = dict[str, Any]

_BLUE, _ORANGE, _GREEN, _RED = "#2166ac", "#e08a00", "#1b9e77", "#c8401e"
_SHARE_STYLES = {
    "goodput": ("useful work", _BLUE),
    "share_slowed": ("slowed", "#56b4e9"),
    "share_shrunk": ("below full size", "#9a4fa8"),
    "share_saving": ("saving", _GREEN),
    "share_lost": ("undone", _ORANGE),
    "share_restarting": ("restarting", "#8c6239"),
    "share_waiting": ("waiting for machines", _RED),
}
_DESIGN = {"color": _RED, "size": 12, "symbol": "diamond", "line": {"color": "white", "width": 1.5}}
_RULES = {"young": ("Young's", _ORANGE, "circle-open"), "daly": ("Daly's", _GREEN, "x-thin-open")}
_EXACT_POINTS, _SAMPLED_POINTS = 49, 9
# Intervals are drawn to this factor either side, and a heat map's colours reach this far from its best.
_INTERVAL_REACH, _COLOUR_REACH = 6, 0.15


def figures(variants: Variants) -> list[Figure]:
    """There are none for a point that has no answer, or whose costly sample saw no useful work."""
    job = variants.job
    shares = variants.solved(SHARES)
    goodput = shares["goodput"].item()
    if math.isnan(goodput) or (goodput == 0 and not variants.is_exact):
        return []
    drawn = [_time_shares(variants, shares)]
    if job.rollback and job.checkpoint_time > 0 and job.interruption_rate > 0:
        drawn.append(_goodput_by_interval(variants))
        if variants.is_exact and job.failure_rate > 0:
            drawn.append(_heat_map(variants))
    if variants.log is not None and not variants.why_not_replayable():
        drawn.append(_model_against_log(variants))
    return drawn


def _time_shares(variants: Variants, shares: dict[str, Floats]) -> Figure:
    """The design, among the same with fewer spares and with more."""
    own = variants.spares
    step = max(round(own / 4), 1)
    spares = [
        count for count in range(own - 2 * step, own + 3 * step, step) if 0 <= count <= _most_spares(variants)
    ]
    others = variants.solved(SHARES, spares=spares)
    rows = [f"{count:,} spare{'s' * (count != 1)}" for count in spares]
    rows[spares.index(own)] = f"<b>this design: {rows[spares.index(own)]}</b>"
    bars = []
    for name, (label, colour) in _SHARE_STYLES.items():
        values = np.where(np.equal(spares, own), shares[name], others[name])
        if (values > 0).any():
            bars.append(
                {
                    "type": "bar",
                    "orientation": "h",
                    "name": label,
                    "y": rows,
                    "x": values.tolist(),
                    "marker": {"color": colour},
                    "text": [f"{value:.1%}" if value >= 0.06 else "" for value in values],
                    "textposition": "inside",
                    "textangle": 0,
                    "hovertemplate": "%{x:.3%}",
                }
            )
    layout = {
        "title": {"text": "Where the time goes"},
        "barmode": "stack",
        "hovermode": "y unified",
        "xaxis": {"tickformat": ".0%", "range": [0, 1], "title": {"text": "share of the time"}},
        "yaxis": {"type": "category", "autorange": "reversed", "automargin": True},
        "showlegend": True,
        "legend": {"traceorder": "normal"},
        "height": 190 + 36 * len(rows),
    }
    return {"data": bars, "layout": layout}


def _goodput_by_interval(variants: Variants) -> Figure:
    """With Young's and Daly's intervals, and what each would gain or lose against the design's."""
    job, unit = variants.job, variants.design.time_unit
    marked = [job.interval, *(max(interval_by(rule, job.as_arrays()).item(), job.delay) for rule in _RULES)]
    intervals = np.concatenate([marked, _intervals(variants)])
    goodput = variants.solved(["goodput"], checkpoint_interval=intervals)["goodput"]
    order = np.argsort(intervals)
    traces = [_curve("goodput", intervals[order], goodput[order], _BLUE) | {"showlegend": False}]
    names = [f"this design: {job.interval:.3g} {unit}"]
    markers: list[dict[str, Any]] = [_DESIGN]
    for index, (author, colour, symbol) in enumerate(_RULES.values(), 1):
        change = f", {goodput[index] / goodput[0] - 1:+.3%} of useful work" if goodput[0] > 1e-6 else ""
        names.append(f"{author}: {marked[index]:.3g} {unit}{change}")
        markers.append({"color": colour, "size": 12, "symbol": symbol, "line": {"width": 2}})
    for index, (name, marker) in enumerate(zip(names, markers, strict=True)):
        traces.append(_point(name, marked[index], goodput[index], marker))
    layout = {
        "title": {"text": "Goodput by checkpoint interval, with Young's and Daly's estimates"},
        "xaxis": _interval_axis(unit),
        "yaxis": {"title": {"text": "goodput"}, "tickformat": ".4~%"},
        "showlegend": True,
    }
    return {"data": traces, "layout": layout}


def _heat_map(variants: Variants) -> Figure:
    """The cost of useful work, or without a price of machines the fleet's goodput."""
    design, unit = variants.design, variants.design.time_unit
    is_priced = design["machine_cost"][0] > 0 and np.isfinite(variants.solved(["cost_rate"])["cost_rate"][0])
    output, title = (
        ("cost_per_work", "cost of useful time") if is_priced else ("fleet_goodput", "fleet goodput")
    )
    spares, intervals = _spare_counts(variants, _EXACT_POINTS), _intervals(variants)
    across, up = np.meshgrid(spares, intervals)
    values = variants.solved([output], spares=across.ravel(), checkpoint_interval=up.ravel())[output]
    best = np.nanargmin(values) if is_priced else np.nanargmax(values)
    reach = values[best] * np.array([1, 1 + _COLOUR_REACH] if is_priced else [1 - _COLOUR_REACH, 1])
    shown = ",.5~r" if is_priced else ".2%"
    heat = {
        "type": "heatmap",
        "x": spares,
        "y": intervals.tolist(),
        "z": values.reshape(across.shape).tolist(),
        "zmin": float(reach[0]),
        "zmax": float(reach[1]),
        "colorscale": "Viridis",
        "reversescale": not is_priced,
        "colorbar": {"title": {"text": title, "side": "right"}, "thickness": 12, "tickformat": shown},
        "hovertemplate": f"%{{x}} spares, %{{y:.3~r}} {unit}: %{{z:{shown}}}<extra></extra>",
    }
    ring = {"color": _ORANGE, "size": 18, "symbol": "circle-open", "line": {"width": 2}}
    points = [
        _point("the best on this map", across.flat[best], up.flat[best], ring),
        _point("this design", variants.spares, variants.job.interval, _DESIGN),
    ]
    layout = {
        "title": {"text": f"The {title} over spares and checkpoint interval"},
        "xaxis": {"title": {"text": f"spares, beside a job of {variants.job.job_machines:,.0f} machines"}},
        "yaxis": _interval_axis(unit),
        "showlegend": True,
    }
    return {"data": [heat, *points], "layout": layout}


def _model_against_log(variants: Variants) -> Figure:
    """Over the spares that a fleet of this size sets aside, since no larger one may have been logged."""
    job = variants.job
    spares = np.array(_spare_counts(variants, 25 if variants.is_exact else _SAMPLED_POINTS))
    spares = spares[job.machines - spares >= (job.min_size if "replica_size" in variants.design else 1)]
    changes = {"spares": spares, "job_machines": int(job.machines) - spares}
    modelled, replayed = (solve(["goodput"], **changes) for solve in (variants.modelled, variants.replayed))
    own = (replayed if variants.solver == "replay" else modelled)["goodput"][spares == variants.spares]
    traces = [
        _curve("the model", spares, modelled["goodput"], _BLUE),
        _curve("the log, replayed", spares, replayed["goodput"], _ORANGE),
        _point("this design", variants.spares, own.item(), _DESIGN),
    ]
    layout = {
        "title": {"text": "The model against the log: goodput"},
        "xaxis": {"title": {"text": f"spares, out of {job.machines:,.0f} machines"}},
        "yaxis": {"title": {"text": "goodput"}, "tickformat": ".4~%"},
        "showlegend": True,
    }
    return {"data": traces, "layout": layout}


def _most_spares(variants: Variants) -> float:
    if variants.solver == "replay" and variants.log is not None:
        return variants.log.machines - variants.job.job_machines
    return math.inf


def _spare_counts(variants: Variants, points: int) -> list[int]:
    """Evenly spaced through the design's, from too few to more than the fleet usually has down."""
    job, own = variants.job, variants.spares
    down = job.machines * job.failure_rate / (job.failure_rate + job.repair_rate)
    least, most = min(own, down) / 2, max(1.5 * own, down + 5 * math.sqrt(down * job.burst)) + 3
    step = math.ceil((most - least) / points)
    return list(range(own - int((own - least) // step) * step, math.ceil(most) + 1, step))


def _intervals(variants: Variants) -> Floats:
    """Around the design's and the best one."""
    job = variants.job
    low, high = sorted([job.interval, interval_by("optimal", job.as_arrays()).item()])
    points = _EXACT_POINTS if variants.is_exact else _SAMPLED_POINTS
    return np.geomspace(max(low / _INTERVAL_REACH, job.delay), high * _INTERVAL_REACH, points)


def _interval_axis(unit: str) -> dict[str, Any]:
    return {
        "title": {"text": f"checkpoint interval ({unit})"},
        "type": "log",
        "dtick": "D2",
        "tickformat": ",~r",
    }


def _curve(name: str, x: Floats, y: Floats, colour: str) -> dict[str, Any]:
    line = {"color": colour, "width": 2}
    return {"type": "scatter", "mode": "lines", "name": name, "x": x.tolist(), "y": y.tolist(), "line": line}


def _point(name: str, x: float, y: float, marker: dict[str, Any]) -> dict[str, Any]:
    return {
        "type": "scatter",
        "mode": "markers",
        "name": name,
        "x": [float(x)],
        "y": [float(y)],
        "marker": marker,
    }
