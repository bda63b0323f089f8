import os

import pytest

from sojourn.cluster.launch import processes, queue_commands, queue_jobs
from tests.core.cluster.launch.stand_ins import StandIns


@pytest.fixture
def stand_ins(sandbox, monkeypatch):
    """Stand-ins on the PATH, and short pauses between the tries of this process."""
    stand_ins = StandIns(sandbox)
    monkeypatch.setenv("PATH", f"{stand_ins.folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(sandbox.folder)
    for module, name in ((processes, "_SSH_PAUSES"), (queue_commands, "_SUBMIT_PAUSES")):
        monkeypatch.setattr(module, name, [pause / 1000 for pause in getattr(module, name)])
    monkeypatch.setattr(queue_jobs, "_FIRST_STATUS_SECONDS", 0.05)
    monkeypatch.setattr(queue_jobs, "_STEP_SECONDS", 0.05)
    yield stand_ins
    stand_ins.close()
