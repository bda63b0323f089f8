"""Small random studies of every model, each with its outputs in high precision.

The oracles share no code with the models. Times are in hours, and are written with their unit.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import mpmath as mp

from tests.models.dag_execution.plain import Scheduler, random_graph
from tests.models.staged_checking.oracles import transform_of
from tests.models.training_job.oracles import dense_in_high_precision, random_job

DIGITS = 400


@dataclass
class SmallStudy:
    """`exact` gives the outputs at one value of `variable`, or None if that design cannot work."""

    parameters: dict
    variable: str
    values: range
    exact: Callable


def hours(value):
    return f"{value!r} h"


def per_hour(value):
    return f"{value!r} per h"


def log_uniform(draw, low, high):
    return float(f"{low * (high / low) ** draw.random():.3g}")


def failed_law(machines, odds, devices):
    """The stationary probability of each total number failed, where classes share the devices."""
    weights = [mp.mpf(0)] * (sum(machines) + 1)
    for counts in itertools.product(*(range(size + 1) for size in machines)):
        terms = (
            mp.binomial(size, k) * ratio**k for size, k, ratio in zip(machines, counts, odds, strict=True)
        )
        weights[sum(counts)] += mp.fprod(terms)
    weights = [
        w * mp.fprod(mp.mpf(j) / min(j, devices) for j in range(1, k + 1)) for k, w in enumerate(weights)
    ]
    return [weight / sum(weights) for weight in weights]


def fleet_outputs(law, devices, level):
    failed = sum(k * p for k, p in enumerate(law))
    idle = sum(max(devices - k, 0) * p for k, p in enumerate(law))
    return {
        "availability": 1 - failed / (len(law) - 1),
        "mean_failed": failed,
        "prob_exceed": sum(law[level + 1 :]),
        "loss_rate": 16 * failed + 5 * idle,
    }


def only(outputs, *names):
    return {name: outputs[name] for name in names}


def one_fleet(draw):
    machines, mtbf, mttr = draw.randint(4, 24), log_uniform(draw, 3, 3000), log_uniform(draw, 0.5, 9)
    level = draw.randrange(machines)

    def outputs(devices):
        return fleet_outputs(failed_law([machines], [mp.mpf(mttr) / mtbf], devices), devices, level)

    return {"machines": machines, "mtbf": hours(mtbf), "mttr": hours(mttr)}, level, outputs


def repair_modes(draw):
    parameters, level, outputs = one_fleet(draw)

    def exact(devices):
        found = outputs(devices)
        rate = 1 / mp.mpf(float(parameters["mtbf"].split()[0]))
        downtime = found["mean_failed"] / (rate * (parameters["machines"] - found["mean_failed"]))
        return only(found, "availability", "mean_failed", "prob_exceed") | {"mean_downtime": downtime}

    return SmallStudy(parameters | {"level": level}, "devices", range(1, draw.randint(4, 16)), exact)


PRICES = {"machine_price": per_hour(16), "device_cost": per_hour(5)}


def cost_income(draw):
    parameters, _, outputs = one_fleet(draw)
    values = range(1, draw.randint(4, 16))
    return SmallStudy(
        parameters | PRICES, "devices", values, lambda n: only(outputs(n), "loss_rate", "availability")
    )


def mixed_fleet(draw):
    machines, mtbfs = [draw.randint(1, 6) for _ in "ab"], [log_uniform(draw, 3, 3000) for _ in "ab"]
    classes = {
        "name": ["a", "b"],
        "machines": machines,
        "mtbf": list(map(hours, mtbfs)),
        "mttr": ["2 h", "2 h"],
    }
    level = draw.randrange(sum(machines))

    def exact(devices):
        return fleet_outputs(
            failed_law(machines, [2 / mp.mpf(mtbf) for mtbf in mtbfs], devices), devices, level
        )

    return SmallStudy(
        {"classes": classes, "level": level} | PRICES, "devices", range(1, draw.randint(4, 10)), exact
    )


def cost_ledger(draw):
    period, upkeep, power = (log_uniform(draw, 100, 9000) for _ in range(3))
    parameters = {"period": hours(period), "device_upkeep": upkeep, "power": power, "machines": 7}

    def exact(devices):
        return {"system_cost": (devices * mp.mpf(upkeep) + 7 * mp.mpf(power)) / period}

    return SmallStudy(parameters, "devices", range(9), exact)


def task_flow(draw):
    arrival, service, level = log_uniform(draw, 0.02, 2), log_uniform(draw, 0.2, 2), draw.randint(0, 30)

    def exact(machines):
        load = mp.mpf(str(arrival)) / mp.mpf(str(service))
        if load >= machines * (1 - mp.mpf(1e-30)):
            return None
        ratio, head = load / machines, [load**k / mp.factorial(k) for k in range(machines + 1)]
        total = sum(head[:-1]) + head[-1] / (1 - ratio)
        up_to = sum(
            head[k] if k <= machines else head[-1] * ratio ** (k - machines) for k in range(level + 1)
        )
        return {
            "mean_tasks": load + head[-1] / total * ratio / (1 - ratio) ** 2,
            "prob_exceed": 1 - up_to / total,
        }

    parameters = {"arrival_rate": per_hour(arrival), "service_rate": per_hour(service), "level": level}
    return SmallStudy(parameters, "machines", range(1, draw.randint(12, 24)), exact)


def group_repair(draw):
    failure, delivery, level = log_uniform(draw, 0.01, 1), log_uniform(draw, 0.1, 9), draw.randint(1, 20)

    def exact(size):
        # Those working are compound Poisson: groups with k machines left number load / k on average.
        load = mp.mpf(delivery) / failure
        law = [mp.exp(-load * mp.harmonic(size))]
        for n in range(1, level):
            law.append(load / n * sum(law[max(n - size, 0) :]))
        return {"mean_working": load * size, "prob_below": sum(law)}

    parameters = {"failure_rate": per_hour(failure), "delivery_rate": per_hour(delivery), "level": level}
    return SmallStudy(parameters, "group_size", range(1, draw.randint(4, 12)), exact)


def staged_checking(draw):
    scheme, fault = draw.choice(["checkpoint", "vote", "duplex"]), log_uniform(draw, 1e-3, 0.1)
    check, deadline = log_uniform(draw, 0.05, 1), 40 * log_uniform(draw, 1.3, 4) + 0.0123

    def exact(stages):
        step = mp.mpf(10) ** -100
        transform = transform_of(scheme, 40, stages, check, fault)
        outputs = {"mean_time": mp.log(transform(-step) / transform(step)) / (2 * step)}
        if scheme == "checkpoint":
            # The deadline is missed if fewer than `stages` of the attempts that fit into it succeed.
            attempts, good = int(deadline / (40 / stages + check)), mp.exp(-mp.mpf(fault) * 40 / stages)
            terms = (mp.binomial(attempts, k) * good**k * (1 - good) ** (attempts - k) for k in range(stages))
            outputs["miss_probability"] = sum(terms) if attempts >= stages else mp.mpf(1)
        return outputs

    parameters = {"scheme": scheme, "work": "40 h", "fault_rate": per_hour(fault), "check_time": hours(check)}
    return SmallStudy(
        parameters | {"deadline": hours(deadline)}, "stages", range(1, draw.randint(8, 36)), exact
    )


def dag_execution(draw):
    graph = random_graph(draw.randrange(1000), draw.randint(4, 7), lambda draw: draw.randint(1, 9))

    def exact(processors):
        scheduler = Scheduler(graph, processors, "listed")

        @cache
        def time_left(done, running):
            if not running:
                return 0
            rates = {task: 1 / mp.mpf(scheduler.durations[task]) for task in running}
            onward = (
                r * time_left(*scheduler.dispatch(done | {t}, running - {t})[0]) for t, r in rates.items()
            )
            return (1 + sum(onward)) / sum(rates.values())

        return {"mean_time": time_left(*scheduler.dispatch(frozenset(), frozenset())[0])}

    tasks = [task | {"duration": hours(task["duration"])} for task in graph["tasks"]]
    return SmallStudy({"graph": {"tasks": tasks}}, "processors", range(1, draw.randint(3, 6)), exact)


def training_job(draw):
    job = random_job(draw.randrange(1000)) | {"job_machines": 4, "restart_time": 0.4}
    del job["spares"]

    def exact(spares):
        outputs = dense_in_high_precision(job | {"spares": spares})
        return only(outputs, "goodput", "share_waiting", "share_restarting", "mean_failed")

    times = ("checkpoint_interval", "checkpoint_time", "checkpoint_delay", "detect_time", "restart_time")
    written = {name: hours(job[name]) for name in times}
    written |= {name: per_hour(value) for name, value in job.items() if name.endswith("_rate")}
    return SmallStudy(job | written, "spares", range(draw.randint(3, 7)), exact)


DRAWS = [
    repair_modes,
    cost_income,
    mixed_fleet,
    cost_ledger,
    task_flow,
    group_repair,
    staged_checking,
    dag_execution,
    training_job,
]
