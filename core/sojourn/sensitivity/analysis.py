"""How the answer moves when parameters are known only to lie in ranges.

The samples of `sobol.py` become one more axis of the grid, so the sweeper evaluates, stores and
resumes them. Without a search, the responses are the model's outputs. With one, the candidates are
enumerated at every sample, and the responses are the optimal objective and the optimal choices. A real or
vast range is enumerated at some of its values, and the best of those is refined.

The Sobol indices use all the samples. The result keeps, and takes its means over, only the unbiased
ones: Saltelli's blocks A and B.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sojourn.plugin.declaration import ERROR_SUFFIX, FormulaOutput
from sojourn.plugin.signature import ESTIMATED
from sojourn.search.best import best_attrs
from sojourn.search.optima import NamedArrays, Optima
from sojourn.search.refinement import TOLERANCE
from sojourn.sensitivity.refining import SAMPLE, Refiner
from sojourn.sensitivity.robust import DesignEvaluator, regret_variables, robust_design
from sojourn.sensitivity.sampled_optima import sampled_optima
from sojourn.sensitivity.sobol import first_and_total_order, saltelli_samples
from sojourn.store.failures import failure_summary
from sojourn.store.folder import Folder
from sojourn.store.memory import Store
from sojourn.store.schema import Arrays, input_attrs, output_attrs
from sojourn.study.grid.grid import Column, Grid
from sojourn.study.grid.interval import Interval
from sojourn.study.optimization.space import SearchSpace
from sojourn.study.study import Study
from sojourn.sweep.sweeper import Sweeper

_FIRST_ORDER = {"long_name": "Share of the variance due to this input alone"}
_TOTAL_ORDER = {"long_name": "Share of the variance in which this input has a part"}


@dataclass(frozen=True)
class _SampledValues:
    """The variables to store, and the responses to find Sobol indices of, at all the samples.

    `noise` bounds the numerical error of each response.
    """

    variables: Arrays
    responses: NamedArrays
    noise: NamedArrays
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
    responses = np.array(list(sampled.responses.values()), dtype=float)
    noise = np.array([sampled.noise[name] for name in sampled.responses])
    first, total = first_and_total_order(responses, noise, uncertainty)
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
    # A formula may cancel, so only its own error says how much of it is rounding.
    errors = [name + ERROR_SUFFIX for name in outputs if _is_formula_with_error(grid, name)]
    extras = [*errors, ESTIMATED.name] if errors else []
    store = folder.store("samples", grid, tuple(dict.fromkeys([*outputs, *extras])))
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
    return _SampledValues(variables, responses, {name: _noise(store, name) for name in responses}, notes)


def _is_formula_with_error(grid: Grid, name: str) -> bool:
    output = grid.signature.outputs[name]
    return isinstance(output, FormulaOutput) and output.error and name not in grid.signature.estimate_of


def _noise(store: Store, name: str) -> NDArray[np.float64]:
    """The numerical error of an output. Its own `_error` may be a standard error, so it counts if tiny."""
    values, error = store.read_broadcast(name, {}), None
    if name + ERROR_SUFFIX in store.outputs:
        limit = TOLERANCE * np.abs(values)
        if _is_formula_with_error(store.grid, name):
            limit = np.where(store.read_broadcast(ESTIMATED.name, {}) > 0, limit, np.inf)
        error = np.minimum(store.read_broadcast(name + ERROR_SUFFIX, {}), limit)
    grid = store.grid
    return Interval.of_output(grid.signature.outputs[name], values, error, grid.numbers(grid.mesh({}))).radius


def _sample_optima(
    nominal: Optima,
    outputs: tuple[str, ...],
    samples: NamedArrays,
    unbiased: NamedArrays,
    folder: Folder,
    sweeper: Sweeper,
) -> _SampledValues:
    problem, outer = nominal.space.problem, nominal.space.outer_grid
    space = SearchSpace(_with_samples(nominal.space.grid, samples), problem)
    refiner = Refiner(outputs, folder, sweeper)
    found = sampled_optima(space, outputs, refiner, folder, sweeper)

    unbiased_space = SearchSpace(_with_samples(nominal.space.grid, unbiased), problem)
    evaluator = DesignEvaluator(unbiased_space, outputs, folder, sweeper)

    def at_unbiased_samples(values: NDArray[Any]) -> NDArray[Any]:
        return values.reshape(outer.size, -1)[:, : evaluator.samples]

    optimal = {v.name: v.labels(found.choices[v.name]) for v in problem.variables}
    optimal |= {"objective": found.objective, "feasible": found.feasible}
    optimal_choices = {name: at_unbiased_samples(choices) for name, choices in found.choices.items()}
    if (all_failed := np.isnan(optimal["objective"])).any():
        for v in problem.variables:
            optimal[v.name] = np.where(all_failed, np.nan if v.ordered else "", optimal[v.name])
    least_costs = np.where(optimal["feasible"], problem.objectives[0].sign * optimal["objective"], np.inf)

    designs = {
        "nominal": evaluator.only(nominal.choices),
        "robust": robust_design(evaluator, nominal.choices, optimal_choices),
    }
    if found.was_refined:
        designs["robust"] = evaluator.only(refiner.robust(unbiased_space, designs["robust"].choices))
    flat = {name: (at_unbiased_samples(v), best_attrs(nominal.space, name)) for name, v in optimal.items()}
    flat |= regret_variables(nominal.space, designs, at_unbiased_samples(least_costs))
    variables: Arrays = {}
    for name, (values, attrs) in flat.items():
        dims = (*outer.axes, SAMPLE) if values.ndim == 2 else tuple(outer.axes)
        variables[name] = dims, values.reshape(outer.shape({}) + values.shape[1:]), attrs
    numeric = ["objective", *(variable.name for variable in problem.variables if variable.ordered)]
    responses = {name: optimal[name].reshape(space.outer_grid.shape({})) for name in numeric}
    noise = {name: found.noise[name].reshape(space.outer_grid.shape({})) for name in numeric}
    return _SampledValues(variables, responses, noise, found.notes | refiner.notes)
