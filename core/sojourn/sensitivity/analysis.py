"""How the answer moves when parameters are known only to lie in ranges.

The ranges are sampled by Saltelli's scheme along a dimension `sample`, and the sweeper does the
rest. The first two blocks of samples are a fair draw, and only those are kept in the result.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.stats import qmc, sobol_indices

from sojourn.plugin.signature import ESTIMATED
from sojourn.search.best import best_attrs
from sojourn.search.enumeration import cost_floors, enumerate_space
from sojourn.search.optima import Findings
from sojourn.sensitivity.robust import SAMPLE, Design, Trier, least_expected_cost, mean_of_known
from sojourn.store.failures import failure_summary
from sojourn.store.folder import CANDIDATES, Folder
from sojourn.store.schema import Arrays, input_attrs, output_attrs
from sojourn.study.grid.grid import Column, Grid
from sojourn.study.optimization.space import SearchSpace
from sojourn.study.optimization.uncertainty import Uncertainty
from sojourn.study.optimization.variable import DecisionVariable
from sojourn.study.study import Study
from sojourn.sweep.sweeper import Sweeper

# Candidates over all samples together. A range that would need more is thinned.
_MOST_CANDIDATES = 20_000_000
_POINTS_OF_A_REAL_RANGE = 129


def sensitivity(study: Study, nominal: Findings | None, folder: Folder, sweeper: Sweeper) -> xr.Dataset:
    uncertainty = study.uncertainty
    assert uncertainty is not None
    samples = _saltelli(uncertainty)
    fair = {name: values[: 2 * uncertainty.samples] for name, values in samples.items()}
    folder = folder.work_folder(hashlib.sha256(repr(uncertainty).encode()).hexdigest()[:16])
    if nominal is None:
        grid = study.grid
        variables, responses, notes = _of_outputs(_sampled(grid, samples), study.outputs, folder, sweeper)
    else:
        grid = nominal.space.outer
        variables, responses, notes = _of_optima(
            nominal, study.search_outputs, samples, fair, folder, sweeper
        )

    dataset = xr.Dataset(variables).isel({SAMPLE: slice(2 * uncertainty.samples)}, missing_dims="ignore")
    dims = ("response", "uncertain", *grid.axes)
    first, total = _indices(np.array(list(responses.values()), dtype=float), uncertainty)
    dataset["first_order"] = dims, first, {"long_name": "Share of the variance due to this input alone"}
    dataset["total_order"] = (
        dims,
        total,
        {"long_name": "Share of the variance in which this input has a part"},
    )
    coordinates: Arrays = {dim: ((dim,), labels, input_attrs(grid, dim)) for dim, labels in grid.axes.items()}
    coordinates |= {name: ((SAMPLE,), values, input_attrs(grid, name)) for name, values in fair.items()}
    names = {
        "response": np.array(list(responses), dtype=object),
        "uncertain": np.array(list(fair), dtype=object),
    }
    return (
        dataset.assign_coords(coordinates).assign_coords(names).assign_attrs(notes=json.dumps(sorted(notes)))
    )


def _saltelli(uncertainty: Uncertainty) -> dict[str, NDArray[Any]]:
    """Blocks A and B, and then for each input the block A with that input taken from B."""
    inputs = len(uncertainty.ranges)
    quantiles = qmc.Sobol(2 * inputs, rng=uncertainty.seed).random(uncertainty.samples).T
    samples = {}
    for index, name in enumerate(uncertainty.ranges):
        a, b = quantiles[index], quantiles[inputs + index]
        blocks = [a, b, *(b if other == index else a for other in range(inputs))]
        samples[name] = uncertainty.values(name, np.concatenate(blocks))
    return samples


def _sampled(grid: Grid, samples: Mapping[str, NDArray[Any]]) -> Grid:
    count = len(next(iter(samples.values())))
    columns = {name: Column((SAMPLE,), values) for name, values in samples.items()}
    return grid.changed(axes={SAMPLE: np.arange(count)}, columns=columns)


def _of_outputs(
    grid: Grid, outputs: tuple[str, ...], folder: Folder, sweeper: Sweeper
) -> tuple[Arrays, dict[str, NDArray[Any]], set[str]]:
    store = folder.store("samples", grid, outputs)
    sweeper.sweep(store, "Sampling the ranges")
    variables = {
        name: (store.variables[name].dims, store.read(name, {}), output_attrs(grid, name)) for name in outputs
    }
    own = (name for name in outputs if name not in grid.signature.estimate_of)
    responses = {name: store.read_broadcast(name, {}) for name in own}
    failures = store.failures()
    return (
        variables,
        responses,
        store.notes | ({failure_summary(failures, "sampled points")} if failures else set()),
    )


def _of_optima(
    nominal: Findings,
    outputs: tuple[str, ...],
    samples: Mapping[str, NDArray[Any]],
    fair: Mapping[str, NDArray[Any]],
    folder: Folder,
    sweeper: Sweeper,
) -> tuple[Arrays, dict[str, NDArray[Any]], set[str]]:
    goal, outer = nominal.space.goal, nominal.space.outer
    space, notes = _enumerable(SearchSpace(_sampled(nominal.space.grid, samples), goal))
    store = folder.store(CANDIDATES, space.enumerated(), (*outputs, ESTIMATED.name))
    found = enumerate_space(space, store, sweeper, cost_floors(space))
    notes |= {failure_summary(found.failures, "sampled candidates")} if found.failures else set()

    trier = Trier(SearchSpace(_sampled(nominal.space.grid, fair), goal), outputs, folder, sweeper)
    moving = {v.name: v.labels(found.choices[v.name]) for v in space.goal.variables}
    moving |= {name: found.facts[name] for name in ("objective", "feasible")}

    def at_fair_samples(values: NDArray[Any]) -> NDArray[Any]:
        return values.reshape(outer.size, -1)[:, : trier.samples]

    optima = {
        v.name: at_fair_samples(v.choices(moving[v.name]) if v.span else found.choices[v.name])
        for v in goal.variables
    }
    if (lost := np.isnan(moving["objective"])).any():
        # Where every candidate failed there is no optimum.
        moving |= {
            v.name: np.where(lost, np.nan if v.ordered else "", moving[v.name]) for v in goal.variables
        }
    arrays = {
        name: (at_fair_samples(values), best_attrs(nominal.space, name)) for name, values in moving.items()
    }
    costs = np.where(moving["feasible"], goal.objectives[0].sign * moving["objective"], np.inf)
    arrays |= _regrets(
        nominal.space, least_expected_cost(trier, nominal.choices, optima), at_fair_samples(costs)
    )
    variables: Arrays = {
        name: (
            (*outer.axes, SAMPLE)[: len(outer.axes) + v.ndim - 1],
            v.reshape(outer.shape({}) + v.shape[1:]),
            attrs,
        )
        for name, (v, attrs) in arrays.items()
    }
    numeric = ["objective", *(variable.name for variable in goal.variables if variable.ordered)]
    return (
        variables,
        {name: moving[name].reshape(space.outer.shape({})) for name in numeric},
        notes | found.notes,
    )


def _regrets(
    space: SearchSpace, designs: Mapping[str, Design], least: NDArray[np.float64]
) -> dict[str, tuple[NDArray[Any], dict[str, Any]]]:
    """How each design that is kept fares against the `least` cost at each sample."""
    for design in designs.values():
        # On a thinned range, it can beat the best of the lattice.
        least = np.minimum(least, np.where(design.feasible, design.costs, np.inf))
    arrays = {}
    sign, objective = space.goal.objectives[0].sign, best_attrs(space, "objective")
    for kind, design in designs.items():
        for v in space.goal.variables:
            attrs = best_attrs(space, v.name) | {"long_name": f"The {kind} choice of {v.name}"}
            arrays[f"{v.name}_{kind}"] = v.labels(design.choices[v.name]), attrs
        with np.errstate(invalid="ignore"):
            regret = np.where(design.feasible, design.costs - least, np.nan)
        for name, values, like, meaning in (
            ("objective", sign * design.costs, objective, "Mean objective of the {} choice"),
            ("regret", regret, objective, "Mean regret of the {} choice, where it is feasible"),
            ("feasible", design.feasible * 1.0, {}, "Share of samples where the {} choice holds"),
        ):
            arrays[f"{name}_{kind}"] = mean_of_known(values), like | {"long_name": meaning.format(kind)}
        if kind == "nominal":
            meaning = "How much worse the nominal choice is than the best one"
            arrays["regret"] = regret, objective | {"long_name": meaning}
    return arrays


def _enumerable(space: SearchSpace) -> tuple[SearchSpace, set[str]]:
    """The space with each range thinned as far as enumeration at every sample needs."""
    variables, notes = list(space.goal.variables), set()
    spans = sorted((v for v in variables if v.span), key=lambda v: v.count or _POINTS_OF_A_REAL_RANGE)
    room = _MOST_CANDIDATES / space.outer.size / np.prod([len(v.listed) for v in variables if not v.span])
    for done, variable in enumerate(spans):
        assert variable.span is not None
        points = min(
            max(int(room ** (1 / (len(spans) - done))), 3), variable.count or _POINTS_OF_A_REAL_RANGE
        )
        room /= points
        if points != variable.count:
            log = variable.span.log or (variable.span.whole and variable.span.low > 0)
            values = replace(variable.span, points=points, log=log).values()
            thinned = DecisionVariable.of_numbers(
                variable.name, values.astype(np.int64) if variable.span.whole else values
            )
            variables[[v.name for v in variables].index(variable.name)] = thinned
            notes.add(f"At each uncertain sample, {variable.name} was tried at {len(values):,} values.")
    return SearchSpace(space.grid, replace(space.goal, variables=tuple(variables))), notes


def _indices(responses: NDArray[np.float64], uncertainty: Uncertainty) -> list[NDArray[np.float64]]:
    """First-order and total Sobol indices, of responses whose last axis is the samples."""
    inputs, count = len(uncertainty.ranges), uncertainty.samples
    flat = responses.reshape(-1, inputs + 2, count)
    finite = np.isfinite(flat).all(axis=(1, 2), keepdims=True)
    # Less its first value, a response that does not move has no rounding for a variance.
    flat = np.where(finite, flat, 0)
    flat = flat - flat[:, :1, :1]
    # SciPy cannot take one response of one input, so it gets a spare one.
    blocks = np.moveaxis(np.concatenate([flat, flat[:1]]), 1, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        found = sobol_indices(func={"f_A": blocks[0], "f_B": blocks[1], "f_AB": blocks[2:]}, n=count)
    indices = (np.reshape(index, (-1, 1, inputs))[:-1] for index in (found.first_order, found.total_order))
    shape = (*responses.shape[:-1], inputs)
    return [np.moveaxis(np.where(finite, index, np.nan).reshape(shape), -1, 1) for index in indices]
