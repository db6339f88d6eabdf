"""The plans of the `flow-equivalent` route for the long run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pepaqn.diagnostics import listing
from pepaqn.errors import NotApplicableError
from pepaqn.questions import Question
from pepaqn.routes.ctmc.plan import seconds_for_chain
from pepaqn.routes.flow_equivalent.counters import ELSEWHERE, CountedJobs, CounterLaw, as_jobs
from pepaqn.routes.flow_equivalent.nested import NestedSolution, find_regions
from pepaqn.routes.flow_equivalent.pools import has_pools
from pepaqn.routes.flow_equivalent.reduction import Reduction, find_subnetworks
from pepaqn.routes.flow_equivalent.regions import PoolRegion
from pepaqn.routes.flow_equivalent.solution import OuterChain, solve_reduction
from pepaqn.routes.options import Options
from pepaqn.routes.parts import Part
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.route import Block, RoutePlan, RouteResult
from pepaqn.routes.workspace import Workspace
from pepaqn.tabular import Table

METHOD = "flow-equivalent"

_AFFORDABLE_OUTER_CHAIN = 2_000_000  # states. Pools stay in the outer model up to this, which is more accurate.
_SECONDS_PER_POPULATION = 0.01


def long_run_plan(
    block: Block, questions: Sequence[Question], options: Options
) -> "ReductionPlan | NestedPlan | Refusal":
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
        return (Part(METHOD, None, self.block.names, self.reduction.state_bound),)

    def sections(self) -> list[Table | str]:
        return ["\n".join(self.reduction.describe())]

    def solve(self, workspace: Workspace) -> RouteResult:
        law = solve_reduction(self.reduction, workspace.limits, self.options.solver)
        part = Part(METHOD, law.solver, self.block.names, law.states)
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
        return (Part(METHOD, None, self.block.names),)

    def sections(self) -> list[Table | str]:
        lines = [
            f"one load-dependent server replaces {region.name}" + (f" and {region.pool.name}" if region.pool else "")
            for region in self.regions
        ]
        return ["\n  ".join(["From the inside out:", *lines])]

    def solve(self, workspace: Workspace) -> RouteResult:
        found = NestedSolution(self.block.system, workspace.limits, self.options.solver)
        states = found.outer.chain.size if isinstance(found.outer, OuterChain) else None
        return RouteResult(False, found.law, parts=(Part(METHOD, found.outer.solver, self.block.names, states),))
