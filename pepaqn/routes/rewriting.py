"""Routes that rewrite a block as a simpler one, hand that to the planner, and map its law back.

So rewrites compose with each other and with every route, as the reductions of CVXPY do.
"""

from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from pepaqn.questions import AllMeans, Question, StateFunction, Times
from pepaqn.routes.decomposition import Submodel
from pepaqn.routes.independence.law import IndependentLaw
from pepaqn.routes.options import Options
from pepaqn.routes.parts import Part
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.route import Block, Route, RoutePlan, RouteResult
from pepaqn.routes.workspace import Workspace
from pepaqn.system.system import System
from pepaqn.tabular import Table

if TYPE_CHECKING:
    from pepaqn.routes.product_form import RecognisedNetwork

_SMALL_CHAIN = 1_000


def prefers_chain(block: Block, options: Options) -> bool:
    """A small chain is as quick as any rewrite, and then better: it shows deadlocks and dead actions."""
    return options.method == options.solver == "auto" and block.system.state_bound() <= _SMALL_CHAIN


def all_means(times: Times) -> list[Question]:
    """What to ask of a rewritten block, so that its law can answer anything about the state."""
    return [AllMeans(StateFunction(0.0, times))]


class RewritingRoute(Route):
    specialised = True

    def plan(self, block: Block, questions: Sequence[Question], options: Options) -> RoutePlan | Refusal:
        if block.delegate is None or prefers_chain(block, options):
            return Refusal("its chain is small")
        return self.rewrite(block, tuple(questions), options)

    @abstractmethod
    def rewrite(self, block: Block, questions: tuple[Question, ...], options: Options) -> RoutePlan | Refusal:
        """As `plan`, for a finite block whose activities are all timed."""

    def delegate(
        self, block: Block, system: System, questions: Sequence[Question], options: Options
    ) -> tuple[RoutePlan, ...]:
        """The planner's plans for the independent blocks of a rewritten system."""
        assert block.delegate is not None
        return block.delegate(
            system, questions, replace(options, method="auto") if options.method == self.name else options
        )


@dataclass(frozen=True, eq=False)
class RewritePlan(RoutePlan):
    """`account` says what was rewritten and why that is exact. As it stands, the results of `plans` are the block's."""

    account: str
    plans: tuple[RoutePlan, ...]

    @property
    def exact(self) -> bool:
        return all(plan.exact for plan in self.plans)

    @property
    def seconds(self) -> float:
        return sum(plan.seconds for plan in dict.fromkeys(self.plans))

    @property
    def submodels(self) -> tuple[Submodel, ...]:
        return tuple(submodel for plan in self.plans for submodel in plan.submodels)

    @property
    def networks(self) -> tuple["RecognisedNetwork", ...]:
        return tuple(network for plan in self.plans for network in plan.networks)

    def parts(self) -> tuple[Part, ...]:
        return planned_parts(self.plans)

    def sections(self) -> list[Table | str]:
        return [self.account, *(section for plan in dict.fromkeys(self.plans) for section in plan.sections())]

    def solve(self, workspace: Workspace) -> RouteResult:
        return solve_together(self.plans, workspace)


def planned_parts(plans: Iterable[RoutePlan]) -> tuple[Part, ...]:
    """A plan that is listed several times stands for identical blocks."""
    return tuple(part for plan, copies in Counter(plans).items() for part in _times(plan.parts(), copies))


def _times(parts: Iterable[Part], copies: int) -> tuple[Part, ...]:
    return tuple(replace(part, alike=part.alike * copies) for part in parts)


def solve_each(plans: Sequence[RoutePlan], workspace: Workspace) -> tuple[RouteResult, ...]:
    """A plan that is listed several times is solved once."""
    results = {}
    for plan, copies in Counter(plans).items():
        result = plan.solve(workspace)
        results[plan] = replace(result, parts=_times(result.parts, copies)) if copies > 1 else result
    return tuple(results[plan] for plan in plans)


def solve_together(plans: Sequence[RoutePlan], workspace: Workspace) -> RouteResult:
    """The results of plans for independent blocks, as those of one."""
    results = solve_each(plans, workspace)
    laws = [(plan.block.system, result.law) for plan, result in zip(plans, results, strict=True) if result.law]
    return RouteResult(
        all(result.exact for result in results),
        IndependentLaw(laws) if laws else None,
        {} if laws else {question: answer for result in results for question, answer in result.answers.items()},
        parts=tuple(part for result in results for part in result.parts),
        stations=tuple(station for result in results for station in result.stations),
        bottleneck=next((result.bottleneck for result in results if result.bottleneck), None),
        classes=tuple(job_class for result in results for job_class in result.classes),
        warnings=tuple(warning for result in results for warning in result.warnings),
        error_bound=max((result.error_bound for result in results), default=0.0),
    )
