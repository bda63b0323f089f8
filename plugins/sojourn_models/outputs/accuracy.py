"""Bounds on the numerical error of the statistics of a count, for `Output.atol`.

They depend on the point, since a finite time is integrated and the stationary state is not.
"""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from sojourn_models.numerics.markov import small_probabilities

Numbers: TypeAlias = Mapping[str, Any]

# Relative errors of products and sums of positive terms, and of means and moments that were integrated.
STATIONARY, TRANSIENT_MEAN, TRANSIENT_MOMENT = 1e-10, 1e-9, 1e-7
# A probability below this may have lost its digits to underflow.
UNDERFLOW = 1e-280


def optional(numbers: Numbers, name: str, default: Any) -> Any:
    """The values of a parameter that the study may leave out."""
    try:
        return numbers[name]
    except KeyError:
        return default


def transient_probability_error(values: Any, tails_kept: Any) -> Any:
    """Absolute, but for a small probability that is sure to have been found again."""
    relative = small_probabilities.RELATIVE_ERROR * values + small_probabilities.SMALLEST
    found_again = tails_kept & (values < small_probabilities.SMALL)
    return np.where(found_again, relative, small_probabilities.ABSOLUTE_ERROR)


def odd_moment_error(order: Any, variance: Any) -> Any:
    """An odd central moment is a difference of terms as large as this power of the deviation."""
    return np.where((order % 2 == 1) & (order > 1), 1e-12 * (1.0 * order * variance) ** (order / 2), 0.0)
