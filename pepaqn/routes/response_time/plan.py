"""The plan of the `product-form` route for a tagged job's passage."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import LimitError
from pepaqn.questions import Distribution, Mean, Passage, Probability, Quantile, Question, Variance
from pepaqn.routes.hitting import answer_times, ends_of, may_not_end
from pepaqn.routes.options import Options
from pepaqn.routes.parts import Part
from pepaqn.routes.product_form.plan import METHOD
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.response_time.itinerary import tagged_itinerary
from pepaqn.routes.response_time.network_passage import EXACT, MOST_TRANSITIONS, Effort, NetworkPassage
from pepaqn.routes.response_time.recognition import routed_network
from pepaqn.routes.route import Block, RoutePlan, RouteResult
from pepaqn.routes.tagged import marked_system, tagged_queues
from pepaqn.routes.workspace import Workspace
from pepaqn.tabular import Table

_LOOSEST = 1e-4  # the greatest error bound of an approximation
_TAIL_DIGITS = 1e-6  # the bound that is sought, over the tail beyond a quantile
_FOR_TAILS = 1e-10  # the bound that is sought for a probability or a variance
_TRANSITIONS_BEFORE_APPROXIMATING = 12_000_000


def passage_plan(block: Block, questions: Sequence[Question], options: Options) -> RoutePlan | Refusal:
    """For questions that are not about the long run."""
    passage = questions[0].of
    if not isinstance(passage, Passage) or passage.tag is None or not passage.start:
        return Refusal("it gives only the long run, and a tagged job's passage from an action")
    routed = routed_network(block)
    if isinstance(routed, Refusal):
        return routed
    marked, warnings = marked_system(block.instance, passage)
    itinerary = tagged_itinerary(routed, marked, tagged_queues(marked), passage.start, ends_of(questions))
    if isinstance(itinerary, Refusal):
        return itinerary
    found = NetworkPassage(itinerary, options.solver, options.seed)
    return ResponseTimePlan(block, tuple(questions), options, found, warnings)


@dataclass(frozen=True, eq=False)
class ResponseTimePlan(RoutePlan):
    passage: NetworkPassage
    warnings: tuple[Diagnostic, ...]

    @property
    def _only_means(self) -> bool:
        return all(isinstance(question, Mean) for question in self.questions)

    @property
    def seconds(self) -> float:
        try:
            return self.passage.seconds_for_means if self._only_means else self.passage.seconds
        except LimitError:
            return math.inf

    def parts(self) -> tuple[Part, ...]:
        solver = "closed form" if self.passage.is_tandem else "arrival theorem"
        return (Part(METHOD, "Little's law" if self._only_means else solver, self.block.names),)

    def sections(self) -> list[Table | str]:
        itinerary, rows = self.passage.itinerary, []
        for number, visits in zip(itinerary.stages, itinerary.visits.tolist(), strict=True):
            order = "first come, first served" if number in itinerary.servers else "processor sharing"
            place = itinerary.routed.places[number]
            rows.append((place.name, visits, order if place.station is not None or number in itinerary.servers else ""))
        return [Table(f"A job's passage through the network of {self.block.name}", ("state", "visits", "order"), rows)]

    def solve(self, workspace: Workspace) -> RouteResult:
        result = self._means() if self._only_means else self._distribution(workspace.limits.states)
        exact = result.exact and self.passage.means.exact
        return replace(result, exact=exact, warnings=(*self.warnings, *result.warnings))

    def _means(self) -> RouteResult:
        itinerary = self.passage.itinerary
        mean, chance = (
            float(itinerary.partial_means(self.passage.means)[:-1].sum()),
            float(itinerary.chances[:-1].sum()),
        )
        unending = (may_not_end(self.questions[0].of.name, chance, mean / chance),) if itinerary.chances[-1] else ()
        answers = dict.fromkeys(self.questions, math.inf if unending else mean)
        return RouteResult(answers=answers, parts=self.parts(), warnings=unending)

    def _distribution(self, most_states: int) -> RouteResult:
        options = self.options
        transitions = _TRANSITIONS_BEFORE_APPROXIMATING if options.may_approximate else MOST_TRANSITIONS
        enough = _LOOSEST if options.approximate or options.method == METHOD else EXACT
        passage = self.passage.bounded(Effort(most_states, transitions, self._wanted_bound(), enough))
        result = answer_times(passage.time(), self.questions)
        warnings = list(result.warnings)
        for level, low, high in passage.intervals:
            message = f"the error bound places the quantile at {level:.12g} only between {low:.7g} and {high:.7g}"
            warnings.append(Diagnostic("warning", "unresolved", message))
        if passage.lost > EXACT:
            message = f"only the likeliest states were kept, so a probability may be out by {passage.lost:.2g}"
            warnings.append(Diagnostic("warning", "approximated", message))
        part = replace(self.parts()[0], states=passage.chain.generator.size - len(passage.chances))
        return replace(result, exact=passage.lost <= EXACT, parts=(part,), warnings=tuple(warnings))

    def _wanted_bound(self) -> float:
        bounds, chances = [0.9 * EXACT], self.passage.itinerary.chances[:-1]
        for question in self.questions:
            if isinstance(question, Probability | Variance):
                bounds.append(_FOR_TAILS)
            elif isinstance(question, Quantile):
                bounds.append(_TAIL_DIGITS * min(question.level, 1 - question.level))
            elif isinstance(question, Distribution):
                rarest = chances[chances > 0].min()
                bounds += [_TAIL_DIGITS * rarest * min(level, 1 - level) for level in question.levels]
        return min(bounds)
