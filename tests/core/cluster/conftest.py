import pytest

pytest.register_assert_rewrite("tests.core.cluster.support")

from tests.core.cluster.support import Bench  # noqa: E402


@pytest.fixture
def bench(tmp_path, monkeypatch):
    bench = Bench(tmp_path)
    monkeypatch.setenv("PROBE_LOG", str(bench.log))
    yield bench
    bench.close()
