"""The `simulate` route for unbounded models too."""

from collections.abc import Sequence
from dataclasses import dataclass

from pepaqn.questions import Question
from pepaqn.questions.subjects import is_about_state
from pepaqn.routes.options import Options
from pepaqn.routes.parts import Part
from pepaqn.routes.population.windows import in_wide_window
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.route import Block, RoutePlan, RouteResult
from pepaqn.routes.simulation.route import SimulationRoute
from pepaqn.routes.workspace import Workspace
from pepaqn.system.system import no_immediates


class OpenSimulationRoute(SimulationRoute):
    takes_windows = True

    def plan(self, block: Block, questions: Sequence[Question], options: Options) -> RoutePlan | Refusal:
        inner = super().plan(block, questions, options)
        if isinstance(inner, Refusal) or not block.system.cuts:
            return inner
        has_index = not all(cut.is_stream for cut in block.system.cuts)
        if has_index and (no_immediates(block.system) or not is_about_state(questions[0])):
            return Refusal("with an unbounded index, it takes only timed actions and questions about the state")
        return WideningPlan(block, inner.questions, options, inner)


@dataclass(frozen=True, eq=False)
class WideningPlan(RoutePlan):
    """Runs `inner` in a window whose edge no path reaches."""

    inner: RoutePlan

    @property
    def exact(self) -> bool:
        return False

    @property
    def seconds(self) -> float:
        return self.inner.seconds

    def parts(self) -> tuple[Part, ...]:
        return self.inner.parts()

    def solve(self, workspace: Workspace) -> RouteResult:
        return in_wide_window(self.inner, lambda plan: plan.solve(workspace))
