import threading
from dataclasses import replace

import numpy as np
import pytest

from sojourn.plugin.registry import installed
from sojourn.testing import check_model
from tests.core.toys import Decay


@pytest.mark.parametrize("name", sorted(installed().models))
def test_every_built_in_model_passes(name):
    assert check_model(name) is None


def test_a_sound_model_passes():
    assert check_model(Decay(), time=[1, 2]) is None


def altered(change):
    class Altered(Decay):
        """A model with one fault."""

        def evaluate(self, batch, outputs):
            found = super().evaluate(batch, outputs)
            return found | {"left": change(found["left"], batch, outputs)}

    return Altered()


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda left, batch, outputs: left / left.max(), "between a batch and one of its points"),
        (lambda left, batch, outputs: left.cumsum(axis=1), "between an axis of time and one value"),
        (lambda left, batch, outputs: left * len(outputs), "changes with the other outputs"),
        (lambda left, batch, outputs: left * batch["price"][:, None], "changes with price"),
        (lambda left, batch, outputs: np.where(left == 0, np.nan, left), "NaN for left at amount = 0"),
        (lambda left, batch, outputs: left * {"a": 1}[batch.setting("shape")], "raised KeyError"),
    ],
)
def test_a_fault_in_evaluate_is_found(change, fault):
    with pytest.raises(AssertionError, match=fault):
        check_model(altered(change), time=[1, 2])


@pytest.mark.parametrize(
    ("field", "value", "fault"),
    [
        ("lock", threading.Lock(), "cannot be pickled"),
        ("bounds", lambda batch, output: (100.0, 200.0), "outside its bounds"),
        ("outputs", (replace(Decay.outputs[0], questions=("price",)),), "'price', which is not a question"),
        ("outputs", (replace(Decay.outputs[0], meaning=""),), "one line of meaning"),
        (
            "parameters",
            (*Decay.parameters, replace(Decay.parameters[1], name="x", default=-1)),
            "default of 'x'",
        ),
    ],
)
def test_a_fault_in_the_declaration_is_found(field, value, fault):
    model = Decay()
    setattr(model, field, value)
    with pytest.raises(AssertionError, match=fault):
        check_model(model)
