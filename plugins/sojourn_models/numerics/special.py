"""Elementary functions that keep their accuracy at and near zero.

`scipy.special` has a `log1p` and an `exprel` too, but plugins' declarations import this module, and they
must load without SciPy.
"""

import numpy as np

from sojourn_models.numerics.arrays import Array


def safe_divide(numerator: Array, denominator: Array, limit: float | Array = 0.0) -> Array:
    """The quotient, or `limit` where the denominator is 0."""
    quotient = numerator / denominator
    return quotient if np.all(denominator) else np.where(denominator == 0, limit, quotient)


def log1p(z: Array) -> Array:
    """log(1 + z). NumPy's own is inaccurate for a small complex z."""
    if not np.iscomplexobj(z):
        return np.log1p(z)
    modulus = np.abs(z)
    log_modulus = np.log1p(2 * z.real + modulus * modulus) / 2
    if (inaccurate := (modulus >= 1e100) | (z.real < -0.5)).any():
        log_modulus = np.where(inaccurate, np.log(np.abs(1 + z)), log_modulus)
    return log_modulus + 1j * np.arctan2(z.imag, 1 + z.real)


def exprel(z: Array) -> Array:
    """(e^z − 1) / z, which is 1 at 0."""
    return safe_divide(np.expm1(z), z, 1.0)


def truncated_geometric_moments(decay: Array, count: Array) -> tuple[Array, Array]:
    """Mean and variance of j on 0..count − 1, with weights e^(−decay·j).

    An exponential variable truncated at `count` is j plus an independent one truncated at 1.
    """
    whole_mean, whole_variance = _truncated_exponential_moments(count * decay)
    mean, variance = _truncated_exponential_moments(decay)
    return count * whole_mean - mean, np.maximum(count * count * whole_variance - variance, 0)


def _truncated_exponential_moments(rate: Array) -> tuple[Array, Array]:
    """Mean and variance of an exponential variable truncated at 1, by Taylor series for a small rate."""
    small, square = rate < 0.1, rate * rate
    mean = 1 / 2 - rate * np.polyval([-1 / 1209600, 1 / 30240, -1 / 720, 1 / 12], square)
    variance = np.polyval([-1 / 172800, 1 / 6048, -1 / 240, 1 / 12], square)
    return (
        np.where(small, mean, 1 / rate - 1 / np.expm1(rate)),
        np.where(small, variance, 1 / square - 1 / (2 * np.sinh(rate / 2)) ** 2),
    )
