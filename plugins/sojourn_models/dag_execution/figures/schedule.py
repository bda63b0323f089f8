"""Figures that say what to do next: a schedule, the time against processors, and which tasks to shorten.

Each gets a fixed budget of simulation and of marks, so that a large graph is as quick to draw as to read.
"""

import math
from html import escape
from typing import Any

import numpy as np

from sojourn import Batch
from sojourn_models.dag_execution.dispatching import Schedule, Simulator
from sojourn_models.dag_execution.figures.criticality import short_label
from sojourn_models.dag_execution.solutions import SchedulingProblem
from sojourn_models.numerics.arrays import Floats

_WORK_PER_FIGURE = 3_000_000
# Points share their random numbers, so 500 runs draw a smooth curve, and a small graph needs no compiling.
_MIN_RUNS, _MAX_RUNS, _MIN_RUNS_FOR_GAINS = 2, 500, 30
_MAX_BARS, _MAX_NAMED_BARS = 1500, 40
_MAX_ROWS, _TIME_BINS = 48, 160
_CURVE_POINTS = 16
_CANDIDATES, _MAX_GAINS_SHOWN = 20, 12
_BLUE, _GREY, _ORANGE = "#0072B2", "#c5ccd6", "#D55E00"


class ScheduleFigures:
    """The figures of a design that has `processors`."""

    def __init__(self, design: Batch, problem: SchedulingProblem) -> None:
        self._graph, self._overheads = problem.graph, problem.overheads
        self._processors, self._speed = float(design["processors"][0]), float(design["speed"][0, 0])
        self._unit = escape(design.time_unit)
        self._is_random = bool(problem.cvs.any()) or design.setting("discipline") == "random"
        self._drawn, self._at_means = (
            Simulator(self._graph, cvs, design.setting("discipline"), problem.seed)
            for cvs in (problem.cvs, np.zeros(len(self._graph)))
        )
        count = "unlimited" if math.isinf(self._processors) else f"{self._processors:,.0f}"
        self._on = f"on {count} processor{'s' * (self._processors != 1)}"

    def gantt_chart(self) -> dict[str, Any]:
        processor, *times = self._at_means.schedule(self._processors, self._overheads, self._speed)
        schedule = Schedule(processor, *(self._real_time(each) for each in times))
        few = np.count_nonzero(processor >= 0) <= _MAX_BARS
        rows = int(processor.max()) + 1
        layout: dict[str, Any] = {
            "title": {"text": f"A schedule {self._on}, with each task at its mean"},
            "height": min(max(200 + 28 * rows, 300), 620),
            "barmode": "overlay",
            "xaxis": {"title": {"text": f"Time ({self._unit})"}, "rangemode": "tozero"},
            "yaxis": {"title": {"text": "Processor"}, "range": [rows + 0.5, 0.5], "showgrid": False},
        }
        layout["yaxis"] |= {"dtick": 1} if rows <= 16 else {}
        return {"data": self._bars(schedule) if few else [self._busy_shares(schedule)], "layout": layout}

    def time_against_processors(self, recorded_speed: float) -> dict[str, Any]:
        recorded, size = self._graph.recorded, len(self._graph)
        marked = [count for count in (self._processors, recorded.processors) if math.isfinite(count)]
        parallelism = self._graph.total_work / self._graph.critical_path
        most = min(size, max(4 * parallelism, *(2 * count for count in marked), 4))
        counts = np.unique([*np.geomspace(1, most, _CURVE_POINTS).round(), *marked])
        runs = max(self._affordable_runs(len(counts)), _MIN_RUNS) if self._is_random else 1
        times = [self._mean_time(self._drawn, count, runs) for count in counts]
        line = {"name": "model", "mode": "lines+markers", "line": {"color": _BLUE}}
        data = [{"type": "scatter", "x": counts.tolist(), "y": _rounded(times), **line}]
        if math.isfinite(recorded.time + recorded.processors):
            name = "recorded run" + f", at speed {recorded_speed:g}" * (self._speed != recorded_speed)
            marker = {"color": _ORANGE, "size": 13, "symbol": "diamond"}
            point = {"x": [recorded.processors], "y": [recorded.time], "mode": "markers", "marker": marker}
            data.append({"type": "scatter", "name": name, **point})
        ticks = [2**power for power in range(int(math.log2(counts[-1])) + 1)]
        layout: dict[str, Any] = {
            "title": {"text": "Mean time against processors" + f", from {runs:,} runs each" * (runs > 1)},
            "xaxis": {"title": {"text": "Processors"}, "type": "log", "tickvals": ticks},
            "yaxis": {"title": {"text": f"Mean time ({self._unit})"}},
        }
        logarithmic = {"type": "log", "dtick": "D2", "tickformat": ",~r"}
        layout["yaxis"] |= logarithmic if max(times) > 20 * min(times) else {"rangemode": "tozero"}
        return {"data": data, "layout": layout}

    def gains_from_halving(self, criticality: Floats) -> dict[str, Any]:
        """Only the longest tasks, and those with most time on the critical path, are tried."""
        durations = np.where(self._graph.takes_processor, self._graph.durations, 0)
        tried = np.union1d(*(np.argsort(-key)[:_CANDIDATES] for key in (durations, durations * criticality)))
        tried = tried[durations[tried] > 0]
        runs = self._affordable_runs(len(tried))
        at_means = not self._is_random or runs < _MIN_RUNS_FOR_GAINS
        simulator, runs = (self._at_means, 1) if at_means else (self._drawn, runs)
        whole = self._mean_time(simulator, self._processors, runs)
        gains = whole - np.array([self._mean_time(simulator, self._processors, runs, task) for task in tried])
        best = [place for place in np.argsort(-gains)[:_MAX_GAINS_SHOWN] if gains[place] > 1e-4 * whole]
        places = list(range(len(best)))
        bars = {
            "type": "bar",
            "orientation": "h",
            "x": _rounded(gains[best]),
            "y": places,
            "text": [f"{gain / whole:.2%}" for gain in gains[best]],
            "hovertext": [short_label(self._graph, task, 100) for task in tried[best]],
            "hoverinfo": "text+x",
            "marker": {"color": _BLUE},
        }
        names = [short_label(self._graph, task, 40) for task in tried[best]]
        title = "The tasks whose halving would gain most" if best else "Halving one long task gains nothing"
        basis = ", with each task at its mean" * (at_means and self._is_random)
        layout: dict[str, Any] = {
            "title": {"text": f"{title}, {self._on}"},
            "height": 220 + 22 * len(best),
            "xaxis": {"title": {"text": f"Time saved ({self._unit}){basis}"}},
            "yaxis": {"tickvals": places, "ticktext": names, "autorange": "reversed", "automargin": True},
        }
        return {"data": [bars], "layout": layout}

    def _affordable_runs(self, simulations: int) -> int:
        return min(_WORK_PER_FIGURE // (simulations * (len(self._graph) + len(self._graph.edges))), _MAX_RUNS)

    def _real_time(self, times: Floats) -> Floats:
        return self._overheads.start_overhead + times / self._speed

    def _mean_time(
        self, simulator: Simulator, processors: float, runs: int, halved: int | None = None
    ) -> float:
        times = simulator.completion_times(processors, self._overheads, runs, self._speed, halved)
        return float(self._real_time(times).mean())

    def _bars(self, schedule: Schedule) -> list[dict[str, Any]]:
        tasks: list[int] = np.flatnonzero(schedule.processor >= 0).tolist()
        processor, taken, began, ended, freed = Schedule._make(column[tasks] for column in schedule)
        edge = {"color": "white", "width": 1 if len(tasks) <= 200 else 0.2}

        def bars(name: str, start: Floats, end: Floats, colour: str) -> dict[str, Any]:
            spans = {"base": _rounded(start), "x": _rounded(end - start), "y": (processor + 1).tolist()}
            marker = {"color": colour, "line": edge}
            return {"type": "bar", "orientation": "h", "name": name, "width": 0.8, "marker": marker, **spans}

        work = bars("task", began, ended, _BLUE) | {"hoverinfo": "text"}
        work["hovertext"] = [
            f"{short_label(self._graph, task, 100)}<br>{start:.5g} to {end:.5g} {self._unit}"
            for task, start, end in zip(tasks, began, ended, strict=True)
        ]
        if len(tasks) <= _MAX_NAMED_BARS:
            names = [short_label(self._graph, task, 24) for task in tasks]
            work |= {"text": names, "textposition": "inside", "insidetextanchor": "middle", "textangle": 0}
        if (taken == began).all() and (ended == freed).all():
            return [work]
        return [bars("overhead", taken, freed, _GREY) | {"hoverinfo": "skip"}, work]

    def _busy_shares(self, schedule: Schedule) -> dict[str, Any]:
        """For too many tasks to draw: the share of each stretch of time that groups of processors work."""
        count = int(schedule.processor.max()) + 1
        per_row = math.ceil(count / _MAX_ROWS)
        edges = np.linspace(0, schedule.freed.max(), _TIME_BINS + 1)
        shares = []
        for first in range(0, count, per_row):
            tasks = (first <= schedule.processor) & (schedule.processor < first + per_row)
            worked = _time_since(schedule.began[tasks], edges) - _time_since(schedule.ended[tasks], edges)
            shares.append(np.diff(worked) / (edges[1] * min(per_row, count - first)))
        return {
            "type": "heatmap",
            "x": _rounded(edges),
            "y": [first + 0.5 for first in (*range(0, count, per_row), count)],
            "z": np.abs(shares).round(2).tolist(),
            "zmin": 0,
            "zmax": 1,
            "colorscale": [[0, "white"], [1, _BLUE]],
            "colorbar": {"title": {"text": "working"}, "tickformat": ".0%", "thickness": 12},
            "hovertemplate": "working %{z:.0%} of the time<extra></extra>",
        }


def _time_since(events: Floats, times: Floats) -> Floats:
    """For each time, the sum of how long ago each earlier event was."""
    events = np.sort(events)
    earlier = np.searchsorted(events, times)
    return np.asarray(earlier * times - np.append(0, np.cumsum(events))[earlier])


def _rounded(values: Any) -> list[float]:
    return [float(f"{value:.6g}") for value in values]
