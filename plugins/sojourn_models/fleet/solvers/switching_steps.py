"""The two steps of `markov.steps`, for a law over (switching, failed).

`chances` are the rates of a failure, a repair and a switch from each state, as shares of the
greatest total rate, with a border of zeros.
"""

import numpy as np
from numpy.typing import NDArray

from sojourn_models.fleet.solution import Floats
from sojourn_models.numerics.compiling import kernel_with
from sojourn_models.numerics.markov import steps


@kernel_with(fastmath={"contract"})
def uniformize(law: Floats, chances: Floats, jumps: float, cutoff: float) -> tuple[Floats, Floats]:
    """The law after a step in which the clock ticks `jumps` times on average, and its average."""
    rows, columns = law.shape
    fail, repair, switch = chances[0], chances[1], chances[2]
    exactly, share = steps.poisson_weights(jumps, cutoff)
    after, average = np.zeros(law.shape), np.zeros(law.shape)
    now, then = np.zeros(fail.shape), np.zeros(fail.shape)
    for s in range(rows):
        for k in range(columns):
            now[s + 1, k + 1] = law[s, k]
    for n in range(len(exactly)):
        weight, portion = exactly[n], share[n]
        for s in range(rows):
            for k in range(columns):
                after[s, k] += weight * now[s + 1, k + 1]
                average[s, k] += portion * now[s + 1, k + 1]
            for k in range(columns):
                leaving = (fail[s + 1, k + 1] + repair[s + 1, k + 1] + switch[s + 1, k + 1]) * now[
                    s + 1, k + 1
                ]
                coming = (
                    fail[s + 1, k] * now[s + 1, k]
                    + repair[s, k + 2] * now[s, k + 2]
                    + switch[s + 2, k + 1] * now[s + 2, k + 1]
                )
                # A stored chance of staying would round the same way at every jump.
                then[s + 1, k + 1] = max(now[s + 1, k + 1] + (coming - leaving), 0.0)
        now, then = then, now
    return after, average


def pade(law: Floats, chances: Floats, jumps: float) -> tuple[Floats, Floats, Floats]:
    """The same by an implicit step, and the distance of its law from that of the lower order."""
    fail, repair, switch = flows = chances * np.pad(law, 1)
    drift = fail[1:-1, :-2] + repair[:-2, 2:] + switch[2:, 1:-1] - flows.sum(axis=0)[1:-1, 1:-1]
    fine, rough = (
        np.array([_resolve(chances, pole / jumps, drift.T.ravel()) for pole in poles])
        for poles in (steps.FINE_POLES, steps.ROUGH_POLES)
    )
    after, average, rough = (
        law + np.einsum("j,ji->i", weights, solutions).real.reshape(law.shape[::-1]).T
        for weights, solutions in (
            (steps.FINE_WEIGHTS, fine),
            (steps.AVERAGE_WEIGHTS, fine),
            (steps.ROUGH_WEIGHTS, rough),
        )
    )
    return after, average, np.abs(after - rough)


@kernel_with(fastmath={"contract", "reassoc"})
def _resolve(chances: Floats, shift: complex, source: Floats) -> NDArray[np.complex128]:
    """Solve x (shift - Q) = source, for states in the order failed * band + switching.

    States are removed one by one, each passing its rates on to those that lead to it. A pivot is the
    sum of the rates that remain, `shift` among them, so stiff rates lose no digits.
    """
    band, states = chances.shape[1] - 2, len(source)
    # rates[i, band + d] is the rate from state i to state i + d.
    rates = np.zeros((states, 2 * band + 1), np.complex128)
    x, lost = np.empty(states, np.complex128), np.empty(states, np.complex128)
    for i in range(states):
        s, k = i % band + 1, i // band + 1
        rates[i, 2 * band], rates[i, 1] = chances[0, s, k], chances[1, s, k]
        rates[i, band - 1] += chances[2, s, k]
        x[i], lost[i] = source[i], shift

    stay = np.empty(states, np.complex128)
    for i in range(states):
        reach = min(band, states - 1 - i)
        onward = rates[i, band + 1 : band + 1 + reach]
        stay[i] = 1 / (lost[i] + onward.sum())
        for d in range(1, reach + 1):
            x[i + d] += x[i] * stay[i] * onward[d - 1]
            through, others = rates[i + d, band - d] * stay[i], rates[i + d, band + 1 - d :]
            lost[i + d] += through * lost[i]
            for j in range(reach):
                others[j] += through * onward[j]
    for i in range(states - 1, -1, -1):
        for d in range(1, min(band, states - 1 - i) + 1):
            x[i] += x[i + d] * rates[i + d, band - d]
        x[i] *= stay[i]
    return x
