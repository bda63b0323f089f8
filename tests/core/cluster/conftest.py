import signal

import pytest

pytest.register_assert_rewrite("tests.core.cluster.support")

from tests.core.cluster.support import Sandbox  # noqa: E402


@pytest.fixture
def sandbox(tmp_path, monkeypatch):
    sandbox = Sandbox(tmp_path)
    monkeypatch.setenv("PROBE_LOG", str(sandbox.log))
    # A queue's credentials are written there.
    monkeypatch.setenv("HOME", str(sandbox.home))
    # Under a shell's `&`, Ctrl-C is ignored, and the test's own processes would inherit that.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield sandbox
    signal.signal(signal.SIGINT, before)
    sandbox.close()
