"""Solves one step of a study, through its cache."""

from collections.abc import Sequence

import numpy as np

from sojourn.plugin.calls.evaluation import Evaluation, evaluate
from sojourn.plugin.calls.inputs import Inputs
from sojourn.plugin.signature import Signature
from sojourn.study.steps.cache import StepCache


class StepSolver:
    """A step's model, its cache, and what the study's reader has found out about it.

    Attributes
    ----------
    together
        Outputs that are computed whenever any is, since a later part of the run will want them at the same
        inputs.
    unchecked
        Outputs about which the model's `check` could not be asked beforehand, since it reads a link.
    """

    def __init__(self, signature: Signature) -> None:
        self._signature = signature
        self.cache = StepCache(signature)
        self.together: tuple[str, ...] = ()
        self.unchecked: frozenset[str] = frozenset()

    def evaluate(self, inputs: Inputs, outputs: Sequence[str]) -> Evaluation:
        widened = list(dict.fromkeys([*outputs, *self.together]))
        if self._may_be_estimates(widened) and not self._may_be_estimates(outputs):
            # A simulation that only the others need would cost these their proof.
            widened = list(outputs)
        found = self.cache.evaluate(inputs, widened, self._solve)
        if len(widened) == len(outputs) or not len(failed := found.failed_rows):
            return found
        # Only what is asked for may fail a point.
        whole = Evaluation.blank(self._signature, inputs, outputs)
        whole.put(np.arange(inputs.size), found)
        whole.put(failed, self.cache.evaluate(inputs.take(failed), outputs, self._solve))
        return whole

    def _may_be_estimates(self, outputs: Sequence[str]) -> bool:
        return any(self._signature.outputs[name].error for name in outputs)

    def _solve(self, inputs: Inputs, outputs: Sequence[str]) -> Evaluation:
        return evaluate(
            self._signature, inputs, outputs, [name for name in outputs if name in self.unchecked]
        )
