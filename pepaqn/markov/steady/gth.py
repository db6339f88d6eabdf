"""Dense elimination without cancellation: the Grassmann-Taksar-Heyman (GTH) rule, in blocks.

Grassmann, Taksar and Heyman, "Regenerative analysis and steady state distributions for Markov chains". O'Cinneide,
"Entrywise perturbation theory and error analysis for Markov chains", bounds its error.
"""

import numpy as np

from pepaqn.arrays import Floats

# The chance that a jump is cut short and returns to the root. It bounds every quantity, so nothing overflows.
LEAK = 1e-200

_LAPACK_SIZE = 64
_LAPACK_JUMPS = 500
_TILT = 0.99 ** np.arange(_LAPACK_SIZE)  # makes the diagonal win ties, so that LAPACK exchanges no rows


def sojourn_times(rates: Floats, exits: Floats) -> Floats:
    """Entry (i, j) is the mean time spent in j, starting from i, until the chain leaves at the rates `exits`.

    This is the inverse of the negated generator. The diagonal of `rates` is ignored: each pivot is a sum of
    rates, so that every entry has a small relative error however stiff the chain is.
    """
    size = len(exits)
    if size == 1:
        return 1 / exits[:, None]
    if size <= _LAPACK_SIZE and (times := _plain_inverse(rates, exits)) is not None:
        return times
    head, tail = slice(size // 2), slice(size // 2, size)
    onward = rates[head, tail]
    in_head = sojourn_times(rates[head, head], exits[head] + onward.sum(axis=1))
    detour = rates[tail, head] @ in_head
    times = np.empty((size, size))
    times[tail, tail] = in_tail = sojourn_times(rates[tail, tail] + detour @ onward, exits[tail] + detour @ exits[head])
    times[head, tail] = in_head @ onward @ in_tail
    times[tail, head] = in_tail @ detour
    times[head, head] = in_head + times[head, tail] @ detour
    return times


def _plain_inverse(rates: Floats, exits: Floats) -> Floats | None:
    """LAPACK subtracts only on the diagonal, at one rounding error a jump: harmless if the chain soon leaves."""
    matrix = -rates
    np.fill_diagonal(matrix, 0)
    total = exits - matrix.sum(axis=1)
    np.fill_diagonal(matrix, total)
    tilt = _TILT[: len(exits)]
    try:
        times = np.linalg.inv((matrix * tilt).T).T * tilt[:, None]
    except np.linalg.LinAlgError:
        return None
    with np.errstate(all="ignore"):
        return times if times.min() >= 0 and (times @ total).max() <= _LAPACK_JUMPS else None


def dense_stationary(rates: Floats, root: int) -> Floats:
    """The stationary distribution of a small irreducible chain, in which `root` is a likely state.

    `rates` is a square matrix with a zero diagonal.
    """
    total = rates.sum(axis=1)
    jumps = rates / total[:, None]
    exits = jumps[:, root] + LEAK
    jumps[:, root] = 0
    visits = sojourn_times(jumps, exits)[root]
    time = visits / visits.max() / total
    return time / time.sum()
