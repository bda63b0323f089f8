"""Properties of searches over every model: a proof is true, and the unit of time changes nothing."""

import operator
import random
from collections import Counter

import mpmath as mp
import numpy as np
import pytest

import sojourn
from tests.core.toys import quietly
from tests.models.small_studies import DIGITS, DRAWS

EVERY_MODEL = pytest.mark.parametrize("draw_study", DRAWS, ids=lambda draw: draw.__name__)
COMPARISONS = {"<=": operator.le, "<": operator.lt, ">=": operator.ge, ">": operator.gt}
UNITS = {"mean_downtime": " h", "mean_time": " h", "loss_rate": " per h", "system_cost": " per h"}


def random_search(draw_study, seed):
    """A study, and its true optimum, which is None if nothing is feasible."""
    draw = random.Random(seed)
    small = draw_study(draw)
    table = {n: outputs | {small.variable: n} for n in small.values if (outputs := small.exact(n))}
    names = sorted(table[max(table)])
    objective, sense = draw.choice(names), draw.choice(["minimize", "maximize"])
    optimize = {sense: objective, "over": {small.variable: list(small.values)}}
    optimize["method"] = "optuna" if seed % 10 == 0 else "grid"
    if objective == small.variable and len(table) < len(small.values):
        # A search learns that a design cannot work only from the outputs that it uses.
        names.remove(objective)
    if seed % 3 or objective not in names:
        # The limit is a candidate's own value, to few digits or to all that a float has.
        name, symbol = draw.choice(names), draw.choice(list(COMPARISONS))
        limit = f"{float(draw.choice(list(table.values()))[name]):.{draw.choice([2, 3, 6, 12, 17])}g}"
        optimize["subject_to"] = f"{name} {symbol} {limit}{UNITS.get(name, '')}"
        table = {n: row for n, row in table.items() if COMPARISONS[symbol](row[name], mp.mpf(limit))}
    sign = 1 if sense == "minimize" else -1
    optimum = min(table, key=lambda n: (sign * table[n][objective], n), default=None)
    outputs = [name for name in names if name != small.variable]
    study = {
        "model": draw_study.__name__,
        "parameters": small.parameters,
        "outputs": outputs,
        "optimize": optimize,
    }
    return study, small.variable, optimum


@EVERY_MODEL
def test_a_proven_optimum_is_that_of_an_enumeration_in_high_precision(draw_study):
    proofs = Counter()
    for seed in range(36):
        with mp.workdps(DIGITS), quietly():
            study, variable, optimum = random_search(draw_study, seed)
        with quietly():
            result = sojourn.run(study)
        best = result.best
        assert not result.any_failed, study
        if best.proven:
            assert (best[variable].item() if best.feasible else None) == optimum, study
            proofs["subject_to" in study["optimize"]] += 1
        else:
            assert "tie with" in result.answer or "less than the error" in result.answer, study
    # Many limits lie on a value, and many outputs level off, but most of the rest must be proven.
    assert proofs[False] >= 4
    assert proofs[True] >= 8


@EVERY_MODEL
def test_the_unit_of_time_changes_no_answer(draw_study):
    for seed in range(101, 110):
        with mp.workdps(DIGITS):
            study, variable, _ = random_search(draw_study, seed)
        with quietly():
            first, *others = (sojourn.run(study | {"time_unit": unit}).best for unit in ("h", "s", "year"))
        for other in others:
            for name in (variable, f"{variable}_low", f"{variable}_high", "feasible", "proven", "binding"):
                assert first.get(name) == other.get(name), (name, study)
            for name in set(study["outputs"]) - UNITS.keys():
                np.testing.assert_allclose(first[name], other[name], rtol=1e-9, atol=1e-300)


def test_a_design_that_costs_just_its_budget_is_proven():
    graph = {"tasks": [{"id": name, "duration": length} for length, name in enumerate("abcdef", 1)]}
    search = {"minimize": "mean_time", "over": {"processors": [1, 2, 3, 4]}, "subject_to": "cost <= 0.3"}
    study = {"model": "dag_execution", "parameters": {"graph": graph, "processor_cost": 0.1}}
    best = sojourn.run(study | {"optimize": search}).best
    assert (best.processors, best.proven) == (3, True)
