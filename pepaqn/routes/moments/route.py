"""The `moments` route."""

from collections.abc import Sequence

from pepaqn.questions import Question
from pepaqn.routes.options import Options
from pepaqn.routes.population.plan import EstimatePlan, unanswerable
from pepaqn.routes.population.windows import in_fluid_window
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.route import Block, Route, RoutePlan, RouteResult
from pepaqn.routes.workspace import Workspace
from pepaqn.wording import option

_SECONDS = 2.0


class MomentsRoute(Route):
    name = "moments"
    automatic = False
    whole = takes_windows = True

    def plan(self, block: Block, questions: Sequence[Question], options: Options) -> RoutePlan | Refusal:
        if options.method != self.name:
            return Refusal(f"it is taken only with {option('method', self.name)}")
        return unanswerable(questions, quantiles=True) or MomentsPlan(block, tuple(questions), options)


class MomentsPlan(EstimatePlan):
    method = MomentsRoute.name

    @property
    def seconds(self) -> float:
        return _SECONDS

    def solve(self, workspace: Workspace) -> RouteResult:
        return in_fluid_window(self, MomentsPlan._integrate)

    def _integrate(self) -> RouteResult:
        from pepaqn.routes.moments.estimation import moments

        return self.result_of(moments(self.block.system, self.measures, self.times))
