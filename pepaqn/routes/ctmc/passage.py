"""The time from one action to another."""

from dataclasses import dataclass, replace

import numpy as np

from pepaqn.arrays import Bools, Floats
from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import NotApplicableError
from pepaqn.markov import HittingTime
from pepaqn.questions import Passage
from pepaqn.routes.ctmc.plan import ChainPlan
from pepaqn.routes.ctmc.solvers import initial_distribution
from pepaqn.routes.hitting import answer_times
from pepaqn.routes.route import RouteResult
from pepaqn.routes.workspace import Workspace
from pepaqn.statespace import Chain


@dataclass(frozen=True, eq=False)
class PassagePlan(ChainPlan):
    warnings: tuple[Diagnostic, ...]

    def solve(self, workspace: Workspace) -> RouteResult:
        passage = self.questions[0].of
        assert isinstance(passage, Passage)
        if passage.start:
            ((chain, steady),) = workspace.steady(self.chains)
            start, course = _after(chain, steady.probability, passage.start), None
        else:
            ((chain, course),) = workspace.built(self.chains)
            start = initial_distribution(chain)
        time = HittingTime.of_transitions(chain.generator, start, _transitions_of(chain, passage.end))
        result = answer_times(time, self.questions)
        if course is not None:
            course.note(time.solver)
        return replace(result, warnings=(*self.warnings, *result.warnings))


def _after(chain: Chain, probability: Floats, labels: frozenset[str]) -> Floats:
    """The distribution just after one of the actions, in the long run: its Palm distribution."""
    generator = chain.generator
    starting = np.flatnonzero(_transitions_of(chain, labels)[generator.rate_index])
    sources = generator.row_start.searchsorted(starting, side="right") - 1
    flows = probability[sources] * generator.rate_table[generator.rate_index[starting]]
    if not flows.sum():
        actions = " or ".join(sorted({label.partition("(")[0] for label in labels} if len(labels) > 3 else labels))
        raise NotApplicableError(f"{actions} never occurs in the long run, so there is no passage to time")
    return np.bincount(generator.target[starting], flows / flows.sum(), chain.size).astype(float)


def _transitions_of(chain: Chain, labels: frozenset[str]) -> Bools:
    """Marks the entries of the chain's table of rates."""
    wanted: Bools = np.array([action in labels for action in chain.actions], dtype=bool)[chain.rate_action]
    return wanted & chain.rate_marked
