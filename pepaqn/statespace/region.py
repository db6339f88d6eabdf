"""A chosen set of a system's states with their transitions, for chains that are too large to build whole."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pepaqn.arrays import Bools, Floats, Ints
from pepaqn.markov.classes import reachable_states
from pepaqn.markov.generator import Generator, row_starts, totals
from pepaqn.statespace.chain import Chain
from pepaqn.statespace.explore import Exploration, tangible_chain

_MOST_IMMEDIATE_STEPS = 200


@dataclass(frozen=True, eq=False)
class Region:
    """`explored` has the region's `size` states, and then its frontier: those that they lead to, without transitions.

    Every mask and vector is over the states of `explored`, vanishing ones included.
    """

    explored: Chain
    size: int
    vanishing: Bools

    @cached_property
    def inside(self) -> Bools:
        return np.arange(self.explored.size) < self.size

    @cached_property
    def sources(self) -> Ints:
        return self.explored.generator.sources()

    @cached_property
    def rates(self) -> Floats:
        generator = self.explored.generator
        return generator.rate_table[generator.rate_index]

    def packed(self, states: Bools) -> Ints:
        return self.explored.states.reshape(self.explored.size, -1)[states].ravel()

    def rate_into(self, states: Bools) -> Floats:
        """The total rate from each state into the marked ones."""
        entering = states[self.explored.generator.target]
        return totals(self.sources[entering], self.rates[entering], self.explored.size)

    def visits(self, time: Floats) -> Floats:
        """The mean number of jumps into each state, from the mean time in each tangible one."""
        target, size = self.explored.generator.target, self.explored.size
        return sum((totals(target, flows, size) for flows in self.flows(time)), np.zeros(size))

    def flows(self, time: Floats) -> Iterator[Floats]:
        """The mean number of times that each transition is taken: the timed ones, then each immediate step after."""
        target, size = self.explored.generator.target, self.explored.size
        for _ in range(_MOST_IMMEDIATE_STEPS):
            yield (flows := time[self.sources] * self.rates)
            if not self.vanishing.any() or not (arrivals := totals(target, flows, size) * self.vanishing).any():
                return
            time = np.divide(arrivals, totals(self.sources, self.rates, size), out=np.zeros(size), where=self.vanishing)

    def reached_from(self, seeds: Bools, through: Bools) -> Bools:
        """The seeds, and all that they lead to by paths whose inner states are marked in `through`."""
        return reachable_states(self.explored.generator.stopped(~(seeds | through)), seeds)

    def leading_to(self, goal: Bools, through: Bools) -> Bools:
        """The goal, and the states of `through` that reach it by way of others."""
        if not (goal.any() and through.any()):
            return goal
        used = through[self.sources]
        source, target = self.sources[used], self.explored.generator.target[used]
        starts = row_starts(np.bincount(target, minlength=self.explored.size))
        backwards = Generator(starts, source[np.argsort(target)], np.zeros(len(source), np.int32), np.ones(1))
        return reachable_states(backwards, goal)

    def settled(self, kept: Bools) -> Bools:
        """The kept states, less the vanishing ones whose immediate actions may lead out of them."""
        return ~self.leading_to(~kept, kept & self.vanishing)

    def chain(self, kept: Bools, loops: bool = True) -> Chain:
        """The chain on the tangible ones of some `settled` states.

        A transition out of them becomes a self-loop, so that its action still fires, or without `loops` is dropped.

        Raises:
            ModelError: Immediate actions can go on for ever.
        """
        generator = self.explored.generator
        if not loops:
            within = kept[generator.target]
            starts = row_starts(np.bincount(self.sources[within], minlength=generator.size))
            generator = Generator(starts, generator.target[within], generator.rate_index[within], generator.rate_table)
        chain = replace(self.explored, generator=generator.restricted(kept), states=self.packed(kept))
        return tangible_chain(chain, self.vanishing[kept]) if self.vanishing[kept].any() else chain


class RegionExploration(Exploration):
    """Explores regions of one system. Its methods raise what `build_chain` does."""

    def nearest(self, count: int) -> Region:
        """The first states of a breadth-first search from the initial one."""
        self.expand_from(self.layout.initial, 0, count)
        return self._region()

    def extended(self, region: Region, kept: Bools, seeds: Bools, count: int) -> Region:
        """The kept states in their order, then up to `count` others, breadth first from the seeds."""
        known = int(kept.sum())
        self.expand_from(np.concatenate([region.packed(kept), region.packed(seeds)]), known, known + count)
        size = self.expanded
        self.expand_from(self.store.states[: size * self.layout.packing.words], 0, size)
        return self._region()

    def _region(self) -> Region:
        explored = self.unreduced()
        return Region(explored, self.expanded, self.vanishing(explored))
