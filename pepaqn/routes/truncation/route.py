"""The `truncation` route: the plans of the exact chains, run on the states that matter."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from pepaqn.errors import LimitError
from pepaqn.questions import AllMeans, Mean, Passage, Question, StateFunction, StationColumn, Variance
from pepaqn.questions.subjects import is_about_state, is_long_run, subjects
from pepaqn.routes.ctmc.isomorphic import Kinds
from pepaqn.routes.ctmc.paths import path_plan
from pepaqn.routes.ctmc.plan import ChainPlan, StatePlan
from pepaqn.routes.decomposition import Submodel, split
from pepaqn.routes.measures import Measurer
from pepaqn.routes.options import Options
from pepaqn.routes.parts import Part
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.route import Block, Route, RoutePlan, RouteResult
from pepaqn.routes.stability import require_stable
from pepaqn.routes.truncation.figures import figures_of
from pepaqn.routes.truncation.projection import horizon_of
from pepaqn.routes.truncation.refinement import Figure, truncate
from pepaqn.routes.truncation.saturation import require_inward_drift
from pepaqn.routes.truncation.wells import second_wells
from pepaqn.routes.workspace import Workspace
from pepaqn.system.rates.formula import forms_in, linear
from pepaqn.system.system import System
from pepaqn.tabular import Table

_MOST_STATES_UNASKED = 2_000_000  # for a finite model, which has other routes to fall back on
_STATES_IF_SPREAD_OUT = 100_000  # which may yet serve a short time
_LARGE_POPULATION = 100
_DEVIATIONS = 4  # the likely values of a count, over the square root of its population


class TruncationRoute(Route):
    name = "truncation"
    automatic = False
    converges = True
    takes_immediates = True
    takes_windows = True

    def plan(self, block: Block, questions: Sequence[Question], options: Options) -> RoutePlan | Refusal:
        if any(isinstance(question, StationColumn) for question in questions):
            return Refusal("it has no table of stations")
        plan = TruncationPlan(block, tuple(questions), options)
        if options.may_approximate and not block.system.cuts and plan.is_spread_out:
            return Refusal("its populations are likely to spread over too many states")
        return plan


def chain_plan(block: Block, questions: Sequence[Question], options: Options) -> ChainPlan:
    """The plan of exact chains, on the smallest submodels that answer the questions."""
    if not is_about_state(questions[0]):
        return path_plan(block, questions, options, whole=False)
    system, submodels = block.system, None
    if sum(component.copies for component in system.components) > 1:
        submodels = split(block.dependencies, subjects(questions, system))
    if submodels is None or any(each.system.state_bound() >= system.state_bound() for each in submodels):
        submodels = [Submodel.whole(system)]
    return StatePlan(block, tuple(questions), options, tuple(submodels), system.state_bound())


@dataclass(frozen=True, eq=False)
class TruncationPlan(RoutePlan):
    @property
    def exact(self) -> bool:
        """Whether it may prove its error small. Only its result knows if it has."""
        return horizon_of(self.questions) < math.inf

    @property
    def seconds(self) -> float:
        """Nothing tells beforehand how many states matter."""
        return math.inf

    @cached_property
    def _chains(self) -> ChainPlan:
        return chain_plan(self.block, self.questions, self.options)

    def parts(self) -> tuple[Part, ...]:
        kinds = Kinds()
        for submodel in self._chains.submodels:
            kinds.add(submodel)
        return tuple(replace(kind.part(None, 0), method=TruncationRoute.name, states=None) for kind in kinds.all)

    def sections(self) -> list[Table | str]:
        if self.exact:
            return [
                f"{self.block.name} is followed on the states that it is likely to visit. The error of a probability "
                "is proved. That of a mean of unbounded counts is estimated."
            ]
        return [f"{self.block.name} is solved on a window of likely states, widened until the results stop changing."]

    def solve(self, workspace: Workspace) -> RouteResult:
        limits = self.block.instance.limits
        is_unasked = self.options.method != TruncationRoute.name and not self.block.system.cuts
        if is_unasked:
            most = _STATES_IF_SPREAD_OUT if self.is_spread_out else _MOST_STATES_UNASKED
            limits = replace(limits, states=min(limits.states, most))
        first = self.questions[0].of
        needs_long_run = is_long_run(self.questions[0]) or (isinstance(first, Passage) and bool(first.start))
        cuts = {cut for submodel in self._chains.submodels for cut in submodel.system.cuts}
        if needs_long_run and cuts and cuts == set(self.block.system.cuts):
            require_inward_drift(self.block)
            require_stable(self.block)
        try:
            found = truncate(self.block, self._solve_in, limits, self.questions)
        except LimitError:
            if limits == self.block.instance.limits:
                raise
            raise LimitError(f"more than {limits.states:,} of the chain's states seem to matter") from None
        if is_unasked and not (found.exact or self.options.approximate):
            raise LimitError("truncation cannot prove that its error is negligible")
        result = found.result
        return RouteResult(
            found.exact,
            result.law,
            result.answers,
            block=found.block,
            rough_law=found.rough.law if found.rough else None,
            parts=found.parts,
            warnings=(*result.warnings, *found.warnings, *second_wells(found.workspace)),
            error_bound=result.error_bound + found.workspace.error_bound + (found.error_bound or 0.0),
        )

    @cached_property
    def is_spread_out(self) -> bool:
        """Whether large populations are likely to spread over too many states, as a count varies by its square root."""
        spread = max(map(_log_spread, (submodel.system for submodel in self._chains.submodels)), default=0.0)
        return spread > math.log(_MOST_STATES_UNASKED)

    def _solve_in(self, block: Block, workspace: Workspace) -> tuple[RouteResult, list[Figure]]:
        """The result has the answers to the questions as they were put. Its law is in the terms of `block`."""
        posed = {question: block.lifted(question, self.block) for question in self.questions}
        plan = self._chains if block is self.block else chain_plan(block, list(posed.values()), self.options)
        result = plan.solve(workspace)
        answers = dict(result.answers)
        if result.law is not None:
            measurer = Measurer(block.instance.system, [(block.system, result.law)])
            answers = {part: measurer.answer(part) for each in posed.values() for part in _own_parts(block, each)}
        is_alone = result.law is None or block.system is block.instance.system
        given = {question: answers[each] for question, each in posed.items()} if is_alone else {}
        return replace(result, answers=given), list(figures_of(block, answers, set(posed.values())))


def _log_spread(system: System) -> float:
    large = (part for part in system.components if part.copies >= _LARGE_POPULATION)
    return sum((len(part.automaton.states) - 1) * math.log(_DEVIATIONS * math.sqrt(part.copies)) for part in large)


def _own_parts(block: Block, question: Question) -> Iterator[Question]:
    """The question or, if it counts other blocks too, the mean and variance of this block's share of each count."""
    forms, own, everyone = forms_in(question.of.formulas), block.system.holders, block.instance.system.holders
    names = {name for form in forms for name, _ in form}
    if isinstance(question, AllMeans) or all(len(own.get(n, ())) == len(everyone.get(n, ())) for n in names):
        yield question
        return
    assert isinstance(question.of, StateFunction)
    for number, form in enumerate(forms):
        if share := [term for term in form if term[0] in own]:
            part = StateFunction(linear(0.0, share), question.of.times, f"count {number + 1} of {question.of.name}")
            yield Mean(part)
            if len(forms) > 1 or not isinstance(question, Mean):
                yield Variance(part)
