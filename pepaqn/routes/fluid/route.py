"""The `fluid` route."""

from collections.abc import Sequence

from pepaqn.questions import Passage, Quantile, Question, Variance
from pepaqn.routes.fluid.tagged_job import tagged_job_plan
from pepaqn.routes.options import Options
from pepaqn.routes.population.plan import EstimatePlan, unanswerable
from pepaqn.routes.population.windows import in_fluid_window
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.route import Block, Route, RoutePlan, RouteResult
from pepaqn.routes.workspace import Workspace

_COPIES_TO_BE_TAKEN_UNASKED = 1_000
_SECONDS = 1.0


class FluidRoute(Route):
    name = "fluid"
    automatic = False
    whole = takes_windows = True

    def plan(self, block: Block, questions: Sequence[Question], options: Options) -> RoutePlan | Refusal:
        if isinstance(questions[0].of, Passage):
            return tagged_job_plan(block, questions, options)
        if options.method != self.name:
            changing = (part for part in block.system.components if len(part.automaton.states) > 1)
            if any(part.copies < _COPIES_TO_BE_TAKEN_UNASKED for part in changing):
                return Refusal(f"a component has fewer than {_COPIES_TO_BE_TAKEN_UNASKED:,} copies")
        return unanswerable(questions, quantiles=True) or FluidPlan(block, tuple(questions), options)


class FluidPlan(EstimatePlan):
    method = FluidRoute.name

    @property
    def seconds(self) -> float:
        return _SECONDS

    def solve(self, workspace: Workspace) -> RouteResult:
        return in_fluid_window(self, FluidPlan._integrate)

    def _integrate(self) -> RouteResult:
        from pepaqn.routes.fluid.mean_field import fluid

        variance = any(isinstance(question, Variance | Quantile) for question in self.questions)
        return self.result_of(fluid(self.block.system, self.measures, self.times, variance=variance))
