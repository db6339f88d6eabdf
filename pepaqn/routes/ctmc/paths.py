"""Questions about a path, on the smallest chain that holds what they mention."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pepaqn import markov
from pepaqn.arrays import Bools
from pepaqn.diagnostics import Diagnostic, listing
from pepaqn.errors import NotApplicableError
from pepaqn.questions import Distribution, Passage, Question
from pepaqn.routes.ctmc.plan import ChainPlan
from pepaqn.routes.decomposition import Closure, Dependencies, Submodel, extract
from pepaqn.routes.options import Options
from pepaqn.routes.route import Block, RouteResult
from pepaqn.routes.tagged import tagged_system
from pepaqn.routes.workspace import Workspace
from pepaqn.statespace import Chain


def path_plan(block: Block, questions: Sequence[Question], options: Options, whole: bool) -> ChainPlan:
    """With `whole`, the chain holds every component of the block."""
    passage = questions[0].of
    assert isinstance(passage, Passage)
    dependencies = block.dependencies
    warnings: tuple[Diagnostic, ...] = ()
    if passage.tag is not None:
        system, warnings = tagged_system(block.instance, passage)
        dependencies = Dependencies(system)
    submodel = witness(dependencies, passage.start | passage.end, passage.tag is not None, whole)
    return PassagePlan(block, tuple(questions), options, (submodel,), submodel.system.state_bound(), warnings)


def witness(dependencies: Dependencies, labels: frozenset[str], tagged: bool, whole: bool) -> Submodel:
    """The smallest submodel whose marked transitions are the firings of the actions, or the tagged copy's."""
    components, closure = dependencies.system.components, Closure(dependencies)
    observed: dict[int, set[str]] = {}
    for bounds in dependencies.channels:
        channel = bounds.channel
        if channel.label in labels:
            marked = [number for number in channel.components() if components[number].marked]
            for number in marked if tagged else bounds.observers():
                observed.setdefault(number, set()).add(channel.action)
                closure.keep(number, components[number].copies)
                closure.flow(number, channel.action)
    if whole:
        for number, component in enumerate(components):
            closure.keep(number, component.copies)
    return extract(closure.close(), observed)


def transitions_of(chain: Chain, labels: frozenset[str]) -> Bools:
    """Marks the entries of the chain's table of rates."""
    wanted: Bools = np.array([action in labels for action in chain.actions], dtype=bool)[chain.rate_action]
    return wanted & chain.rate_marked


@dataclass(frozen=True, eq=False)
class PassagePlan(ChainPlan):
    warnings: tuple[Diagnostic, ...]

    def solve(self, workspace: Workspace) -> RouteResult:
        (question,) = self.questions
        assert isinstance(question, Distribution)
        passage = question.of
        ((chain, steady),) = workspace.steady(self.chains)
        generator = chain.generator
        starting = np.flatnonzero(transitions_of(chain, passage.start)[generator.rate_index])
        sources = generator.row_start.searchsorted(starting, side="right") - 1
        flows = steady.probability[sources] * generator.rate_table[generator.rate_index[starting]]
        if not flows.sum():
            starts = listing(sorted(passage.start)).replace(" and ", " or ")
            raise NotApplicableError(f"{starts} never occurs in the long run, so there is no passage to time")
        initial = np.bincount(generator.target[starting], flows / flows.sum(), chain.size).astype(float)
        found = markov.passage(generator, initial, transitions_of(chain, passage.end), question.times, question.levels)
        return RouteResult(answers={question: found}, warnings=self.warnings, error_bound=found.error_bound)
