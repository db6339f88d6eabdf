"""Leave out the states that a chain almost never enters, and prove that this is harmless.

Entering them at a rate f, and staying for a mean time of at most t, moves no probability by more than about f t. The
time is bounded by the chance of a quick return: if that is at least p within k jumps, the mean is at most k / p jumps.
This is a finite state projection, as in Munsky and Khammash, "The finite state projection algorithm for the solution
of the chemical master equation", for the long run.
"""

import numpy as np

from pepaqn.arrays import Bools, Floats, Ints
from pepaqn.markov.classes import strong_components
from pepaqn.markov.generator import Generator, row_slices
from pepaqn.markov.steady.gauss_seidel import FLOOR, NEGLIGIBLE, RELIABLE, GaussSeidel
from pepaqn.runtime.jit import ALWAYS_COMPILED, kernel, run
from pepaqn.runtime.progress import report

MOST_LIKELY = 0.5  # leaving out states pays if no more than this share is kept

_SWEEPS, _MOST_ROUNDS = 8, 30
_SETTLED = 0.01  # the share of the likely states that a round adds
_DRAINING = 1e-3  # weights that fall by this factor in half a round will soon be negligible
_SAMPLED_STATES = 1000
_CORE = 1e-130  # the least probability of the states to which the chain must return
_MOST_LEAVING = 1e-20 * _CORE  # the share of jumps that may leave the likely states
_MOST_MOVED = 1e-12 * RELIABLE
_MOST_RETURN_PASSES, _PASSES_BETWEEN_REVIEWS = 1000, 30


def spread(sweeps: GaussSeidel, guess: Floats | None) -> Floats:
    """Rough weights, by sweeps from the guess or else from state 0, until they cover most states or stop spreading.

    Tails fill from below much sooner than they drain from above. A state that they do not reach has the weight FLOOR.
    """
    size = sweeps.generator.size
    weight, inflow = np.full(size, FLOOR), np.zeros(size)
    if guess is None:
        inflow[0] = sweeps.exit_rate[0]
    else:
        np.maximum(guess, FLOOR, out=weight)
        sweeps.prime(weight, inflow)
    reached, sample = np.zeros(size, np.bool_), slice(None, None, 1 + size // _SAMPLED_STATES)
    for done in range(_MOST_ROUNDS):
        report("Finding the likely states", done)
        sweeps.sweep(weight, inflow, _SWEEPS // 2)
        earlier = weight[sample].copy()
        sweeps.sweep(weight, inflow, _SWEEPS // 2)
        before, reached = reached, weight > FLOOR
        count = np.count_nonzero(reached)
        draining = np.count_nonzero(weight[sample] < _DRAINING * earlier) > np.count_nonzero(earlier > FLOOR) / 5
        if not draining and (count > MOST_LIKELY * size or np.count_nonzero(reached > before) <= _SETTLED * count):
            break
    return np.where(reached, np.maximum(weight / weight.sum(), FLOOR), FLOOR)


def component_of_mode(generator: Generator, weight: Floats, least: float) -> Bools:
    """The states with a weight above `least` that reach the heaviest one, and are reached from it, through others."""
    kept = weight > least
    component, _ = strong_components(generator.restricted(kept), ALWAYS_COMPILED)
    kept[kept] = component == component[weight[kept].argmax()]
    return kept


def is_harmless(sweeps: GaussSeidel, kept: Bools, probability: Floats) -> bool:
    """Whether the distribution of the chain on the `kept` states, zero elsewhere, is that of the whole chain."""
    generator, states = sweeps.generator, np.flatnonzero(kept)
    starts, transitions = generator.transitions_of(states)
    leaving = np.flatnonzero(~kept[generator.target[transitions]])
    sources = states[np.searchsorted(starts, leaving, side="right") - 1]
    flow = (probability[sources] + NEGLIGIBLE) @ generator.rate_table[generator.rate_index[transitions[leaving]]]
    if flow > _MOST_LEAVING * (probability @ sweeps.exit_rate):
        return False
    return returns_within(
        sweeps, component_of_mode(generator, probability, _CORE), _MOST_MOVED / max(float(flow), FLOOR)
    )


def returns_within(sweeps: GaussSeidel, goal: Bools, time: float) -> bool:
    """Whether passes prove that every state reaches the `goal` states within a mean of `time`.

    They stop if, at the pace of the latest ones, they would not do so soon enough.
    """
    generator, chance = sweeps.generator, goal.astype(np.float64)
    longest_pass = float(np.sum(1 / sweeps.exit_rate, where=~goal))  # a pass follows a path through each state once
    chain = *generator.rows, generator.rate_table, sweeps.exit_rate
    earlier = 0.0
    for passes in range(1, _MOST_RETURN_PASSES + 1):
        report("Checking the unlikely states", passes)
        step = -1 if passes % 2 else 1
        for first, last in row_slices(generator.row_start)[::step]:
            ends = (first, last) if step > 0 else (last - 1, first - 1)
            run(_raise_chances, *chain, chance, *ends, step, steps=ALWAYS_COMPILED)
        least = float(chance.min())
        if passes * longest_pass <= time * least:
            return True
        if passes % _PASSES_BETWEEN_REVIEWS == 0:
            reviews_left = (_MOST_RETURN_PASSES - passes) / _PASSES_BETWEEN_REVIEWS
            with np.errstate(all="ignore"):
                hoped = np.log(least) + reviews_left * (np.log(least) - np.log(earlier))
            if passes > _PASSES_BETWEEN_REVIEWS and not hoped >= np.log(passes * longest_pass / time):
                break
            earlier = least
    return False


@kernel
def _raise_chances(
    row_start: Ints,
    target: Ints,
    rate_index: Ints,
    rate_table: Floats,
    exit_rate: Floats,
    chance: Floats,
    begin: int,
    end: int,
    step: int,
) -> None:
    """`chance` is that of reaching the goal by the paths that the passes so far have followed."""
    for i in range(begin, end, step):
        if chance[i] < 1:
            total = 0.0
            for k in range(np.uint64(row_start[i]), np.uint64(row_start[i + 1])):
                if target[k] != i:
                    total += rate_table[rate_index[k]] * chance[target[k]]
            chance[i] = total / exit_rate[i]
