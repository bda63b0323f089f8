"""What can be asked of a count, as the kernels and their callers both name it."""

from enum import IntEnum

# Terms below e^-DEPTH, about 1e-300, of the largest are left out of a law.
DEPTH = 691.0


class Ask(IntEnum):
    """A question about a count X."""

    AT = 0  # P(X = level)
    BELOW = 1  # P(X < level)
    ABOVE = 2  # P(X > level)
    CEILING = 3  # the least s with P(X ≤ s) ≥ probability
    FLOOR = 4  # the greatest w with P(X ≥ w) ≥ probability
    MEAN = 5
    VARIANCE = 6
    CENTRAL_MOMENT = 7
    RAW_MOMENT = 8
