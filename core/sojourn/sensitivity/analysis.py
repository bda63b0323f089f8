"""How the answer moves when parameters are known only to lie in ranges.

The samples of `sobol.py` become one more axis of the grid, so the sweeper evaluates, stores and
resumes them. Without a search, the responses are the model's outputs. With one, the candidates are
enumerated at every sample, and the responses are the optimal objective and the optimal choices.

The Sobol indices use all the samples. The result keeps, and takes its means over, only the unbiased
ones: Saltelli's blocks A and B.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sojourn.plugin.signature import ESTIMATED
from sojourn.search.best import best_attrs
from sojourn.search.enumeration import cost_lower_bounds, enumerate_space
from sojourn.search.optima import NamedArrays, Optima
from sojourn.sensitivity.robust import SAMPLE, DesignEvaluator, regret_variables, robust_design
from sojourn.sensitivity.sobol import first_and_total_order, saltelli_samples
from sojourn.store.failures import failure_summary
from sojourn.store.folder import CANDIDATES, Folder
from sojourn.store.schema import Arrays, input_attrs, output_attrs
from sojourn.study.grid.grid import Column, Grid
from sojourn.study.optimization.space import SearchSpace
from sojourn.study.optimization.variable import DecisionVariable
from sojourn.study.study import Study
from sojourn.sweep.sweeper import Sweeper

# Candidates over all samples together. A range that would need more is thinned.
_MAX_CANDIDATES = 20_000_000
_POINTS_OF_A_REAL_RANGE = 129
_FIRST_ORDER = {"long_name": "Share of the variance due to this input alone"}
_TOTAL_ORDER = {"long_name": "Share of the variance in which this input has a part"}


@dataclass(frozen=True)
class _SampledValues:
    """The variables to store, and the responses to find Sobol indices of, at all the samples."""

    variables: Arrays
    responses: NamedArrays
    notes: set[str]


def sensitivity(study: Study, nominal: Optima | None, folder: Folder, sweeper: Sweeper) -> xr.Dataset:
    """The dataset `sensitivity`. `nominal` has the optima at the values given, if there is a search."""
    uncertainty = study.uncertainty
    assert uncertainty is not None
    samples = saltelli_samples(uncertainty)
    in_a_and_b = slice(2 * uncertainty.samples)
    unbiased = {name: values[in_a_and_b] for name, values in samples.items()}
    # Stored work is found again by this text, so the names in the repr are part of the format.
    folder = folder.work_folder(hashlib.sha256(repr(uncertainty).encode()).hexdigest()[:16])
    if nominal is None:
        grid = study.grid
        sampled = _sample_outputs(_with_samples(grid, samples), study.outputs, folder, sweeper)
    else:
        grid = nominal.space.outer_grid
        sampled = _sample_optima(nominal, study.search_outputs, samples, unbiased, folder, sweeper)

    dataset = xr.Dataset(sampled.variables).isel({SAMPLE: in_a_and_b}, missing_dims="ignore")
    dims = ("response", "uncertain", *grid.axes)
    first, total = first_and_total_order(np.array(list(sampled.responses.values()), dtype=float), uncertainty)
    dataset["first_order"] = dims, first, _FIRST_ORDER
    dataset["total_order"] = dims, total, _TOTAL_ORDER
    coordinates: Arrays = {dim: ((dim,), labels, input_attrs(grid, dim)) for dim, labels in grid.axes.items()}
    coordinates |= {name: ((SAMPLE,), values, input_attrs(grid, name)) for name, values in unbiased.items()}
    dataset = dataset.assign_coords(coordinates).assign_coords(
        response=np.array(list(sampled.responses), dtype=object),
        uncertain=np.array(list(unbiased), dtype=object),
    )
    return dataset.assign_attrs(notes=json.dumps(sorted(sampled.notes)))


def _with_samples(grid: Grid, samples: Mapping[str, NDArray[Any]]) -> Grid:
    count = len(next(iter(samples.values())))
    columns = {name: Column((SAMPLE,), values) for name, values in samples.items()}
    return grid.changed(axes={SAMPLE: np.arange(count)}, columns=columns)


def _sample_outputs(grid: Grid, outputs: tuple[str, ...], folder: Folder, sweeper: Sweeper) -> _SampledValues:
    store = folder.store("samples", grid, outputs)
    sweeper.sweep(store, "Sampling the ranges")
    variables = {
        name: (store.variables[name].dims, store.read(name, {}), output_attrs(grid, name)) for name in outputs
    }
    # A standard error gets no indices of its own.
    responses = {
        name: store.read_broadcast(name, {}) for name in outputs if name not in grid.signature.estimate_of
    }
    notes = set(store.notes)
    if failures := store.failures():
        notes.add(failure_summary(failures, "sampled points"))
    return _SampledValues(variables, responses, notes)


def _sample_optima(
    nominal: Optima,
    outputs: tuple[str, ...],
    samples: NamedArrays,
    unbiased: NamedArrays,
    folder: Folder,
    sweeper: Sweeper,
) -> _SampledValues:
    problem, outer = nominal.space.problem, nominal.space.outer_grid
    space, notes = _discretized(SearchSpace(_with_samples(nominal.space.grid, samples), problem))
    store = folder.store(CANDIDATES, space.candidate_grid(), (*outputs, ESTIMATED.name))
    optima = enumerate_space(space, store, sweeper, cost_lower_bounds(space))
    notes |= optima.notes
    if optima.failures:
        notes.add(failure_summary(optima.failures, "sampled candidates"))

    unbiased_space = SearchSpace(_with_samples(nominal.space.grid, unbiased), problem)
    evaluator = DesignEvaluator(unbiased_space, outputs, folder, sweeper)

    def at_unbiased_samples(values: NDArray[Any]) -> NDArray[Any]:
        return values.reshape(outer.size, -1)[:, : evaluator.samples]

    optimal = {v.name: v.labels(optima.choices[v.name]) for v in space.problem.variables}
    optimal |= {name: optima.diagnostics[name] for name in ("objective", "feasible")}
    # A discretized range has other positions than the study's own, so go by the labels there.
    optimal_choices = {
        v.name: at_unbiased_samples(v.choices(optimal[v.name]) if v.span else optima.choices[v.name])
        for v in problem.variables
    }
    if (all_failed := np.isnan(optimal["objective"])).any():
        for v in problem.variables:
            optimal[v.name] = np.where(all_failed, np.nan if v.ordered else "", optimal[v.name])
    least_costs = np.where(optimal["feasible"], problem.objectives[0].sign * optimal["objective"], np.inf)

    designs = {
        "nominal": evaluator.best_of({name: c[:, np.newaxis] for name, c in nominal.choices.items()}),
        "robust": robust_design(evaluator, nominal.choices, optimal_choices),
    }
    flat = {name: (at_unbiased_samples(v), best_attrs(nominal.space, name)) for name, v in optimal.items()}
    flat |= regret_variables(nominal.space, designs, at_unbiased_samples(least_costs))
    variables: Arrays = {}
    for name, (values, attrs) in flat.items():
        dims = (*outer.axes, SAMPLE) if values.ndim == 2 else tuple(outer.axes)
        variables[name] = dims, values.reshape(outer.shape({}) + values.shape[1:]), attrs
    numeric = ["objective", *(variable.name for variable in problem.variables if variable.ordered)]
    responses = {name: optimal[name].reshape(space.outer_grid.shape({})) for name in numeric}
    return _SampledValues(variables, responses, notes)


def _discretized(space: SearchSpace) -> tuple[SearchSpace, set[str]]:
    """The space with its ranges thinned until every sample can be enumerated, and notes that say so."""
    variables, notes = {variable.name: variable for variable in space.problem.variables}, set()
    listed = [len(variable.listed) for variable in variables.values() if not variable.span]
    budget = _MAX_CANDIDATES / space.outer_grid.size / np.prod(listed)
    # Each range gets an equal share of what is left. The shortest go first, and may leave some over.
    ranges = sorted((v for v in variables.values() if v.span), key=_values_wanted)
    for done, variable in enumerate(ranges):
        span = variable.span
        assert span is not None
        share = int(budget ** (1 / (len(ranges) - done)))
        count = min(max(share, 3), _values_wanted(variable))
        budget /= count
        if count != variable.count:
            values = replace(span, points=count, log=span.log or (span.whole and span.low > 0)).values()
            values = values.astype(np.int64) if span.whole else values
            variables[variable.name] = DecisionVariable.of_numbers(variable.name, values)
            notes.add(f"At each uncertain sample, {variable.name} was tried at {len(values):,} values.")
    return SearchSpace(space.grid, replace(space.problem, variables=tuple(variables.values()))), notes


def _values_wanted(variable: DecisionVariable) -> int:
    return variable.count or _POINTS_OF_A_REAL_RANGE
