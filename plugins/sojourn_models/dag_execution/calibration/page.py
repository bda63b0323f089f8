"""A self-contained page: predicted against recorded time."""

from html import escape
from importlib.resources import files

import jinja2
import plotly.graph_objects as go

from sojourn_models.dag_execution.calibration import summary
from sojourn_models.dag_execution.calibration.validation import Calibration

_BAND = 0.2


def page_text(calibration: Calibration) -> str:
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True).render(
        headline=summary.headline(calibration),
        baseline=summary.baseline(calibration),
        warnings=list(calibration.warnings()),
        figure=_figure(calibration),
        tables={"Parameters": summary.parameter_rows(calibration), "Runs": summary.run_rows(calibration)},
    )


def _figure(calibration: Calibration) -> str:
    recorded = [run.time for run in calibration.runs]
    low, high = min(recorded) / 1.3, max(recorded) * 1.3
    figure = go.Figure()
    figure.add_scatter(
        x=[low, high, high, low],
        y=[low * (1 - _BAND), high * (1 - _BAND), high * (1 + _BAND), low * (1 + _BAND)],
        name=f"within {_BAND:.0%}",
        mode="none",
        fill="toself",
        fillcolor="rgba(0, 114, 178, 0.12)",
        hoverinfo="skip",
    )
    line = {"color": "#555", "width": 1}
    figure.add_scatter(
        x=[low, high], y=[low, high], mode="lines", line=line, showlegend=False, hoverinfo="skip"
    )
    for name, times, colour, symbol in (
        ("without calibration", [run.uncalibrated_time for run in calibration.runs], "#D55E00", "x"),
        ("fitted to all runs", calibration.fitted, "#555555", "circle-open"),
        ("left out of the fit", calibration.left_out, "#0072B2", "circle"),
    ):
        if times:
            figure.add_scatter(
                x=recorded,
                y=times,
                name=name,
                mode="markers",
                marker={"color": colour, "symbol": symbol, "size": 9},
                text=[escape(run, quote=False) for run in summary.run_names(calibration)],
                hovertemplate="%{text}<br>recorded %{x:.4~r} s, predicted %{y:.4~r} s",
            )
    axis = {"type": "log", "dtick": "D2", "tickformat": ",~r", "showgrid": True}
    figure.update_layout(
        template="simple_white",
        margin={"l": 60, "r": 10, "t": 10, "b": 50},
        legend={"orientation": "h", "yanchor": "bottom", "y": 1.01},
        xaxis={"title": "recorded time (s)", **axis},
        yaxis={"title": "predicted time (s)", **axis},
    )
    config = {"displayModeBar": False, "responsive": True}
    return str(
        figure.to_html(
            full_html=False, include_plotlyjs=True, config=config, div_id="runs", default_height="520px"
        )
    )
