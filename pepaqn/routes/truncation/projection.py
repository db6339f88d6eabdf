"""Finite state projection: follow a chain on a region, and bound the chance that it would have left.

The kept chain and the true one can be made to agree until the first jump that is suppressed. So the mean number of
those, the sum of (time in a state) × (its rate out of the region), bounds the error of every probability. After Munsky
and Khammash, "The finite state projection algorithm for the solution of the chemical master equation".
"""

import math
from collections.abc import Sequence

import numpy as np

from pepaqn import markov
from pepaqn.arrays import Bools, Floats
from pepaqn.markov import Generator, closed_classes
from pepaqn.markov.absorption import absorb
from pepaqn.markov.generator import row_starts
from pepaqn.questions import Accumulated, Passage, Probability, Question, StateFunction, TimeTo
from pepaqn.routes.ctmc.solvers import Course
from pepaqn.routes.truncation.growth import Aim, Survey
from pepaqn.statespace import Chain
from pepaqn.statespace.region import Region

_MANY_STEPS = 1e6  # of uniformisation, times the states


def horizon_of(questions: Sequence[Question]) -> float:
    """The last time on which the answers depend. It may be infinite."""

    def last(question: Question) -> float:
        quantity = question.of
        if isinstance(quantity, StateFunction):
            return quantity.times[-1] if quantity.times else math.inf
        if isinstance(quantity, Accumulated) and not isinstance(quantity.until, TimeTo):
            return quantity.until
        if isinstance(quantity, Passage) and quantity.start:
            return math.inf
        return max(question.bound, 0.0) if isinstance(question, Probability) else math.inf

    return max(map(last, questions))


class TransientAim(Aim):
    """Follows the chain from its initial state for as long as the questions need it."""

    def __init__(self, questions: Sequence[Question], tolerance: float) -> None:
        self._horizon, self._smallest = horizon_of(questions), min(tolerance * 1e-6, 1e-30)
        quantity = questions[0].of
        self._ends = quantity.end if isinstance(quantity, Passage) else None
        until = quantity.until if isinstance(quantity, Accumulated) else quantity
        self._until = until if isinstance(until, TimeTo) else None
        self._stops_at_failure = isinstance(quantity, TimeTo)
        self._is_soon_left = True

    def survey(self, region: Region, usable: Bools) -> Survey:
        kept = region.reached_from(np.arange(len(usable)) == 0, usable) & usable
        chain, tangible = region.chain(kept), kept & ~region.vanishing
        leak = region.rate_into(~kept) * tangible
        time, ended = np.zeros(len(kept)), np.zeros(len(kept), bool)
        time[tangible], ended[tangible], slack = self._occupancy(chain, leak[tangible])
        weight = np.zeros(len(kept))
        weight[tangible] = chain.initial
        weight += region.visits(time)
        if self._horizon == math.inf:
            trapped = ended & ~self._stops(region.explored)
            weight[trapped] = 1.0
            if self._ends is not None:
                ending = region.explored.rates_of(self._ends, marked_only=True)[region.explored.generator.rate_index]
                ended[region.sources[ending]] = True
            # A state from which only the suppressed jumps lead on would make the time seem infinite.
            alive = region.settled(region.leading_to(ended & kept, kept))
            if alive[0] and (time * leak).sum() < 1e-3 and (alive != kept).any():
                return self.survey(region, alive)
        weight[0] = 1.0
        return Survey(region, kept, chain, Course(chain), weight, time * leak, True, slack)

    def _occupancy(self, chain: Chain, leak: Floats) -> tuple[Floats, Bools, float]:
        """The mean time in each state before the path ends, the states in which it ends, and the doubt in the loss."""
        generator, start, size = chain.generator, chain.initial, chain.size
        if self._ends is not None:
            stopped = chain.stopped_at(self._ends)
            generator, start, leak = stopped.generator, stopped.initial, np.append(leak, 0.0)
        earliest = self._until.earliest if self._until else 0.0
        finite = self._horizon if self._horizon < math.inf else earliest
        stops = np.resize(np.append(self._stops(chain), False), generator.size)
        steps = self._horizon * size * generator.rate_table.max(initial=0.0)
        if self._is_soon_left and not earliest and _MANY_STEPS < steps < math.inf and leak.any():
            # While most paths leave early, one linear solve shows where, for far less than following them.
            ends = _ends(generator, stops, leak)
            time = time_until_lost(generator, start, ends, leak)
            self._is_soon_left = bool(time.sum() < self._horizon / 2 and time @ leak > 0.9)
            if self._is_soon_left:
                return time[:size], stops[:size], 0.0
        time, slack = np.zeros(generator.size), 0.0
        if finite > 0:
            held = np.resize(np.append(self._stops(chain, with_goal=not earliest), False), generator.size)
            early = generator.stopped(held)
            found = markov.accumulate(early, start, [finite], np.copy, smallest=self._smallest)
            time = found.values[0] * ~held
            slack = float(min(found.uncertainty[0] @ leak, found.error_bound * finite * leak.max()))
            if self._horizon == math.inf:
                (start,) = markov.evolve(early, start, [finite], np.copy, smallest=self._smallest).values
        if self._horizon == math.inf:
            stops = _ends(generator, stops, leak)
            time = time + time_until_lost(generator, start, stops, leak)
        return time[:size], stops[:size], slack

    def _stops(self, chain: Chain, with_goal: bool = True) -> Bools:
        stops = np.zeros(chain.size, bool)
        if self._until is not None and with_goal:
            stops |= chain.formula_values(self._until.condition) != 0
        if self._until is not None and self._stops_at_failure:
            stops |= chain.formula_values(self._until.invariant) == 0
        return stops


def _ends(generator: Generator, stops: Bools, leak: Floats) -> Bools:
    """The stops, and the states that the true chain never leaves."""
    return closed_classes(_with_sink(generator.stopped(stops), leak * ~stops))[0][:-1] >= 0


def time_until_lost(generator: Generator, start: Floats, stops: Bools, leak: Floats) -> Floats:
    """The mean time in each state until the chain is in `stops`, or is lost at the rates `leak`. One must come."""
    found = absorb(_with_sink(generator, leak), np.append(~stops, False), np.append(start, 0.0))
    return found.time_share[:-1] * min(found.mean_time, np.finfo(float).max)


def _with_sink(generator: Generator, leak: Floats) -> Generator:
    """The chain with one more state, which the others enter at these rates."""
    leaking = np.flatnonzero(leak)
    places = generator.row_start[leaking + 1]
    return Generator(
        row_starts(np.append(np.diff(generator.row_start) + (leak > 0), 0)),
        np.insert(generator.target, places, generator.size),
        np.insert(generator.rate_index, places, len(generator.rate_table) + np.arange(len(leaking))),
        np.append(generator.rate_table, leak[leaking]),
    )
