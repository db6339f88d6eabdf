"""The long-run distribution of any chain: the sum over its closed classes C of P(reaching C) times pi_C.

Kemeny and Snell, "Finite Markov chains".
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.errors import LimitError, UsageError
from pepaqn.markov.absorption import absorb
from pepaqn.markov.classes import closed_classes
from pepaqn.markov.generator import Generator, checked_distribution
from pepaqn.markov.steady.gth_extended_range import extended_stationary
from pepaqn.markov.steady.irreducible import Stationary, eliminated, stationary

_SMALL_CLASS = 16


@dataclass(frozen=True, eq=False)
class SteadyState:
    """`closed_classes` counts those of the whole chain, and `absorbing` lists the states that it cannot leave.

    `error_estimate` is for the relative error of each probability above 1e-100.
    """

    probability: Floats
    solver: str
    closed_classes: int
    absorbing: Ints
    iterations: int
    error_estimate: float


def steady_state(generator: Generator, *, initial: int = 0, guess: Floats | None = None) -> SteadyState:
    """The long-run distribution of a chain.

    Args:
        generator: The chain, which may have transient states and several closed classes.
        initial: The state in which it starts.
        guess: The distribution of a chain with similar rates, which usually saves steps. A wrong one does no harm.

    Raises:
        UsageError: `initial` is not a state, or `guess` is not a distribution on the states.
        ConvergenceError: No method can vouch for a result.
        LimitError: The chain is too large for the solvers.
    """
    if not 0 <= initial < generator.size:
        raise UsageError(f"the initial state must be between 0 and {generator.size - 1}, not {initial}")
    if guess is not None:
        guess = checked_distribution(generator, guess, "the guess")
    return long_run(generator, np.eye(1, generator.size, initial)[0], guess)


def long_run(generator: Generator, start: Floats, guess: Floats | None = None) -> SteadyState:
    """The long-run distribution from the distribution `start`. Otherwise as `steady_state`, but unchecked."""
    label, count = closed_classes(generator)
    recurrent = label >= 0
    if count == 1:
        del label
        whole = recurrent.all()
        if guess is not None and not whole:
            guess = guess[recurrent]
        found = stationary(generator.restricted(recurrent), guess)
        probability = found.probability
        if not whole:
            probability = np.zeros(generator.size)
            probability[recurrent] = found.probability
        absorbing = np.flatnonzero(recurrent) if len(found.probability) == 1 else np.zeros(0, np.intp)
        return SteadyState(probability, found.solver, 1, absorbing, found.iterations, found.error_estimate)

    absorption = absorb(generator, ~recurrent, start)
    chance = np.bincount(label[recurrent], absorption.entry[recurrent], count)
    sizes = np.bincount(label[recurrent])
    probability, solved = np.zeros(generator.size), [absorption.solved]
    for states, found in _solve_classes(generator, label, np.where(chance > 0, sizes, 0), guess):
        probability[states] = chance[label[states]] * found.probability
        solved.append(found)
    return SteadyState(
        probability,
        max(solved, key=lambda part: part.iterations).solver,
        count,
        np.flatnonzero(recurrent & (sizes[label] == 1)),
        sum(part.iterations for part in solved),
        solved[0].error_estimate + max(part.error_estimate for part in solved[1:]),
    )


def _solve_classes(
    generator: Generator, label: Ints, sizes: Ints, guess: Floats | None
) -> Iterator[tuple[Ints, Stationary]]:
    """The distribution within each class of non-zero size: the small ones all at once, then one at a time."""
    class_size = np.where(label >= 0, sizes[label], 0)
    if (alone := class_size == 1).any():
        yield np.flatnonzero(alone), eliminated(np.ones(1))
    if (small := (class_size > 1) & (class_size <= _SMALL_CLASS)).any():
        weights = extended_stationary(generator.restricted(small), np.inf)
        if weights is None:
            raise LimitError(f"there is too little memory to solve closed classes of {small.sum():,} states in all")
        yield np.flatnonzero(small), eliminated(weights.shares_within(label[small]))
    large = np.flatnonzero(class_size > _SMALL_CLASS)
    large = large[np.argsort(label[large], kind="stable")]
    number = np.empty(generator.size, np.int32)
    for states in np.split(large, np.cumsum(sizes[sizes > _SMALL_CLASS]))[:-1]:
        number[states] = np.arange(len(states))
        row_start, transitions = generator.transitions_of(states)
        rates = generator.rate_index[transitions], generator.rate_table
        closed = Generator(row_start, number[generator.target[transitions]], *rates)
        yield states, stationary(closed, None if guess is None else guess[states])
