import signal

import pytest

pytest.register_assert_rewrite("tests.core.cluster.support")

from tests.core.cluster.support import Bench  # noqa: E402


@pytest.fixture
def bench(tmp_path, monkeypatch):
    bench = Bench(tmp_path)
    monkeypatch.setenv("PROBE_LOG", str(bench.log))
    # Under a shell's `&`, Ctrl-C is ignored, and the test's own processes would inherit that.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield bench
    signal.signal(signal.SIGINT, before)
    bench.close()
