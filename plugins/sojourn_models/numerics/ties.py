"""Quantiles at a probability that lies on a step of a CDF.

In exact arithmetic such a probability is met. Rounding, which differs with the unit of time, must not decide.
"""

from sojourn_models.numerics.compiling import kernel

# Above the roundoff of any CDF here, relative to its smaller tail.
_TIE = 1e-12


@kernel
def least_cover(probability: float) -> float:
    """The least value of a CDF that counts as reaching a small `probability`."""
    return probability * (1 - _TIE)


@kernel
def allowed_miss(probability: float) -> float:
    """The greatest tail that counts as 1 − `probability`, which has lost the digits that its nines took."""
    miss = 1 - probability
    return miss * (1 + _TIE) + min(2.0**-52, 1e-3 * miss)
