"""The `simulate` route."""

from collections.abc import Sequence
from dataclasses import replace

from pepaqn.questions import Accumulated, Mean, Quantile, Question, StationColumn
from pepaqn.questions.subjects import is_about_state
from pepaqn.routes.options import Options
from pepaqn.routes.population.plan import EstimatePlan
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.route import Block, Route, RoutePlan, RouteResult
from pepaqn.routes.simulation.edge import in_wide_window, with_fatal_edge
from pepaqn.routes.workspace import Workspace


class SimulationRoute(Route):
    name = "simulate"
    takes_immediates = True
    takes_windows = True
    automatic = False
    whole = True

    def plan(self, block: Block, questions: Sequence[Question], options: Options) -> RoutePlan | Refusal:
        if any(isinstance(question, StationColumn) for question in questions):
            return Refusal("it gives no table of stations")
        if any(isinstance(question.of, Accumulated) and not isinstance(question, Mean) for question in questions):
            return Refusal("it gives only the mean of an accumulated reward")
        return SimulationPlan(block, tuple(questions), options)


class SimulationPlan(EstimatePlan):
    method = SimulationRoute.name

    @property
    def seconds(self) -> float:
        return self.options.time_limit

    def solve(self, workspace: Workspace) -> RouteResult:
        return in_wide_window(self, SimulationPlan._of_state if is_about_state(self.questions[0]) else _of_path)

    def _of_state(self) -> RouteResult:
        from pepaqn.routes.simulation.estimation import estimate_means
        from pepaqn.routes.simulation.monitor import Monitor
        from pepaqn.routes.simulation.quantiles import QuantileMonitor
        from pepaqn.routes.simulation.sample import Focus

        values = list(self.measures.values())
        quantiles = {each: values.index(each.of.formulas[0]) for each in self.questions if isinstance(each, Quantile)}
        monitor = QuantileMonitor(quantiles, self.times) if quantiles else Monitor()
        system, focus = with_fatal_edge(self.block.system), Focus(self.means_asked, self.variances_asked)
        estimate, outcome = estimate_means(system, self.measures, self.times, self.options, focus, monitor)
        result = self.result_of(estimate, outcome.conclusions.answers)
        return replace(result, half_widths={**result.half_widths, **outcome.conclusions.half_widths})


def _of_path(plan: SimulationPlan) -> RouteResult:
    from pepaqn.routes.simulation.path_questions import simulate_path

    return simulate_path(plan.block, plan.questions, plan.options, plan.method)
