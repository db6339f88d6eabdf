"""The `absorption` route: the long run without the local states that every copy leaves for good."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from pepaqn.diagnostics import listing
from pepaqn.questions import Question
from pepaqn.questions.subjects import is_long_run
from pepaqn.routes.absorption.fates import Fate, UnprovenError, after_silent_start, fates_of
from pepaqn.routes.absorption.mixture import MixtureLaw
from pepaqn.routes.absorption.odds import deadlock, several_closed_classes
from pepaqn.routes.absorption.progress import rate_while_in
from pepaqn.routes.absorption.restriction import transient_states
from pepaqn.routes.options import Options
from pepaqn.routes.parts import Part
from pepaqn.routes.refusal import NearMiss, Refusal
from pepaqn.routes.rewriting import RewritePlan, RewritingRoute, all_means, solve_together
from pepaqn.routes.route import Block, RoutePlan, RouteResult
from pepaqn.routes.workspace import Workspace
from pepaqn.system.additive import value_bounds
from pepaqn.tabular import Table

if TYPE_CHECKING:
    from pepaqn.routes.product_form import RecognisedNetwork


class AbsorptionRoute(RewritingRoute):
    name = "absorption"

    def rewrite(self, block: Block, questions: tuple[Question, ...], options: Options) -> RoutePlan | Refusal:
        if not is_long_run(questions[0]):
            return Refusal("it gives only the long run")
        if not any(map(transient_states, {part.automaton for part in block.system.components})):
            return Refusal("no component can leave a local state for good")
        if doubt := _possible_fault(block):
            return NearMiss(f"only the chain can show whether {doubt} on the way to the long run")
        try:
            fates = fates_of(block)
            plans = [self.delegate(block, fate.system, all_means(None), options) for fate in fates]
        except UnprovenError as error:
            if (system := after_silent_start(block)) is None:
                return NearMiss(str(error))
            fates, plans = [Fate(1.0, system)], [self.delegate(block, system, all_means(None), options)]
            if any(plan.submodels for plan in plans[0]):  # a network has one closed class, but a chain may not
                return NearMiss(str(error))
        flat = tuple(plan for own in plans for plan in own)
        return AbsorptionPlan(block, questions, options, _account(block, fates), flat, tuple(fates), tuple(plans))


def _possible_fault(block: Block) -> str | None:
    for bounds in block.dependencies.channels:
        if bounds.suspect:
            return f"{bounds.channel.action} stays passive"
    for component in block.system.components:
        automaton = component.automaton
        rows = enumerate(automaton.activities)
        rates = {rate_while_in(automaton.members(state), step.rate) for state, row in rows for step in row}
        if not all(value_bounds(block.system, rate)[0] >= 0 for rate in rates):
            return f"a rate of {component.name} is negative or not a number"
    return None


def _account(block: Block, fates: list[Fate]) -> str:
    kept = {name for fate in fates for name in fate.system.holders}
    left = listing((name for name in block.system.holders if name not in kept), 6) or "its transient local states"
    account = f"Every copy leaves {left} for good, and no way out can stay blocked. The long run is that of the rest"
    if len(fates) == 1:
        return f"{account}."
    return f"{account}: a mixture of {len(fates):,} models, as chance picks the copies' classes at odds that are fixed."


@dataclass(frozen=True, eq=False)
class AbsorptionPlan(RewritePlan):
    fates: tuple[Fate, ...]
    plans_by_fate: tuple[tuple[RoutePlan, ...], ...]

    @property
    def networks(self) -> tuple["RecognisedNetwork", ...]:
        return super().networks if len(self.fates) == 1 else ()

    def parts(self) -> tuple[Part, ...]:
        return self._of_mixture(super().parts())

    def _of_mixture(self, parts: tuple[Part, ...]) -> tuple[Part, ...]:
        if len(self.fates) == 1:
            return parts
        return tuple(dict.fromkeys(replace(part, components=self.block.names, environment=()) for part in parts))

    def sections(self) -> list[Table | str]:
        return super().sections() if len(self.fates) == 1 else [self.account]

    def solve(self, workspace: Workspace) -> RouteResult:
        results = [solve_together(plans, workspace) for plans in self.plans_by_fate]
        warnings = [warning for result in results for warning in result.warnings]
        if any(not fate.system.channels for fate in self.fates):
            warnings.append(deadlock(self.block.name))
        if len(results) == 1:
            return replace(results[0], warnings=tuple(warnings))
        return RouteResult(
            all(result.exact for result in results),
            MixtureLaw(np.array([fate.chance for fate in self.fates]), [each.law for each in results if each.law]),
            parts=self._of_mixture(tuple(part for result in results for part in result.parts)),
            warnings=(*dict.fromkeys(warnings), several_closed_classes(self.block.name)),
            error_bound=max(result.error_bound for result in results),
        )
