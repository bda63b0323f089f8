"""The two time steps of `markov.steps`, for a distribution over (switching, failed).

`probabilities` are the rates of a failure, a repair and a switch from each state, divided by the
uniformization rate, with a border of zeros.
"""

import numpy as np

from sojourn_models.numerics.arrays import Floats
from sojourn_models.numerics.compiling import kernel_with
from sojourn_models.numerics.markov import steps


@kernel_with(fastmath={"contract"})
def uniformize(pmf: Floats, probabilities: Floats, jumps: float, cutoff: float) -> tuple[Floats, Floats]:
    """The distribution after a step of `jumps` jumps on average, and its time average over the step."""
    rows, columns = pmf.shape
    fail, repair, switch = probabilities[0], probabilities[1], probabilities[2]
    poisson, occupation = steps.poisson_weights(jumps, cutoff)
    after, average = np.zeros(pmf.shape), np.zeros(pmf.shape)
    current, following = np.zeros(fail.shape), np.zeros(fail.shape)
    for s in range(rows):
        for k in range(columns):
            current[s + 1, k + 1] = pmf[s, k]
    for n in range(len(poisson)):
        weight, fraction = poisson[n], occupation[n]
        for s in range(rows):
            for k in range(columns):
                after[s, k] += weight * current[s + 1, k + 1]
                average[s, k] += fraction * current[s + 1, k + 1]
            for k in range(columns):
                leaving = fail[s + 1, k + 1] + repair[s + 1, k + 1] + switch[s + 1, k + 1]
                outflow = leaving * current[s + 1, k + 1]
                inflow = (
                    fail[s + 1, k] * current[s + 1, k]
                    + repair[s, k + 2] * current[s, k + 2]
                    + switch[s + 2, k + 1] * current[s + 2, k + 1]
                )
                # A stored probability of staying would round the same way at every jump.
                following[s + 1, k + 1] = max(current[s + 1, k + 1] + (inflow - outflow), 0.0)
        current, following = following, current
    return after, average


def pade(pmf: Floats, probabilities: Floats, jumps: float) -> tuple[Floats, Floats, Floats]:
    """The same by an implicit step, and an estimate of its error from a step of lower order."""
    fail, repair, switch = flows = probabilities * np.pad(pmf, 1)
    drift = fail[1:-1, :-2] + repair[:-2, 2:] + switch[2:, 1:-1] - flows.sum(axis=0)[1:-1, 1:-1]

    def solve_at(poles: steps.Complexes) -> steps.Complexes:
        return np.array([_solve_shifted(probabilities, pole / jumps, drift.T.ravel()) for pole in poles])

    def combine(weights: steps.Complexes, solutions: steps.Complexes) -> Floats:
        change = np.einsum("j,ji->i", weights, solutions).real
        return pmf + change.reshape(pmf.shape[::-1]).T

    high, low = solve_at(steps.HIGH_POLES), solve_at(steps.LOW_POLES)
    after, average = combine(steps.HIGH_WEIGHTS, high), combine(steps.AVERAGE_WEIGHTS, high)
    return after, average, np.abs(after - combine(steps.LOW_WEIGHTS, low))


@kernel_with(fastmath={"contract", "reassoc"})
def _solve_shifted(probabilities: Floats, shift: complex, source: Floats) -> steps.Complexes:
    """Solve x (shift - Q) = source, for states in the order failed * band + switching.

    This is banded elimination as in the GTH algorithm: a pivot is the sum of the rates that remain,
    `shift` among them, so nothing is subtracted and stiff rates lose no digits.
    """
    band, states = probabilities.shape[1] - 2, len(source)
    # rates[i, band + d] is the rate from state i to state i + d.
    rates = np.zeros((states, 2 * band + 1), np.complex128)
    x, exit_rate = np.empty(states, np.complex128), np.empty(states, np.complex128)
    for i in range(states):
        s, k = i % band + 1, i // band + 1
        rates[i, 2 * band], rates[i, 1] = probabilities[0, s, k], probabilities[1, s, k]
        rates[i, band - 1] += probabilities[2, s, k]
        x[i], exit_rate[i] = source[i], shift

    inverse_pivot = np.empty(states, np.complex128)
    for i in range(states):
        reach = min(band, states - 1 - i)
        onward = rates[i, band + 1 : band + 1 + reach]
        inverse_pivot[i] = 1 / (exit_rate[i] + onward.sum())
        for d in range(1, reach + 1):
            x[i + d] += x[i] * inverse_pivot[i] * onward[d - 1]
            through, others = rates[i + d, band - d] * inverse_pivot[i], rates[i + d, band + 1 - d :]
            exit_rate[i + d] += through * exit_rate[i]
            for j in range(reach):
                others[j] += through * onward[j]
    for i in range(states - 1, -1, -1):
        for d in range(1, min(band, states - 1 - i) + 1):
            x[i] += x[i + d] * rates[i + d, band - d]
        x[i] *= inverse_pivot[i]
    return x
