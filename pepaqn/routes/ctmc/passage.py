"""The time from one action to another."""

from dataclasses import dataclass, replace

from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import NotApplicableError
from pepaqn.markov import HittingTime
from pepaqn.questions import Passage
from pepaqn.routes.ctmc.plan import ChainPlan
from pepaqn.routes.hitting import answer_times
from pepaqn.routes.route import RouteResult
from pepaqn.routes.workspace import Workspace
from pepaqn.statespace.stopping import StoppedChain


@dataclass(frozen=True, eq=False)
class PassagePlan(ChainPlan):
    warnings: tuple[Diagnostic, ...]

    def solve(self, workspace: Workspace) -> RouteResult:
        passage = self.questions[0].of
        assert isinstance(passage, Passage)
        if passage.start:
            ((chain, steady),) = workspace.steady(self.chains)
            stopped, course = chain.stopped_at(passage.end), None
            start = _after(stopped, steady.probability, passage.start)
        else:
            ((chain, course),) = workspace.built(self.chains)
            stopped = chain.stopped_at(passage.end)
            start = stopped.initial
        time = HittingTime(stopped.generator, start, stopped.goal())
        result = answer_times(time, self.questions)
        if course is not None:
            course.note(time.solver)
        return replace(result, warnings=(*self.warnings, *result.warnings))


def _after(stopped: StoppedChain, probability: Floats, labels: frozenset[str]) -> Floats:
    """The distribution just after one of the actions, in the long run: its Palm distribution."""
    flows = stopped.after(labels, probability)
    if not flows.sum():
        actions = " or ".join(sorted({label.partition("(")[0] for label in labels} if len(labels) > 3 else labels))
        raise NotApplicableError(f"{actions} never occurs in the long run, so there is no passage to time")
    distribution: Floats = flows / flows.sum()
    return distribution
