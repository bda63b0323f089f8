"""`Batch`, able to call other models. Whoever makes batches imports it from here."""

from sojourn.plugin.batch import Batch, register_inner_evaluator
from sojourn.plugin.calls.inner import evaluate_inner

__all__ = ["Batch"]

register_inner_evaluator(evaluate_inner)
