"""Chooses the chain for a passage: a closed form, or as many likely states as its error bound needs."""

import math
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pepaqn.errors import LimitError
from pepaqn.queueing import NetworkResult, estimate_seconds, solve
from pepaqn.routes.response_time import tandem
from pepaqn.routes.response_time.bounded_time import BoundedPassage
from pepaqn.routes.response_time.itinerary import Itinerary
from pepaqn.routes.response_time.other_jobs import LikelyStates, OtherJobs, StateSearch
from pepaqn.routes.response_time.tagged_chain import PassageChain, TaggedChain

EXACT = 1e-8  # a result whose distribution function has no greater error is called exact
MOST_TRANSITIONS = 60_000_000

_LEAST_BOUND = 1e-15
_FIRST_THRESHOLD, _MOST_ROUNDS = 1e-7, 12
_ALL_KEPT = 50_000  # states of the chain, up to which none is left out
_SECONDS_PER_STATE = 3e-6
_MOVES_PER_BUILD = 100  # of the other jobs in a mean passage, which take as long to follow as the chain to build


class Effort(NamedTuple):
    """The size of chain that is allowed, the error bound to aim for, and the greatest bound that will do."""

    states: int
    transitions: int = MOST_TRANSITIONS
    wanted: float = EXACT
    enough: float = EXACT


class NetworkPassage:
    """`solver` is the network solver for the means. The methods raise what it does."""

    def __init__(self, itinerary: Itinerary, solver: str = "auto", seed: int | None = None) -> None:
        self.itinerary, self._solver, self._seed = itinerary, solver, seed
        self.is_tandem = tandem.is_tandem(itinerary)
        self._needs_states = not (self.is_tandem and tandem.has_independent_stations(itinerary))

    @cached_property
    def means(self) -> NetworkResult:
        return solve(self.itinerary.routed.network, self._solver, seed=self._seed)

    @cached_property
    def _others(self) -> OtherJobs:
        return OtherJobs(self.itinerary)

    @cached_property
    def seconds_for_means(self) -> float:
        return estimate_seconds(self.itinerary.routed.network, self._solver)

    @cached_property
    def seconds(self) -> float:
        """A rough estimate for building the chain, as the other routes count theirs."""
        if not self._needs_states or self.seconds_for_means > 1:  # the sizes would cost that to find
            return 3 * self.seconds_for_means
        return 2 * self.seconds_for_means + _SECONDS_PER_STATE * self._positions * self._expected_states()

    def is_quick(self, seconds: float) -> bool:
        """Whether it should take no longer, with the events during a passage allowed for."""
        if self.seconds > seconds or not self._needs_states:
            return self.seconds <= seconds
        flow = sum(place.visits * self.means.throughput[place.job_class] for place in self.itinerary.routed.places)
        moves = float(flow * self.itinerary.partial_means(self.means).sum())
        return self.seconds * (1 + moves / _MOVES_PER_BUILD) <= seconds

    def bounded(self, effort: Effort) -> BoundedPassage:
        """Raises `LimitError` if the effort is too little."""
        return BoundedPassage(self._chain(effort), self.itinerary.chances, self.itinerary.partial_means(self.means))

    def most_chance_by(self, time: float, effort: Effort) -> float:
        """A bound from above on the chance of having ended by `time`. The job is followed no further."""
        passage = BoundedPassage(self._chain(effort), self.itinerary.chances, np.zeros(self.itinerary.fates)).time()
        return float(passage.cdf([time])[0]) + passage.error_bound

    @cached_property
    def _positions(self) -> float:
        """About the states of the chain for each state of the other jobs."""
        others, stages = self._others, self.itinerary.stages
        lines = [others.column[place] for place in stages if place in self.itinerary.servers and not self.is_tandem]
        return len(stages) + float(np.minimum(others.room[lines] / 2, 8 * others.mean_jobs[lines] + 2).sum())

    def _expected_states(self) -> float:
        """Those within a simplex whose edges are where geometric tails with the same means become negligible."""
        others = self._others
        means = np.delete(others.mean_jobs, list(others.remainders.values()))
        edges = 1 + 30 / np.log1p(1 / np.maximum(means, 1e-9))
        return min(others.states, math.exp(min(np.log(edges).sum() - math.lgamma(len(edges) + 1), 600)) + 1)

    def _chain(self, effort: Effort) -> PassageChain:
        itinerary, others = self.itinerary, self._others
        if not self._needs_states:
            return tandem.from_marginals(itinerary, others, _LEAST_BOUND)
        if self.is_tandem:
            return tandem.from_states(itinerary, others, self._likely_states(effort))
        return TaggedChain(itinerary, others, self._likely_states(effort)).build()

    def _assess(self, states: LikelyStates) -> tuple[float, float]:
        """The size of the chain on these states, and the probability that it loses."""
        if self.is_tandem:
            return len(states.codes), states.missing
        chain = TaggedChain(self.itinerary, self._others, states)
        return chain.size, chain.lost

    def _likely_states(self, effort: Effort) -> LikelyStates:
        """Lower the threshold until the bound is met. If that takes too many states, go back half of the way."""
        others, search = self._others, StateSearch(self._others)
        most = min(effort.states, effort.transitions // (len(list(others.moves())) + 1))
        if search.rounding > 0.7 * effort.enough:
            raise LimitError(f"with so many jobs, rounding keeps the passage's error bound above {search.rounding:.1g}")
        wanted = max(effort.wanted, min(3 * search.rounding, 0.9 * effort.enough), _LEAST_BOUND)
        keeps_all = others.states * self._positions <= min(_ALL_KEPT, most) and others.room.sum() < 10_000
        threshold = 0.0 if keeps_all else _FIRST_THRESHOLD
        best, least, fitting, too_low = None, 1.0, 0.0, 0.0
        for _ in range(_MOST_ROUNDS):
            size = math.inf
            with suppress(LimitError):
                states = search.above(threshold, most // int(max(self._positions / 3, 1)))
                size, lost = self._assess(states)
            if size > most:
                too_low = threshold
            else:
                is_rounding = 0.9 * least < lost < 10 * search.rounding
                best, least, fitting = states, lost, threshold
                if lost <= wanted or is_rounding:
                    break
                # The loss falls a little more slowly than the threshold, and hardly at all until most is kept.
                threshold *= 1e-3 if lost > 0.1 else 0.4 * (wanted / lost) ** 1.15
            if threshold <= too_low:
                if fitting <= 30 * too_low or least * (too_low / fitting) > effort.enough:
                    break
                threshold = math.sqrt(fitting * too_low)
        if best is None or least > effort.enough:
            raise LimitError(f"the passage needs over {most:,} states to bound its error by {effort.enough:g}")
        return best
