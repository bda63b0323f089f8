"""The kernel that sums one class's distribution out of the joint one.

Given the total, the count a of the class has P(a + 1)/P(a) equal to the class's own binomial ratio at a, over
the other classes' ratio at total − a − 1. We walk outward from its mean, which is next to its mode. A walk
of n steps adds a relative error of n roundings, and all sums have positive terms.
"""

import numpy as np

from sojourn_models.numerics.arrays import Array
from sojourn_models.numerics.compiling import kernel

# A conditional distribution is followed at least this far, so that its sum is accurate.
_SUM_CUTOFF = 1e-18


@kernel
def add_conditionals(
    weights: Array,
    totals: Array,
    least: Array,
    centre: Array,
    most: Array,
    own_ratios: Array,
    other_ratios: Array,
    smallest: float,
) -> Array:
    """The mixture over `totals`, with these `weights`. Counts are positions in the arrays of ratios."""
    marginal = np.zeros(len(own_ratios) + 1)
    terms = np.empty(len(marginal))
    for row in range(len(totals)):
        if weights[row] < smallest:
            continue
        total, cutoff = totals[row], min(smallest / weights[row], _SUM_CUTOFF)
        low = high = centre[row]
        terms[low] = mass = 1.0
        while high < most[row] and terms[high] > cutoff:
            terms[high + 1] = terms[high] * (own_ratios[high] / other_ratios[total - high - 1])
            high += 1
            mass += terms[high]
        while low > least[row] and terms[low] > cutoff:
            terms[low - 1] = terms[low] * (other_ratios[total - low] / own_ratios[low - 1])
            low -= 1
            mass += terms[low]
        scale = weights[row] / mass
        for count in range(low, high + 1):
            marginal[count] += scale * terms[count]
    return marginal
