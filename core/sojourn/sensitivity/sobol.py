"""Sobol indices: how much of a response's variance is due to each uncertain input.

The first-order index of an input is the share of the variance that would go, on average, if that
input were known. Its total index is the share that would remain if all the others were known, and so
includes its interactions with them.

Saltelli's scheme estimates both for d inputs from d + 2 blocks of samples. Blocks A and B are
independent draws from a scrambled Sobol sequence. For each input there follows a block AB, which is A
with that one input taken from B. Only A and B are an unbiased sample of the ranges.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc, sobol_indices

from sojourn.study.optimization.uncertainty import Uncertainty


def saltelli_samples(uncertainty: Uncertainty) -> dict[str, NDArray[Any]]:
    """Each input's values in the blocks A, B and every AB, end to end."""
    inputs = len(uncertainty.ranges)
    quantiles = qmc.Sobol(2 * inputs, rng=uncertainty.seed).random(uncertainty.samples).T
    samples = {}
    for index, name in enumerate(uncertainty.ranges):
        a, b = quantiles[index], quantiles[inputs + index]
        blocks = [a, b, *(b if other == index else a for other in range(inputs))]
        samples[name] = uncertainty.values(name, np.concatenate(blocks))
    return samples


def first_and_total_order(
    responses: NDArray[np.float64], noise: NDArray[np.float64], uncertainty: Uncertainty
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The indices, in the shape (response, input, ...), of values in the shape (response, ..., sample).

    They are NaN where a response is not finite at every sample. They are 0 where it is constant, or varies
    by no more than `noise`, which bounds each value's numerical error: a share of that means nothing.
    """
    inputs, count = len(uncertainty.ranges), uncertainty.samples
    flat = responses.reshape(-1, inputs + 2, count)
    finite = np.isfinite(flat).all(axis=(1, 2), keepdims=True)
    noise = noise.reshape(flat.shape)
    with np.errstate(invalid="ignore"):
        varies = (flat - noise).max(axis=(1, 2), keepdims=True) > (flat + noise).min(
            axis=(1, 2), keepdims=True
        )
    flat = np.where(finite & varies, flat, 0)
    # Subtract the first value, so that a small variance is not lost beside a large mean.
    flat = flat - flat[:, :1, :1]
    # SciPy fails on one response of one input, so the first response is repeated, and dropped below.
    blocks = np.moveaxis(np.concatenate([flat, flat[:1]]), 1, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        found = sobol_indices(func={"f_A": blocks[0], "f_B": blocks[1], "f_AB": blocks[2:]}, n=count)

    def reshaped(indices: NDArray[np.float64]) -> NDArray[np.float64]:
        known = np.where(finite, np.reshape(indices, (-1, 1, inputs))[:-1], np.nan)
        return np.moveaxis(known.reshape(*responses.shape[:-1], inputs), -1, 1)

    return reshaped(found.first_order), reshaped(found.total_order)
