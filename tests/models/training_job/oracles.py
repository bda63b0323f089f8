"""Plain solutions that share no code with the model, and random jobs to try them on."""

import math
import random

import mpmath as mp

SHARES = ["goodput", *(f"share_{n}" for n in ("waiting", "restarting", "saving", "lost", "slowed", "shrunk"))]
MEASURES = [*SHARES, "interruption_rate", "mean_failed"]
SMALL = {
    "job_machines": 60,
    "spares": 3,
    "devices": 2,
    "failure_rate": 0.002,
    "repair_rate": 0.1,
    "checkpoint_interval": 1,
    "checkpoint_time": 0.1,
    "restart_time": 0.4,
}


def random_job(seed, elastic=False):
    draw = random.Random(seed)
    machines, burst, interval = draw.randint(6, 12), draw.choice([1, 1, 1.5, 4]), draw.uniform(0.5, 2)
    job = {
        "job_machines": machines,
        "spares": draw.randint(0, 4),
        "devices": draw.choice([1, 2, 3, math.inf]),
        "failure_rate": draw.uniform(0.005, 0.03),
        "repair_rate": draw.uniform(0.1, 0.5),
        "burst": burst,
        "incident_size": draw.uniform(1, burst),
        "interrupt_rate": draw.choice([0, 0.01]),
        "standby_factor": draw.choice([0, 0.3, 1, 2]),
        "checkpoint_interval": interval,
        "checkpoint_time": draw.choice([0, 0.1, 0.5]),
        "checkpoint_delay": interval * draw.choice([0, 0.4, 1]),
        "detect_time": draw.choice([0, 0.3]),
        "restart_time": draw.choice([0, 0.4, 1]),
        "rollback": draw.random() < 0.6,
        "slowdown": draw.choice([0, 0.2]),
    }
    return job | {"replica_size": draw.randint(1, 2), "min_replicas": draw.randint(1, 2)} if elastic else job


@mp.workdps(120)
def dense(job):
    return {name: float(mp.chop(value, 1e-100)) for name, value in dense_in_high_precision(job).items()}


def dense_in_high_precision(job):
    """The whole generator of the number failed, and the formulas as they are written, in high precision."""
    p = {name: mp.mpf(value) for name, value in job.items()}
    size, spares = job["job_machines"], job["spares"]
    fleet, goes_on = size + spares, 1 - 1 / p["burst"]
    flows = mp.zeros(fleet + 1)
    for k in range(fleet + 1):
        busy = size if k <= spares else 0
        idle = fleet - k - busy
        jumps = [(k - 1, min(k, p["devices"]) * p["repair_rate"])] if k else []
        for starts, most in ((busy, fleet - k), (idle * p["standby_factor"], idle)):
            for n in range(1, most + 1):
                chance = goes_on ** (n - 1) * (1 - goes_on if n < most else 1)
                jumps.append((k + n, starts * p["failure_rate"] / p["burst"] * chance))
        for to, rate in jumps:
            flows[to, k] += rate
            flows[k, k] -= rate
    flows[0, :] = mp.ones(1, fleet + 1)
    law = list(mp.lu_solve(flows, mp.matrix([1] + [0] * fleet)))
    runs, rate = sum(law[: spares + 1]), size * (p["failure_rate"] / p["incident_size"] + p["interrupt_rate"])
    interval, save = p["checkpoint_interval"], p["checkpoint_time"]
    restarted = runs * mp.exp(-rate * (p["detect_time"] + p["restart_time"]))
    if job["rollback"]:
        g = (
            restarted
            * rate
            * interval
            * mp.exp(-rate * p["checkpoint_delay"])
            / mp.expm1(rate * (interval + save))
        )
    else:
        g = restarted * interval / (interval + mp.expm1(rate * save) / rate)
    return {
        "goodput": (1 - p["slowdown"]) * g,
        "share_waiting": sum(law[spares + 1 :]),
        "share_restarting": runs - restarted,
        "share_saving": g * save / interval,
        "share_lost": restarted - g * (1 + save / interval),
        "share_slowed": p["slowdown"] * g,
        "share_shrunk": 0,
        "interruption_rate": runs * rate,
        "mean_failed": sum(k * chance for k, chance in enumerate(law)),
    }


def plain_run(job, draw, horizon=math.inf, work=math.inf):
    """One run, in which every phase and checkpoint is an event. Gives the time and the useful work."""
    full, replica, rollback = job["job_machines"], job["replica_size"], job["rollback"]
    interval, burst, rate = job["checkpoint_interval"], job["burst"], job["failure_rate"]
    fleet, recovery = full + job["spares"], job["detect_time"] + job["restart_time"]

    def possible():
        replicas = min(fleet - failed, full) // replica
        return replicas * replica if replicas >= job["min_replicas"] else 0

    def incident(most):
        count = 1
        while count < most and draw.random() > 1 / burst:
            count += 1
        return count

    now, failed, done, durable, until_save, pending = 0, 0, 0, 0, interval, []
    size, phase, left = possible(), "work", 0
    while now < horizon:
        speed = size / full * (1 - job["slowdown"])
        if phase == "work":
            left = min(until_save, (work - done) / speed)
        rates = {
            "repair": min(failed, job["devices"]) * job["repair_rate"],
            "idle": (fleet - failed - size) * job["standby_factor"] * rate / burst,
            "incident": size * rate / burst,
            "other": size * (rate / job["incident_size"] - rate / burst + job["interrupt_rate"]),
        }
        timers = {
            "durable": pending[0][0] - now if pending else math.inf,
            "phase": left if size else math.inf,
        }
        timers |= {name: draw.expovariate(each) for name, each in rates.items() if each > 1e-15}
        event = min(timers, key=timers.get)
        step = timers[event]
        now, left = now + step, left - step
        if phase == "work":
            done, until_save = done + speed * step, until_save - step
        pause = None
        if event == "phase" and phase == "save":
            pending.append((now + job["checkpoint_delay"] * rollback, done))
            phase, left, until_save = "work" if done < work - 1e-9 else "end", math.inf, interval
        elif event == "phase":
            phase, left = ("save", job["checkpoint_time"]) if phase == "work" else ("work", 0)
        elif event == "durable":
            durable = pending.pop(0)[1]
            if durable > work - 1e-9:
                break
            pause = job["restart_time"] if possible() > size else None
        elif event == "idle":
            failed += incident(fleet - failed - size)
        elif event == "repair":
            failed -= 1
            if possible() > size == 0:
                pause = recovery
            elif possible() > size and not rollback:
                pause = max(job["restart_time"], left if phase == "restart" else 0)
        else:
            failed += incident(fleet - failed) if event == "incident" else 0
            pause = recovery
        if pause is not None:
            size, phase, left, pending = possible(), "restart", pause, []
            if rollback:
                done, until_save = durable, interval
    return now, done
