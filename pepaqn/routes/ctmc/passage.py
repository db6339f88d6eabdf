"""The time from one action to another, on a chain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import NotApplicableError
from pepaqn.markov import HittingTime
from pepaqn.questions import Passage, Question
from pepaqn.routes.ctmc.plan import ChainPlan
from pepaqn.routes.hitting import answer_times, ends_of, never_starts
from pepaqn.routes.route import RouteResult
from pepaqn.routes.tagged import DEPARTED
from pepaqn.routes.workspace import Workspace
from pepaqn.statespace import Chain
from pepaqn.statespace.stopping import StoppedChain


@dataclass(frozen=True, eq=False)
class PassagePlan(ChainPlan):
    warnings: tuple[Diagnostic, ...]

    def solve(self, workspace: Workspace) -> RouteResult:
        passage = self.questions[0].of
        assert isinstance(passage, Passage)
        if passage.start:
            ((chain, steady),) = workspace.steady(self.chains)
            time, course = passage_time(chain, steady.probability, self.questions), None
        else:
            ((chain, course),) = workspace.built(self.chains)
            time = passage_time(chain, None, self.questions)
        result = answer_times(time, self.questions)
        if course is not None:
            course.note(time.solver)
        return replace(result, warnings=(*self.warnings, *result.warnings))


def passage_time(chain: Chain, long_run: Floats | None, questions: Sequence[Question]) -> HittingTime:
    """The passage of the questions, with its outcomes. Without the chain's `long_run`, it runs from time 0.

    Raises:
        NotApplicableError: The passage never starts in the long run.
    """
    passage, ends = questions[0].of, ends_of(questions)
    assert isinstance(passage, Passage)
    stopped = chain.stopped_at(*ends)
    start = stopped.initial if long_run is None else _palm_distribution(stopped, long_run, passage.start)
    departed = np.pad(chain.form_values(((DEPARTED, 1.0),)) > 0, (0, len(ends)))
    return HittingTime.of_states(stopped.generator, start, *map(stopped.goal, range(len(ends))), failure=departed)


def _palm_distribution(stopped: StoppedChain, probability: Floats, labels: frozenset[str]) -> Floats:
    """The distribution just after one of the actions, in the long run."""
    flows = stopped.after(labels, probability)
    if not flows.sum():
        raise NotApplicableError(never_starts(labels))
    distribution: Floats = flows / flows.sum()
    return distribution
