"""How well small probabilities are known at a finite time. Declarations import this, so it has no kernel.

The transient solver's error is absolute. A probability below `SMALL` is therefore found again with the tails
kept, to relative accuracy. That is slower, so it is given up after `BUDGET` unless it is sure to be cheap.
"""

from typing import Any

ABSOLUTE_ERROR, RELATIVE_ERROR, SMALLEST = 1e-10, 1e-8, 1e-240
SMALL = 1e-7
# In updates of one count: about a tenth of a second.
BUDGET = 1e8
UNRESOLVED = (
    f"At some finite times the chain is too large to resolve small probabilities. They are good only to "
    f"{ABSOLUTE_ERROR:g}, so one that reads 0 may be as large as that."
)


def is_cheap(size: Any, jumps: Any) -> Any:
    """Whether keeping the tails is sure to be cheap, for so many counts and at most so many mean jumps."""
    return 3 * (size + 32) * jumps <= BUDGET


def reach(start: Any, arrivals: Any) -> Any:
    """A count that an open queue passes with a probability that underflows, after so many mean arrivals."""
    return start + 2 * arrivals + 700
