"""Small models with known answers, which record what they are asked."""

import warnings
from contextlib import contextmanager
from functools import wraps

import numpy as np

import sojourn
from sojourn import Output, Parameter


class Decay(sojourn.Model):
    """An amount that decays, and what it is worth."""

    name = "decay"
    parameters = (
        Parameter("amount", "At the start", type=int, at_least=0, example=[3, 5]),
        Parameter("rate", "Of decay", unit="1/time", at_least=0, default=1.0, reciprocal="life"),
        Parameter("price", "Of a unit", unit="money/time", default=1.0),
        Parameter("shape", "Of the decay", choices=("a", "bb", "longname"), default="a"),
        Parameter("time", "Since the start", unit="time", at_least=0, default=1.0, question=True),
        Parameter("level", "To compare with", type=int, question=True),
    )
    outputs = (
        Output("left", "What is left", questions=("time",), depends_on=("amount", "rate", "shape")),
        Output("worth", "Its worth", unit="money/time", questions=("time",)),
        Output(
            "margin", "Above the level", questions=("level", "time"), depends_on=("amount", "rate", "shape")
        ),
        Output("doubled", "Twice the amount", type=int, depends_on=("amount",), cheap=False),
    )

    def __init__(self):
        self.solves = []
        self.cells = []
        self.refused = None

    def evaluate(self, batch, outputs):
        amount, rate, time, shape = batch["amount"], batch["rate"], batch["time"], batch.setting("shape")
        self.solves += amount.tolist()
        self.cells += [
            (name, a, r, shape, t)
            for name in outputs
            for a, r, ts in zip(amount, rate, time, strict=True)
            for t in ts
        ]
        batch.fail(amount == self.refused, "that amount is refused")
        left = left_of(amount[:, None], rate[:, None], time, len(shape))
        found = {"left": left, "worth": left * batch["price"][:, None], "doubled": 2 * amount}
        if "margin" in outputs:
            found["margin"] = left[:, None, :] - batch["level"][:, :, None]
        return found


def left_of(amount, rate, time, letters=1):
    return letters * amount * np.exp(-rate * time)


def recording(function, outputs=("value",), **options):
    """A scalar model, and the list of the points at which it is called."""
    calls = []

    @wraps(function)
    def recorded(*point):
        calls.append(point)
        return function(*point)

    return sojourn.model(outputs=outputs, name="toy", **options)(recorded), calls


@contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sojourn.SojournWarning)
        yield
