"""The `simulate` route."""

from collections.abc import Sequence

from pepaqn.questions import Question
from pepaqn.routes.options import Options
from pepaqn.routes.population.plan import EstimatePlan, unanswerable
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.route import Block, Route, RoutePlan, RouteResult
from pepaqn.routes.workspace import Workspace


class SimulationRoute(Route):
    name = "simulate"
    takes_immediates = True
    automatic = False
    whole = True

    def plan(self, block: Block, questions: Sequence[Question], options: Options) -> RoutePlan | Refusal:
        return unanswerable(questions) or SimulationPlan(block, tuple(questions), options)


class SimulationPlan(EstimatePlan):
    method = SimulationRoute.name

    @property
    def seconds(self) -> float:
        return self.options.time_limit

    def solve(self, workspace: Workspace) -> RouteResult:
        from pepaqn.routes.simulation.estimation import estimate_means
        from pepaqn.routes.simulation.sample import Focus

        focus = Focus(self.means_asked, self.variances_asked)
        return self.result_of(estimate_means(self.block.system, self.measures, self.times, self.options, focus)[0])
