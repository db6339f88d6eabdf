"""A chain that stops when an action fires, for passage times."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from pepaqn.arrays import Bools, Floats, Ints
from pepaqn.markov.generator import Generator, totals
from pepaqn.markov.vanishing import Elimination

if TYPE_CHECKING:
    from pepaqn.statespace.chain import Chain


class StoppedChain:
    """A chain with one more state for each set of actions in `ends`, in which a marked firing of those leaves it.

    An action in several sets belongs to the first. The chain's own states keep their numbers in `generator`.
    """

    def __init__(self, chain: "Chain", ends: tuple[Collection[str], ...]) -> None:
        self._chain, self._whole = chain, chain.unreduced
        given, size = self._whole.generator, self._whole.size
        end_of = np.full(len(given.rate_table), -1, np.int32)
        for number, labels in reversed(list(enumerate(ends))):
            end_of[self._whole.rates_of(labels, marked_only=True)] = number
        end = end_of[given.rate_index]
        row_start, target = np.pad(given.row_start, (0, len(ends)), "edge"), np.where(end < 0, given.target, size + end)
        self.generator = Generator(row_start, target, given.rate_index, given.rate_table)
        self._size, self._elimination = self.generator.size, None
        if chain.vanishing is not None:
            self._elimination = Elimination(self.generator, np.pad(chain.vanishing.mask, (0, len(ends))))
            self.generator = self._elimination.reduced()[0]

    def goal(self, end: int = 0) -> Bools:
        """Marks the state in which one of the `ends` leaves the chain."""
        return np.arange(self.generator.size) == self._chain.size + end

    @property
    def initial(self) -> Floats:
        """The distribution at time 0, by when an immediate action may have stopped the chain."""
        return self._settled(np.zeros(1, np.int64), np.ones(1))

    def after(self, labels: Collection[str], probability: Floats) -> Floats:
        """The flow into each state by marked firings of these actions, from a distribution of the unstopped chain.

        An immediate action that follows such a firing may stop the chain at once.
        """
        chain, generator = self._chain, self._whole.generator
        starting = self._whole.rates_of(labels, marked_only=True)[generator.rate_index]
        timed = np.flatnonzero(starting)
        chance = probability
        if chain.vanishing is not None:
            chance = np.zeros(generator.size)
            chance[~chain.vanishing.mask] = probability
        sources = generator.row_start.searchsorted(timed, side="right") - 1
        flows = self._settled(
            generator.target[timed], chance[sources] * generator.rate_table[generator.rate_index[timed]]
        )
        if chain.vanishing is not None:
            arrivals = Elimination(generator, chain.vanishing.mask, np.where(starting, generator.target, -1))
            source, target, rate = arrivals.reduced()[2]
            flows += self._settled(target, probability[source] * rate)
        return flows

    def _settled(self, states: Ints, weights: Floats) -> Floats:
        weights = totals(states, weights, self._size)
        return weights if self._elimination is None else self._elimination.settle(weights)[0]
