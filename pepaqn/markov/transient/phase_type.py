"""A chain reduced to a phase-type distribution with several outcomes.

With start a, generator T among the transient states and rates r into an outcome, the k-th moment of the time,
counted only when it ends in that outcome, is k! a (-T)^-(k+1) r. See Neuts, "Matrix-geometric solutions in
stochastic models", chapter 2.
"""

import math
from functools import cached_property

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.errors import LimitError
from pepaqn.markov.absorption import Absorption, absorb
from pepaqn.markov.classes import closed_classes, reachable_states
from pepaqn.markov.generator import Generator, totals
from pepaqn.markov.transient.evolution import SMALLEST, Transient, follow, observe_course
from pepaqn.markov.transient.stepping import TimeStepper


class PhaseType:
    """`chain` has the transient states that can be reached, and then one absorbing state for each outcome.

    The last outcome is failure. It takes in the closed classes that never end, which are the states `endless`.
    """

    def __init__(self, stopped: Generator, start: Floats, fate: Ints, outcomes: int) -> None:
        """`fate` is the outcome, from 0 to `outcomes`, of each absorbing state that ends the time, and otherwise -1."""
        reached = reachable_states(stopped, start > 0)
        recurrent = closed_classes(stopped)[0] >= 0
        self.states = np.flatnonzero(reached & ~recurrent)
        self.endless = np.flatnonzero(reached & recurrent & (fate < 0))
        self.phases = len(self.states)
        size = self.phases + outcomes + 1
        number = (self.phases + np.where(fate < 0, outcomes, fate)).astype(np.int32)
        number[self.states] = np.arange(self.phases)
        row_start, kept = stopped.transitions_of(self.states)
        row_start = np.pad(row_start, (0, outcomes + 1), "edge")
        self.chain = Generator(row_start, number[stopped.target[kept]], stopped.rate_index[kept], stopped.rate_table)
        self.start = totals(number, start, size)
        self.possible = np.bincount(number[reached], minlength=size)[self.phases :] > 0
        self.solvers: dict[str, bool] = {}
        self._absorptions: list[Absorption] = []
        self._courses: dict[float, tuple[Floats, Transient]] = {}  # the latest for each least probability

    def absorption(self, order: int) -> Absorption:
        """The absorption from the start, or for a higher order, from the time shares of the order before."""
        while len(self._absorptions) <= order:
            start = self._absorptions[-1].time_share if self._absorptions else self.start
            found = absorb(self.chain, np.arange(self.chain.size) < self.phases, start)
            if self.phases and not 0 < found.mean_time < math.inf:
                raise LimitError("the mean passage time lies beyond the range of floating-point numbers")
            self._absorptions.append(found)
            self.solvers[found.solved.solver] = True
        return self._absorptions[order]

    @cached_property
    def arrival_rates(self) -> Floats:
        """Entry (k, i) is the rate from state i into outcome k."""
        chain, size = self.chain, self.chain.size
        ending = np.flatnonzero(chain.target >= self.phases)
        source = chain.row_start.searchsorted(ending, side="right") - 1
        cell = (chain.target[ending] - np.int64(self.phases)) * size + source
        return totals(cell, chain.rate_table[chain.rate_index[ending]], len(self.possible) * size).reshape(-1, size)

    @cached_property
    def stepper(self) -> TimeStepper:
        """The one course of the chain that the distribution and all quantiles share."""
        return follow(self.chain, self.start)

    def course(self, times: Floats, smallest: float) -> Transient:
        """At each time: each outcome's probability, then each one's density, then the chance of no outcome yet."""
        if smallest not in self._courses or not np.array_equal(times, self._courses[smallest][0]):
            stepper = self.stepper if smallest == SMALLEST else follow(self.chain, self.start, smallest)
            self._courses[smallest] = times, observe_course(stepper, times, self._observe)
            self.solvers |= stepper.solvers
        return self._courses[smallest][1]

    def _observe(self, distribution: Floats) -> Floats:
        running = distribution[: self.phases].sum()
        return np.concatenate([distribution[self.phases :], self.arrival_rates @ distribution, [running]])
