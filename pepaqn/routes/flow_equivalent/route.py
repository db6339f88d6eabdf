"""The `flow-equivalent` route: one load-dependent server in place of each product-form subnetwork.

After Chandy, Herzog and Woo, "Parametric Analysis of Queuing Networks".
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pepaqn.diagnostics import listing
from pepaqn.errors import NotApplicableError
from pepaqn.questions import Question
from pepaqn.questions.subjects import is_long_run
from pepaqn.routes.ctmc.plan import seconds_for_chain
from pepaqn.routes.flow_equivalent.counters import ELSEWHERE, CountedJobs, CounterLaw, as_jobs
from pepaqn.routes.flow_equivalent.nested import find_regions, solve_nested
from pepaqn.routes.flow_equivalent.pools import has_pools
from pepaqn.routes.flow_equivalent.reduction import Reduction, find_subnetworks
from pepaqn.routes.flow_equivalent.regions import PoolRegion
from pepaqn.routes.flow_equivalent.solution import OuterChain, solve_reduction
from pepaqn.routes.options import Options
from pepaqn.routes.parts import Part
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.route import Block, Route, RoutePlan, RouteResult
from pepaqn.routes.workspace import Workspace
from pepaqn.tabular import Table

_AFFORDABLE_OUTER_CHAIN = 2_000_000  # states. Pools stay in the outer model up to this, which is more accurate.
_SECONDS_PER_POPULATION = 0.01


class FlowEquivalentRoute(Route):
    name = "flow-equivalent"
    automatic = False
    uses_network_solver = True

    def plan(self, block: Block, questions: Sequence[Question], options: Options) -> RoutePlan | Refusal:
        if not is_long_run(questions[0]):
            return Refusal("it gives only the long run")
        found = find_subnetworks(block.system)
        if isinstance(found, Reduction) and (found.whole or found.state_bound <= _AFFORDABLE_OUTER_CHAIN):
            return ReductionPlan(block, tuple(questions), options, found)
        counted = as_jobs(block.dependencies) if isinstance(found, Refusal) else None
        if counted is not None and isinstance(among_jobs := find_subnetworks(counted.system), Reduction):
            return CounterPlan(block, tuple(questions), options, among_jobs, counted)
        nested = find_regions(block.system)
        if not isinstance(nested, Refusal):
            return NestedPlan(block, tuple(questions), options, tuple(nested))
        if isinstance(found, Reduction):
            return ReductionPlan(block, tuple(questions), options, found)
        return nested if has_pools(block.system) else found


@dataclass(frozen=True, eq=False)
class ReductionPlan(RoutePlan):
    reduction: Reduction

    @property
    def exact(self) -> bool:
        return self.reduction.whole is not None

    @property
    def seconds(self) -> float:
        return seconds_for_chain(self.reduction.state_bound)

    def parts(self) -> tuple[Part, ...]:
        return (Part(FlowEquivalentRoute.name, None, self.block.names, self.reduction.state_bound),)

    def sections(self) -> list[Table | str]:
        return ["\n".join(self.reduction.describe())]

    def solve(self, workspace: Workspace) -> RouteResult:
        law = solve_reduction(self.reduction, workspace.limits, self.options.solver)
        part = Part(FlowEquivalentRoute.name, law.solver, self.block.names, law.states)
        return RouteResult(law.exact, law, parts=(part,), stations=law.stations, bottleneck=law.bottleneck)


@dataclass(frozen=True, eq=False)
class CounterPlan(ReductionPlan):
    """The reduction is that of the `counted` jobs."""

    counted: CountedJobs

    def solve(self, workspace: Workspace) -> RouteResult:
        result = super().solve(workspace)
        assert result.law is not None
        if self.counted.is_entered:
            spare, probability = result.law.distribution([((ELSEWHERE, 1.0),)])
            if probability[spare[:, 0] == 0].any():
                names = listing(line.name for line in self.counted.lines.values())
                raise NotApplicableError(f"{names} can be offered more jobs than one of them holds, so they may block")
        return replace(result, law=CounterLaw(self.counted, result.law))


@dataclass(frozen=True, eq=False)
class NestedPlan(RoutePlan):
    regions: tuple[PoolRegion, ...]

    @property
    def exact(self) -> bool:
        return False

    @property
    def seconds(self) -> float:
        solves = (min(region.most, 2 * region.pool.capacity) if region.pool else region.most for region in self.regions)
        return _SECONDS_PER_POPULATION * sum(solves)

    def parts(self) -> tuple[Part, ...]:
        return (Part(FlowEquivalentRoute.name, None, self.block.names),)

    def sections(self) -> list[Table | str]:
        lines = [
            f"one load-dependent server replaces {region.name}" + (f" and {region.pool.name}" if region.pool else "")
            for region in self.regions
        ]
        return ["\n  ".join(["From the inside out:", *lines])]

    def solve(self, workspace: Workspace) -> RouteResult:
        law, outer = solve_nested(self.block.system, workspace.limits, self.options.solver)
        states = outer.chain.size if isinstance(outer, OuterChain) else None
        return RouteResult(False, law, parts=(Part(FlowEquivalentRoute.name, outer.solver, self.block.names, states),))
