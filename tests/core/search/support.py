import sojourn
from tests.core.toys import quietly


def bowl(n: int, centre: float = 40.0):
    return 1000 + (n - centre) ** 2


def searched(model, out=None, parameters=None, retry_failed=False, **optimize):
    optimize = {"minimize": "value", "over": {"n": {"from": 1, "to": 100}}, "trials": 20} | optimize
    study = {"model": model, "parameters": parameters, "optimize": {k: v for k, v in optimize.items() if v}}
    with quietly():
        return sojourn.run(study, out=out, retry_failed=retry_failed)
