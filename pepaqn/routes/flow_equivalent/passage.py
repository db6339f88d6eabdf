"""The plan of the `flow-equivalent` route for a tagged job's passage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pepaqn.diagnostics import Diagnostic
from pepaqn.questions import Passage, Question
from pepaqn.routes.ctmc.passage import passage_time
from pepaqn.routes.flow_equivalent.long_run import METHOD, CounterPlan, NestedPlan, ReductionPlan, long_run_plan
from pepaqn.routes.flow_equivalent.nested import NestedSolution
from pepaqn.routes.flow_equivalent.reduction import Reduction
from pepaqn.routes.flow_equivalent.regions import PoolRegion
from pepaqn.routes.flow_equivalent.solution import solve_reduction
from pepaqn.routes.flow_equivalent.tagged_job import with_tagged_job
from pepaqn.routes.hitting import answer_times
from pepaqn.routes.options import Options
from pepaqn.routes.parts import Part
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.route import Block, RoutePlan, RouteResult
from pepaqn.routes.tagged import marked_system, tagged_array, tagged_queues
from pepaqn.routes.workspace import Workspace
from pepaqn.statespace import build_chain
from pepaqn.system.rates.formula import split_factor
from pepaqn.system.symmetry.position import with_positions
from pepaqn.tabular import Table
from pepaqn.wording import option

_CAVEAT = "within a flow-equivalent server the job meets the mean of the other jobs, so the error has no bound"


def passage_plan(block: Block, questions: Sequence[Question], options: Options) -> RoutePlan | Refusal:
    """Only if the method is asked for, since simulation knows its error and this does not."""
    passage = questions[0].of
    if not isinstance(passage, Passage) or passage.tag is None or not passage.start:
        return Refusal("it gives only the long run, and a tagged job's passage from an action")
    if options.method != METHOD:
        return Refusal(f"its percentiles have no error bound, so it takes {option('method', METHOD)}")
    marked, warnings = marked_system(block.instance, passage)
    if isinstance(number := tagged_array(block.system, marked), Refusal):
        return number
    automaton = block.system.components[number].automaton
    if automaton.composition or len(automaton.states) == 1:
        return Refusal("the tagged process is no sequential job")
    if isinstance(plan := long_run_plan(block, questions, options), Refusal):
        return plan
    if isinstance(plan, CounterPlan):
        return Refusal("the subnetwork is made of counters, which follow no job")
    if isinstance(plan, NestedPlan):
        inside = _inside_regions(plan.regions, number)
    else:
        inside = _inside_subnetworks(plan.reduction, number, passage.start | passage.end)
    if isinstance(inside, Refusal):
        return inside
    for queue in (queue for queue in tagged_queues(marked) if queue.name in inside):
        return Refusal(f"the line for {queue.action} in {queue.name} lies within a server, which keeps no order")
    return AggregatedPassagePlan(block, tuple(questions), options, plan, number, warnings)


def _inside_subnetworks(reduction: Reduction, number: int, labels: frozenset[str]) -> set[str] | Refusal:
    """The local states of the component that a server replaces."""
    for label in (label for each in reduction.subnetworks for label, _ in each.recognised.rewards if label in labels):
        return Refusal(f"{label} can occur while no job moves on")
    passages = (passage for each in reduction.subnetworks for passage in each.passages if passage.component == number)
    return {reduction.system.components[number].automaton.states[s] for passage in passages for s in passage.states}


def _inside_regions(regions: Sequence[PoolRegion], number: int) -> set[str] | Refusal:
    """The local states that the servers replace. An action's throughput must tell the flow from each of them."""
    system, automaton = regions[0].system, regions[0].automaton
    if number != regions[0].jobs:
        return Refusal("the tagged process is a token, and its pool is aggregated")
    inside = {name for region in regions for name in region.names}
    for action, offers in automaton.offers.items():
        steps = [step for state, row in offers.items() if automaton.states[state] in inside for step in row]
        if steps and any(channel.hidden for channel in system.channels if channel.action == action):
            return Refusal(f"{action} is hidden behind a pool")
        if len({split_factor(step.rate)[1] for step in steps}) > 1:
            return Refusal(f"the rates of {action} behind a pool depend on the load in different ways")
    return inside


@dataclass(frozen=True, eq=False)
class AggregatedPassagePlan(RoutePlan):
    """The job is a copy of the `component`, and `long_run` says which servers replace what."""

    long_run: ReductionPlan | NestedPlan
    component: int
    warnings: tuple[Diagnostic, ...]

    @property
    def exact(self) -> bool:
        return False

    @property
    def seconds(self) -> float:
        return self.long_run.seconds * len(self.block.system.components[self.component].automaton.states)

    def parts(self) -> tuple[Part, ...]:
        return (Part(METHOD, "tagged job", self.block.names),)

    def sections(self) -> list[Table | str]:
        return [*self.long_run.sections(), "The tagged job keeps its own local states."]

    def solve(self, workspace: Workspace) -> RouteResult:
        limits, solver = workspace.limits, self.options.solver
        if isinstance(self.long_run, NestedPlan):
            aggregation = NestedSolution(self.block.system, limits, solver).aggregation()
        else:
            aggregation = solve_reduction(self.long_run.reduction, limits, solver).aggregation(self.component)
        chain = build_chain(with_positions(with_tagged_job(aggregation)), limits)
        result = answer_times(passage_time(chain, chain.steady_state().probability, self.questions), self.questions)
        warnings = (*self.warnings, Diagnostic("warning", "approximated", _CAVEAT), *result.warnings)
        return replace(result, exact=False, parts=(replace(self.parts()[0], states=chain.size),), warnings=warnings)
