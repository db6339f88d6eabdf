"""The `flow-equivalent` route: one load-dependent server in place of each product-form subnetwork.

After Chandy, Herzog and Woo, "Parametric Analysis of Queuing Networks".
"""

from collections.abc import Sequence
from dataclasses import dataclass

from pepaqn.questions import Question
from pepaqn.questions.subjects import is_long_run
from pepaqn.routes.ctmc.plan import seconds_for_chain
from pepaqn.routes.flow_equivalent.reduction import Reduction, find_subnetworks
from pepaqn.routes.flow_equivalent.solution import solve_reduction
from pepaqn.routes.options import Options
from pepaqn.routes.parts import Part
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.route import Block, Route, RoutePlan, RouteResult
from pepaqn.routes.workspace import Workspace
from pepaqn.tabular import Table


class FlowEquivalentRoute(Route):
    name = "flow-equivalent"
    automatic = False
    uses_network_solver = True

    def plan(self, block: Block, questions: Sequence[Question], options: Options) -> RoutePlan | Refusal:
        if not is_long_run(questions[0]):
            return Refusal("it gives only the long run")
        found = find_subnetworks(block.system)
        return found if isinstance(found, Refusal) else ReductionPlan(block, tuple(questions), options, found)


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
