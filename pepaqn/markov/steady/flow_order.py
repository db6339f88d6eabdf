"""An order of the states in which most jumps lead forwards.

One pass in order follows any number of forward transitions, but only one that leads back. Sorting by distance from
state 0, with rates as lengths, makes the fastest transitions the most significant and tends to point them forwards.
"""

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.markov.generator import Generator, row_slices
from pepaqn.runtime.jit import ALWAYS_COMPILED, kernel, run

_SAMPLED_ROWS = 2000
_WORTH_REORDERING = 0.7


def _distances(generator: Generator) -> Floats:
    """The least sum of rates on a path from state 0 that one pass finds, or infinity."""
    distance = np.full(generator.size, np.inf)
    distance[0] = 0
    for first, last in row_slices(generator.row_start):
        run(_relax, *generator.rows, generator.rate_table, distance, first, last, steps=ALWAYS_COMPILED)
    return distance


def _distance_keys(distance: Floats) -> Ints:
    """Distances in 16 bits, which sort in linear time."""
    farthest = distance.max(where=distance < np.inf, initial=0) or 1
    return (np.minimum(distance / farthest, 1) * np.iinfo(np.uint16).max).astype(np.uint16)


def sweep_order(generator: Generator, exit_rate: Floats) -> Ints | None:
    """The order by distance, if clearly fewer jumps lead back in it than in the states' own. State 0 stays first."""
    key = _distance_keys(_distances(generator))
    states = np.random.default_rng(0).integers(generator.size, size=_SAMPLED_ROWS)
    starts, sample = generator.transitions_of(states)
    source, target = np.repeat(states, np.diff(starts)), generator.target[sample]
    chance = generator.rate_table[generator.rate_index[sample]] / exit_rate[source]
    back_now = target < source
    back_sorted = np.where(key[target] == key[source], back_now, key[target] < key[source])
    if chance[back_sorted].sum() < _WORTH_REORDERING * chance[back_now].sum():
        return np.argsort(key, kind="stable")
    return None


@kernel
def _relax(
    row_start: Ints, target: Ints, rate_index: Ints, rate_table: Floats, distance: Floats, first: int, last: int
) -> None:
    for state in range(first, last):
        here = distance[state]
        for k in range(row_start[state], row_start[state + 1]):
            distance[target[k]] = min(distance[target[k]], here + rate_table[rate_index[k]])
