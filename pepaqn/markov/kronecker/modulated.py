"""A Markov-modulated chain: its rates depend on an environment, which moves by itself and never together with it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.markov.classes import closed_classes
from pepaqn.markov.generator import Generator

_LEAST_PROBABILITY = 1e-100  # below which the long-run solvers promise no relative accuracy


@dataclass(frozen=True, eq=False)
class Modulated:
    """A chain on the pairs (s, x) of E states of an environment and m local states, in the long run.

    Attributes:
        chance: The distribution of s.
        conditional: That of x given s, as an E by m array.
        values: A function of x.
        reversal: The generator of the environment in reversed time, sparse.
        local: The transposes of the E local generators, as one sparse block-diagonal matrix.
    """

    chance: Floats
    conditional: Floats
    values: Floats
    reversal: Any
    local: Any

    @cached_property
    def marginal(self) -> Floats:
        return self.chance @ self.conditional

    @cached_property
    def variance(self) -> float:
        return float((self.values - self.values @ self.marginal) ** 2 @ self.marginal)


def modulated(
    generator: Generator, probability: Floats, environment: Ints, local: Ints, values: Floats
) -> Modulated | None:
    """The closed class of a chain in modulated form, or None if it has not that form.

    Args:
        generator: A chain in which `environment` is a Markov chain of its own.
        probability: Its long-run distribution.
        environment, local: The two coordinates of each state.
        values: For each state, a number that depends only on `local`.
    """
    from scipy.sparse import csr_array, diags_array

    label, classes = closed_classes(generator)
    recurrent = label >= 0
    s, x = (np.unique(each[recurrent], return_inverse=True)[1] for each in (environment, local))
    size, width = int(s.max()) + 1, int(x.max()) + 1
    source, target, rate = generator.restricted(recurrent).moves()
    is_local = s[source] == s[target]
    if classes > 1 or size * width != len(s) or (x[source] != x[target])[~is_local].any():
        return None
    joint, by_local = np.zeros((size, width)), np.zeros(width)
    joint[s, x], by_local[x] = probability[recurrent], values[recurrent]
    chance = joint.sum(axis=1)
    if chance.min() < _LEAST_PROBABILITY:
        return None

    place, switches = s * width + x, ~is_local & (x[source] == 0)
    moves = csr_array((rate[is_local], (place[target[is_local]], place[source[is_local]])), shape=(len(s), len(s)))
    before, after = s[source[switches]], s[target[switches]]
    back = csr_array((rate[switches] * chance[before] / chance[after], (after, before)), shape=(size, size))
    return Modulated(
        chance,
        joint / chance[:, None],
        by_local,
        csr_array(back - diags_array(back.sum(axis=1))),
        csr_array(moves - diags_array(moves.sum(axis=0))),
    )
