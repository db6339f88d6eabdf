"""The long run on a region, with the jumps out of it suppressed. The error is the probability at its edge.

That is an estimate: a distant second well of probability can be missed. For the convergence of such truncations, see
Kuntz, Thomas, Stan and Barahona, "Stationary distributions of continuous-time Markov chains: a review of theory and
truncation-based approximations".
"""

from dataclasses import replace

import numpy as np

from pepaqn.arrays import Bools, Floats
from pepaqn.markov.classes import closed_classes, strong_components
from pepaqn.markov.generator import Generator
from pepaqn.markov.steady.irreducible import eliminated, iteration_seconds, stationary
from pepaqn.markov.steady.long_run import SteadyState, long_run
from pepaqn.markov.steady.multifrontal import plan_elimination
from pepaqn.markov.steady.regeneration import frontal_stationary
from pepaqn.routes.truncation.growth import Aim, Survey, lightest
from pepaqn.routes.truncation.projection import time_until_lost
from pepaqn.statespace.region import Region

_SMALL_CHAIN = 3_000
_ELIMINATION_BIAS = 3
_SMALL_CLASS = 0.05  # of the largest, below which a class that is closed only by the truncation is a dead end
_THIN_EDGE = 0.25  # unless no more than this share of its states are at the edge
_FALSE_CLASS = 1e-3  # the share of a class at the edge
_MOST_TRANSIENT = 60_000  # states kept for the chances of where the chain ends up, while all paths seem to agree


class LongRun(Aim):
    """The region holds the initial state, as its first, for as long as that matters.

    `assumes_one_fate` tells whether it was let go although the chain leaves it for good.
    """

    is_long_run = True

    def __init__(self) -> None:
        self.assumes_one_fate = False
        self._needs_start = False
        self._carried: Floats | None = None  # the last distribution, once the initial state has been let go
        self._recurrent = np.zeros(0, bool)
        self._last: Survey | None = None

    def survey(self, region: Region, usable: Bools) -> Survey:
        start = self._start(region, usable)
        kept = _without_dead_ends(region, region.reached_from(start > 0, usable) & usable, start > 0)
        chain, tangible = region.chain(kept, loops=False), kept & ~region.vanishing
        initial = chain.initial
        if self._carried is not None or not kept[0]:
            initial = start[tangible] / start[tangible].sum()
        steady = _long_run(chain.generator, initial)
        weight, leak = np.zeros(len(kept)), region.rate_into(~kept) * tangible
        weight[tangible] = steady.probability
        steady = _without_false_classes(steady, chain.generator, leak[tangible] > 0)
        errors, self._recurrent = weight * (leak > 0), kept
        holds_start = self._carried is None and bool(kept[0])
        is_proved = holds_start and not leak[tangible].any()
        if holds_start and not is_proved and not steady.probability[initial > 0].all():
            recurrent = closed_classes(chain.generator)[0] >= 0
            if not recurrent[initial > 0].all():
                self._recurrent = np.zeros(len(kept), bool)
                self._recurrent[tangible] = recurrent
                time = np.zeros(len(kept))
                time[tangible] = time_until_lost(chain.generator, initial, recurrent, leak[tangible])
                is_proved = not leak[self._recurrent].any()
                errors = errors + time * leak
                weight = np.maximum(weight, region.visits(time))
                weight[0] = 1.0
        self._last = Survey(region, kept, chain, steady, weight, errors, is_proved)
        return self._last

    def _start(self, region: Region, usable: Bools) -> Floats:
        start = np.zeros(len(usable))
        if self._last is not None and self._last.region is region and self._carried is not None:
            start = self._last.weight.copy()
        elif self._carried is None:
            start[0] = 1.0
        else:
            start[: len(self._carried)] = self._carried
        if not start[usable].any():  # the initial state is negligible, and a coarser region has left it out
            assert self._last is not None
            start = self._last.weight.copy()
        return start * usable

    def retained(self, survey: Survey, negligible: float, tolerance: float) -> Bools:
        is_transient = self._carried is None and not self._recurrent[0]
        if is_transient and (self._needs_start or survey.region.size < _MOST_TRANSIENT):
            return super().retained(survey, negligible, tolerance)
        if self._needs_start:
            return survey.kept.copy()
        self.assumes_one_fate |= is_transient
        retained: Bools = self._recurrent & ~lightest(survey.weight * self._recurrent, negligible / 10)
        return retained

    def carry(self, survey: Survey, retained: Bools) -> None:
        if self._carried is not None or not retained[0]:
            self._carried = survey.weight[retained]

    def accepts(self, survey: Survey) -> bool:
        """A class that is truly closed may be one of several, whose chances depend on the way from the start."""
        if self._carried is None or (survey.error > 0 and survey.solution.closed_classes == 1):
            return True
        self.__init__()  # type: ignore[misc]
        self._needs_start = True
        return False


def _long_run(generator: Generator, start: Floats) -> SteadyState:
    """The solvers expect states in breadth-first order, which a region loses as it moves."""
    if generator.size < _SMALL_CHAIN:
        return long_run(generator, start)
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    size = generator.size
    links = csr_array((np.ones(len(generator.target)), generator.target, generator.row_start), (size, size))
    order = breadth_first_order(links, size - 1, return_predecessors=False)
    if len(order) < size or closed_classes(generator)[0].any():
        return long_run(generator, start)
    place = np.empty(size, np.int32)
    place[order] = np.arange(size)
    starts, moves = generator.transitions_of(order)
    ordered = Generator(starts, place[generator.target[moves]], generator.rate_index[moves], generator.rate_table)
    # The probabilities span few orders of magnitude for their number, which makes sweeps slow.
    plan = plan_elimination(ordered, _ELIMINATION_BIAS * iteration_seconds(ordered), dissect=True)
    if plan is not None and (weights := frontal_stationary(ordered, plan, int(place[start.argmax()]))) is not None:
        found = eliminated(weights)
    else:
        found = stationary(ordered, truncate=False)
    absorbing = np.zeros(0, np.intp)
    return SteadyState(found.probability[place], found.solver, 1, absorbing, found.iterations, found.error_estimate)


def _without_false_classes(steady: SteadyState, generator: Generator, is_edge: Bools) -> SteadyState:
    """A class that is closed only by the truncation has much of its probability at the edge. It is not counted."""
    count = steady.closed_classes
    if count > 1:
        label = closed_classes(generator)[0] + 1
        mass, at_edge = (np.bincount(label, steady.probability * among)[1:] for among in (True, is_edge))
        count = max(int((at_edge <= _FALSE_CLASS * mass).sum()), 1)
    return replace(steady, closed_classes=count, absorbing=steady.absorbing[~is_edge[steady.absorbing]])


def _without_dead_ends(region: Region, kept: Bools, start: Bools) -> Bools:
    """The states that can reach a large class, or a closed one with a thin edge. Others would trap probability."""
    generator = region.explored.generator
    while closed_classes(inner := generator.restricted(kept))[0].any():  # until it is irreducible
        component, is_closed = strong_components(inner)
        sizes = np.bincount(component)
        leaks = np.bincount(component, region.rate_into(~kept)[kept] > 0)
        is_home = (sizes >= _SMALL_CLASS * sizes.max()) | (is_closed & (leaks <= _THIN_EDGE * sizes))
        if is_home[is_closed].all():
            break
        home = np.zeros(len(kept), bool)
        home[kept] = is_home[component]
        fewer = region.settled(region.leading_to(home, kept))
        if not (fewer & start).any():
            break
        kept = fewer
    return kept
