"""The Gantt chart, the time against processors, and the gains from halving."""

import json

import numpy as np
import plotly.graph_objects as go
import pytest

from sojourn_models.dag_execution.model import DagExecution
from tests.models.dag_execution.plain import graph_of
from tests.models.dag_execution.test_design import design


def figures(graph, **settings):
    return [
        go.Figure(figure) for figure in DagExecution().figures(design(graph, task_cv=0.0, **settings))[-3:]
    ]


def test_the_figures_of_a_small_graph_can_be_checked_by_hand():
    graph = graph_of([8, 2, 4], lambda task: [1] * (task == 2)) | {
        "recorded_time": 7,
        "recorded_processors": 2,
    }
    gantt, curve, gains = figures(graph, start_overhead=1.0, task_overhead=0.5, speed=[2.0])
    overheads, tasks = gantt.data
    assert (overheads.base, overheads.x) == ((1, 1, 2.5), (4.5, 1.5, 2.5))
    assert (tasks.base, tasks.x, tasks.y) == ((1, 1, 2.5), (4, 1, 2), (1, 2, 2))
    assert [(trace.x, trace.y) for trace in curve.data] == [((1, 2, 3), (9.5, 5.5, 5.5)), ((2,), (7,))]
    assert (gains.layout.yaxis.ticktext, gains.data[0].x) == (("0",), (0.5,))


def test_a_large_schedule_is_drawn_as_shares_that_add_up_to_the_work():
    drawn = figures(graph_of([1 + task % 7 for task in range(7000)]), processors=96.0)
    shares = drawn[0].data[0]
    assert np.mean(shares.z) * 96 * shares.x[-1] == pytest.approx(28_000, rel=1e-3)
    assert len(json.dumps([figure.data[0].to_plotly_json() for figure in drawn])) < 100_000
