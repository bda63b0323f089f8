"""Studies of small made-up models, and ways to look into their charts."""

import numpy as np

import sojourn
from sojourn import Output, Parameter
from sojourn.report.charts.selection import charts
from tests.core.toys import quietly


class Shop(sojourn.Model):
    """A shop whose loss is least at `size` = `demand`."""

    name = "shop"
    assumptions = ("Customers are patient.",)
    parameters = (
        Parameter("size", "Counters", type=int, unit="counters", default=1),
        Parameter("demand", "Customers", default=10.0, infinite=True),
        Parameter("wage", "Of a clerk", unit="money/time", default=1.0),
        Parameter("sign", "Over the door", type=str, default="open"),
        Parameter("time", "Since opening", unit="time", default=1.0, question=True, infinite=True),
    )
    outputs = (
        Output("loss", "What is lost", unit="money/time"),
        Output("service", "Share served", depends_on=("size", "demand")),
        Output("queue", "Mean queue", questions=("time",), variance="queue_variance", cheap=False),
        Output("queue_variance", "Its variance", questions=("time",), cheap=False),
    )

    def evaluate(self, batch, outputs):
        size, demand, sign = batch["size"], batch["demand"], batch.setting("sign")
        batch.fail(demand < 0, f"nobody comes to {sign}")
        queue = demand[:, None] * -np.expm1(-batch["time"])
        return {
            "loss": 100 + batch["wage"] * (size - demand) ** 2 + len(sign) - len("open"),
            "service": size / (size + np.abs(demand)),
            "queue": queue,
            "queue_variance": np.full_like(queue, 4),
        }


def shop(out=None, parameters=None, **study):
    with quietly():
        return sojourn.run({"model": Shop(), "parameters": parameters or {}} | study, out=out)


def least_loss(top=200, **more):
    return {"minimize": "loss", "over": {"size": {"from": 1, "to": top}}} | more


def chart_titled(result, words):
    return next(chart for _, chart in charts(result) if words in chart.first().title)


def optima(figure):
    marks = [trace for trace in figure.data if trace.get("marker", {}).get("symbol") == "diamond"]
    return [point for trace in marks for point in zip(trace["x"], trace["y"], strict=True)]
