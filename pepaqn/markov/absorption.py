"""Where and when a chain leaves its transient states.

Send the chain back to its start whenever it leaves them. That chain is irreducible, and by the renewal-reward theorem
its stationary distribution is proportional to the time spent in each state, so no other linear solver is needed.
The times are those of the fundamental matrix in Kemeny and Snell, "Finite Markov chains".
"""

from dataclasses import dataclass

import numpy as np

from pepaqn.arrays import Bools, Floats, Ints
from pepaqn.markov.classes import closed_classes
from pepaqn.markov.generator import Generator
from pepaqn.markov.steady.gauss_seidel import RELIABLE
from pepaqn.markov.steady.irreducible import Stationary, eliminated, stationary, stationary_weights


@dataclass(frozen=True, eq=False)
class Absorption:
    """`solved` is the solution of the restarting chain, whose relative error the other members share."""

    entry: Floats  # the chance that each state is the first recurrent one
    time_share: Floats  # each transient state's share of the mean time
    mean_time: float
    solved: Stationary


def absorb(generator: Generator, passing: Bools, start: Floats) -> Absorption:
    """Follow the chain from the distribution `start` until it leaves the transient states, `passing`.

    Raises:
        ConvergenceError: The restarting chain cannot be solved accurately.
    """
    entry, time_share = np.where(passing, 0, start), np.zeros(generator.size)
    inside = float(start[passing].sum())
    if inside == 0:
        return Absorption(entry, time_share, 0.0, eliminated(np.ones(1)))
    restarting = generator.restarting(passing, start[passing] / inside)
    reached = closed_classes(restarting)[0] == 0
    restarting = restarting.restricted(reached)
    states = np.flatnonzero(passing)[reached[1:]]
    source, target, rate = _exits(generator, passing, states)

    solved = stationary(restarting)
    probability = solved.probability
    outflow = probability[1:][source] * rate
    if probability[1:][source].sum() < RELIABLE * 1e10:
        weights = stationary_weights(restarting, "leaving its transient states is extremely unlikely")
        outflow = weights[1:][source].shares() * rate
        probability = weights.shares()
    entry += np.bincount(target, outflow / outflow.sum() * inside, generator.size)
    time_share[states] = probability[1:] / probability[1:].sum()
    with np.errstate(divide="ignore", over="ignore"):
        mean_time = float(inside * probability[1:].sum() / probability[0])
    return Absorption(entry, time_share, mean_time, solved)


def _exits(generator: Generator, passing: Bools, states: Ints) -> tuple[Ints, Ints, Floats]:
    """The transitions from `states` to recurrent states: the source's place in `states`, the target and the rate."""
    place = np.full(generator.size, -1, np.int32)
    place[states] = np.arange(len(states))
    source = np.repeat(place, np.diff(generator.row_start))
    leaving = (source >= 0) & ~passing[generator.target]
    return source[leaving], generator.target[leaving], generator.rate_table[generator.rate_index[leaving]]
