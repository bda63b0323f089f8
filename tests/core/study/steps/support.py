"""Small models that record what they are asked."""

import time

import numpy as np

import sojourn
from sojourn import Output, Parameter


class Recorded(sojourn.Model):
    """y = f(x, z), and w = 2 y."""

    name = "recorded"
    parameters = (Parameter("x", "First"), Parameter("z", "Second", default=0.0))

    def __init__(self, function=lambda x, z: x + z, pause=0.0, version="1", **accuracy):
        self.function, self.pause, self.version = function, pause, version
        self.outputs = (Output("y", "Result", **accuracy), Output("w", "Twice the result"))
        self.points, self.asked = [], set()

    def evaluate(self, batch, outputs):
        self.points += zip(batch["x"].tolist(), batch["z"].tolist(), strict=True)
        self.asked |= set(outputs)
        time.sleep(self.pause * len(batch))
        y = self.function(batch["x"], batch["z"])
        return {"y": y, "w": 2 * y}


class Moody(sojourn.Model):
    """y = x, unless `mood` says otherwise at x = 2."""

    name = "moody"
    parameters = (Parameter("x", "Input"), Parameter("mood", "At x = 2", type=str))
    outputs = (Output("y", "Result", error=True),)

    def evaluate(self, batch, outputs):
        x, mood = batch["x"], batch.setting("mood")
        there = x == 2
        if mood == "raise" and there.any():
            raise ZeroDivisionError("two")
        batch.fail(there & (mood == "fail"), "no two")
        batch.mark_infeasible(there & (mood == "infeasible"), "two cannot work")
        batch.mark_estimated(there & (mood == "estimate"))
        if mood == "undefined":
            batch.undefined(["y"], "Two has none.")
        error = np.where(there & (mood in ("estimate", "error")), 0.25, 0)
        return {"y": np.where(there & (mood == "undefined"), np.nan, x), "y_error": error}

    def estimated(self, given):
        return ["y"] if "estimate" in given["mood"] else []


def step(model, **parameters):
    """A step, in which a text that starts with = is an expression."""
    written = {
        name: {"expr": raw[1:]} if isinstance(raw, str) and raw.startswith("=") else raw
        for name, raw in parameters.items()
    }
    return {"model": model, "parameters": written}
