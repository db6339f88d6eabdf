"""Plans a tagged passage in a product-form network, and chooses how many states to keep."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import LimitError
from pepaqn.questions import Distribution, Mean, Passage, Probability, Quantile, Question, Variance
from pepaqn.queueing import estimate_seconds, solve
from pepaqn.routes.hitting import answer_times, ends_of, may_not_end
from pepaqn.routes.options import Options
from pepaqn.routes.parts import Part
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.response_time import tandem
from pepaqn.routes.response_time.bounded_time import BoundedPassage
from pepaqn.routes.response_time.itinerary import Itinerary, find_itinerary
from pepaqn.routes.response_time.other_jobs import LikelyStates, OtherJobs, StateSearch
from pepaqn.routes.response_time.recognition import routed_network
from pepaqn.routes.response_time.tagged_chain import PassageChain, TaggedChain
from pepaqn.routes.route import Block, RoutePlan, RouteResult
from pepaqn.routes.tagged import marked_system, tagged_queues
from pepaqn.routes.workspace import Workspace
from pepaqn.tabular import Table

METHOD = "product-form"
EXACT = 1e-8  # a result whose distribution function has a smaller error is called exact

_LOOSEST = 1e-4  # the greatest error bound of an approximation
_LEAST_BOUND, _ROUGH = 1e-15, 1e-3
_TAIL_DIGITS = 1e-6  # the bound that is sought, over the tail beyond a quantile
_FOR_TAILS = 1e-10  # the bound that is sought for a probability or a variance
_FIRST_THRESHOLD, _MOST_ROUNDS = 1e-7, 12
_ALL_KEPT = 50_000  # states of the chain, up to which none is left out
_MOST_TRANSITIONS, _TRANSITIONS_BEFORE_APPROXIMATING = 60_000_000, 12_000_000
_SECONDS_PER_STATE = 3e-6


def passage_plan(block: Block, questions: Sequence[Question], options: Options) -> RoutePlan | Refusal:
    """The plan of the `product-form` route for questions that are not about the long run."""
    passage = questions[0].of
    if not isinstance(passage, Passage) or passage.tag is None or not passage.start:
        return Refusal("it gives only the long run, and a tagged job's passage from an action")
    routed = routed_network(block)
    if isinstance(routed, Refusal):
        return routed
    marked, warnings = marked_system(block.instance, passage)
    found = find_itinerary(routed, marked, tagged_queues(marked), passage.start, ends_of(questions))
    return found if isinstance(found, Refusal) else ResponseTimePlan(block, tuple(questions), options, found, warnings)


@dataclass(frozen=True, eq=False)
class ResponseTimePlan(RoutePlan):
    itinerary: Itinerary
    warnings: tuple[Diagnostic, ...]

    @cached_property
    def _others(self) -> OtherJobs:
        return OtherJobs(self.itinerary)

    @property
    def _only_means(self) -> bool:
        return all(isinstance(question, Mean) for question in self.questions)

    @property
    def _solver(self) -> str:
        if self._only_means:
            return "Little's law"
        return "closed form" if tandem.is_tandem(self.itinerary) else "arrival theorem"

    @property
    def _needs_states(self) -> bool:
        return not (tandem.is_tandem(self.itinerary) and tandem.has_independent_stations(self.itinerary))

    @cached_property
    def seconds(self) -> float:
        network = self.itinerary.routed.network
        try:
            seconds = estimate_seconds(network, "auto")
        except LimitError:
            return math.inf
        if self._only_means or not self._needs_states:
            return seconds
        return 2 * seconds + _SECONDS_PER_STATE * self._positions * self._expected_states()

    @property
    def _positions(self) -> float:
        """About the states of the chain for each state of the other jobs."""
        others, stages = self._others, self.itinerary.stages
        lines = [others.column[place] for place in stages if place in self.itinerary.servers]
        if not lines or tandem.is_tandem(self.itinerary):
            return len(stages)
        return len(stages) + float(np.minimum(others.room[lines] / 2, 8 * others.mean_jobs[lines] + 2).sum())

    def _expected_states(self) -> float:
        """Those within a simplex whose edges are where geometric tails with the same means become negligible."""
        others = self._others
        means = np.delete(others.mean_jobs, list(others.remainders.values()))
        edges = 1 + 30 / np.log1p(1 / np.maximum(means, 1e-9))
        return min(others.states, math.exp(min(np.log(edges).sum() - math.lgamma(len(edges) + 1), 600)) + 1)

    def parts(self) -> tuple[Part, ...]:
        return (Part(METHOD, self._solver, self.block.names),)

    def sections(self) -> list[Table | str]:
        places, itinerary = self.itinerary.routed.places, self.itinerary
        rows = [
            (places[number].name, visits, "in order of arrival" if number in itinerary.servers else "all at once")
            for number, visits in zip(itinerary.stages, itinerary.visits.tolist(), strict=True)
        ]
        return [
            Table(f"The tagged job's way through the network of {self.block.name}", ("state", "visits", "served"), rows)
        ]

    def solve(self, workspace: Workspace) -> RouteResult:
        itinerary, options = self.itinerary, self.options
        means = solve(itinerary.routed.network, options.solver, seed=options.seed)
        chances, partial_means = itinerary.chances, itinerary.partial_means(means)
        if self._only_means:
            mean, ending = float(partial_means[:-1].sum()), float(chances[:-1].sum())
            unending = (may_not_end(self.questions[0].of.name, ending, mean / ending),) if chances[-1] else ()
            answers = dict.fromkeys(self.questions, math.inf if unending else mean)
            return RouteResult(means.exact, None, answers, parts=self.parts(), warnings=(*self.warnings, *unending))
        chain = self._chain(self._wanted_bound())
        passage = BoundedPassage(chain, chances, partial_means)
        result = answer_times(passage.time(), self.questions)
        warnings = [*self.warnings, *result.warnings]
        for level, low, high in passage.intervals:
            message = f"the error bound places the quantile at {level:.12g} only between {low:.7g} and {high:.7g}"
            warnings.append(Diagnostic("warning", "unresolved", message))
        if chain.lost > EXACT:
            message = f"only the likeliest states were kept, so a probability may be out by {chain.lost:.2g}"
            warnings.append(Diagnostic("warning", "approximated", message))
        part = replace(self.parts()[0], states=chain.generator.size - itinerary.fates)
        return replace(result, exact=means.exact and chain.lost <= EXACT, parts=(part,), warnings=tuple(warnings))

    def most_chance_by(self, time: float) -> float:
        """A bound from above on the chance of having ended by `time`, which is quick to find and may be 0.001 high."""
        itinerary = self.itinerary
        passage = BoundedPassage(self._chain(_ROUGH), itinerary.chances, np.zeros(itinerary.fates)).time()
        return float(passage.cdf([time])[0]) + passage.error_bound

    def _wanted_bound(self) -> float:
        bounds, chances = [0.9 * EXACT], self.itinerary.chances[:-1]
        for question in self.questions:
            if isinstance(question, Probability | Variance):
                bounds.append(_FOR_TAILS)
            elif isinstance(question, Quantile):
                bounds.append(_TAIL_DIGITS * min(question.level, 1 - question.level))
            elif isinstance(question, Distribution):
                rarest = chances[chances > 0].min()
                bounds += [_TAIL_DIGITS * rarest * min(level, 1 - level) for level in question.levels]
        return max(min(bounds), _LEAST_BOUND)

    def _chain(self, wanted: float) -> PassageChain:
        itinerary, others = self.itinerary, self._others
        if not self._needs_states:
            return tandem.from_marginals(itinerary, others, _LEAST_BOUND)
        transitions = _TRANSITIONS_BEFORE_APPROXIMATING if self.options.may_approximate else _MOST_TRANSITIONS
        most = min(self.block.instance.limits.states, transitions // (len(list(others.moves())) + 1))
        if tandem.is_tandem(itinerary):
            states = self._likely_states(most, lambda states: (len(states.codes), states.missing), wanted)
            return tandem.from_states(itinerary, others, states)

        def assess(states: LikelyStates) -> tuple[int, float]:
            chain = TaggedChain(itinerary, others, states)
            return chain.size, chain.lost

        return TaggedChain(itinerary, others, self._likely_states(most, assess, wanted)).build()

    def _likely_states(
        self, most: int, assess: Callable[[LikelyStates], tuple[int, float]], wanted: float
    ) -> LikelyStates:
        """Lower the threshold until the bound is met. `assess` gives the size of the chain, and what it loses."""
        search = StateSearch(self._others)
        may_approximate = self.options.approximate or self.options.method == METHOD
        enough, wanted = max(_LOOSEST if may_approximate else EXACT, wanted), max(wanted, 3 * search.rounding)
        keeps_all = self._others.states * self._positions <= min(_ALL_KEPT, most) and self._others.room.sum() < 10_000
        threshold, too_low = 0.0 if keeps_all else _FIRST_THRESHOLD, 0.0
        best, least = None, 1.0
        for _ in range(_MOST_ROUNDS):
            size = math.inf
            with suppress(LimitError):
                states = search.above(threshold, most // int(max(self._positions / 3, 1)))
                size, lost = assess(states)
            if size <= most:
                best, least, met = states, lost, threshold
                if lost <= wanted:
                    break
                # The loss falls a little more slowly than the threshold, and not at all until most is kept.
                threshold *= 1e-3 if lost > 0.1 else 0.4 * (wanted / lost) ** 1.15
            else:
                too_low = threshold
            if threshold <= too_low:
                if best is None or met < 30 * too_low:
                    break
                threshold = math.sqrt(met * too_low)
        if best is None or least > enough:
            reached = f"; {most:,} bound it by {least:.2g}" if least < 0.1 else ""
            raise LimitError(f"the passage needs over {most:,} states to bound its error by {EXACT:g}{reached}")
        return best
