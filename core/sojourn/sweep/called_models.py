"""Stores the versions of the models that a model calls, which are known only once it has called them."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from sojourn.store.memory import Store
from sojourn.store.steps import CALLED_MODELS, called_models
from sojourn.sweep.job import Job, Outcome
from sojourn.sweep.runner import AnyTask, Runner


@dataclass
class CallRecorder:
    """A runner that saves each new version with `store`, before the values that came from it are saved."""

    runner: Runner
    store: Store

    @property
    def slots(self) -> int:
        return self.runner.slots

    def run(self, job: Job, tasks: Iterator[AnyTask], done: Callable[[AnyTask, Outcome], None]) -> None:
        def record(task: AnyTask, outcome: Outcome) -> None:
            if (
                outcome.called
                and not outcome.called.items() <= (known := called_models(self.store.attrs)).items()
            ):
                self.store.attrs[CALLED_MODELS] = json.dumps(known | outcome.called, sort_keys=True)
                self.store.save_attrs()
            done(task, outcome)

        self.runner.run(job, tasks, record)
