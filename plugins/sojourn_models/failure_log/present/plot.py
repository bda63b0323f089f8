"""A self-contained page: the machines down over time, against the spares."""

import math
from importlib.resources import files

import numpy as np

from sojourn_models.failure_log.estimate.record import FitRecord
from sojourn_models.failure_log.present.summary import (
    METHODS,
    backtest_rows,
    decision,
    estimate_rows,
    percent,
)
from sojourn_models.fleet.log.reading.log import FailureLog
from sojourn_models.fleet.log.reading.times import seconds_in
from sojourn_models.fleet.log.window import ObservationWindow
from sojourn_models.writing import printable

_MAX_STEPS = 20_000
# From the palette of Okabe and Ito, which readers with colour blindness can tell apart.
_LINES = {"independent": ("#D55E00", "dash"), "burst": ("#009E73", "solid"), "observed": ("#555555", "dot")}


def plot_page(fit: FitRecord, log: FailureLog) -> str:
    import jinja2

    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True).render(
        fit=fit,
        log=printable(fit.log),
        probability=percent(fit.probability),
        decision=decision(fit),
        figure=_figure(fit, log),
        thinned=2 * fit.outages > _MAX_STEPS,
        estimates=estimate_rows(fit),
        backtest=backtest_rows(fit.backtest),
        second_half=fit.second_half and backtest_rows(fit.second_half),
    )


def _figure(fit: FitRecord, log: FailureLog) -> str:
    import plotly.graph_objects as go

    seconds, down = steps(log.window)
    time_format = log.time_format
    if time_format.from_epoch:
        times = (seconds * 1000).astype("datetime64[ms]")
    else:
        times = seconds / seconds_in(time_format.unit or "s")
    figure = go.Figure(
        go.Scatter(
            x=times,
            y=np.append(down, down[-1]),
            name="machines down",
            mode="lines",
            line={"shape": "hv", "width": 1, "color": "#0072B2"},
            fill="tozeroy",
            fillcolor="rgba(0, 114, 178, 0.2)",
        )
    )
    row = next(row for row in fit.backtest if row["probability"] == fit.probability)
    for method, (colour, dash) in _LINES.items():
        spares, exceeded = row[method]["spares"], row[method]["exceeded"]
        figure.add_scatter(
            x=times[[0, -1]],
            y=[spares, spares],
            name=f"{METHODS[method]}: {spares} spares, exceeded {exceeded:.2%}",
            mode="lines",
            line={"color": colour, "dash": dash, "width": 2},
            hoverinfo="skip",
        )
    figure.update_layout(
        template="simple_white",
        margin={"l": 50, "r": 10, "t": 10, "b": 50},
        legend={"orientation": "h", "yanchor": "bottom", "y": 1.01},
        hovermode="x",
        xaxis_title=None if time_format.from_epoch else f"time ({time_format.unit})",
        yaxis={"title": "machines down", "rangemode": "tozero", "showgrid": True},
    )
    config = {"displayModeBar": False, "responsive": True}
    return figure.to_html(
        full_html=False, include_plotlyjs=True, config=config, div_id="down", default_height="480px"
    )


def steps(window: ObservationWindow) -> tuple[np.ndarray, np.ndarray]:
    """Times, and the number down from each to the next. Too many steps are grouped, by their maximum."""
    times = np.unique(
        np.concatenate(
            [[window.since, window.until], window.start[window.start_observed], window.sorted_ends]
        )
    )
    starts = times[:-1]
    down = np.searchsorted(window.start, starts, "right") - np.searchsorted(
        window.sorted_ends, starts, "right"
    )
    group_starts = np.arange(0, len(down), math.ceil(len(down) / _MAX_STEPS))
    return np.append(starts[group_starts], times[-1]), np.maximum.reduceat(down, group_starts)
