import warnings

import pytest

from sojourn import InputFile, SojournWarning
from sojourn_models.dag_execution.readers import load_graph


class Read:
    """A graph in seconds, with the warnings that reading it gave."""

    def __init__(self, path, time_unit="s"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SojournWarning)
            self.graph = load_graph(InputFile(path), time_unit)
        self.said = " ".join(str(warning.message) for warning in caught)
        names = self.graph.labels
        self.durations = dict(zip(names, self.graph.durations.tolist(), strict=True))
        self.edges = {(names[tail], names[head]) for tail, head in self.graph.edges.tolist()}


@pytest.fixture
def read_path():
    return Read


@pytest.fixture
def read_text(tmp_path):
    def read_text(text, time_unit="s"):
        (tmp_path / "graph").write_text(text)
        return Read(tmp_path / "graph", time_unit)

    return read_text
