"""The `decomposition` route: each result from the smallest submodel that is a Markov chain of its own.

After Thomas and Bradley, "Analysis of non-product form parallel queues using a Markovian process algebra".
"""

from collections.abc import Sequence
from functools import partial
from itertools import islice

from pepaqn.questions import Question
from pepaqn.questions.subjects import is_about_state, subjects
from pepaqn.routes.ctmc.isomorphic import Kinds
from pepaqn.routes.ctmc.paths import path_plan
from pepaqn.routes.ctmc.plan import StatePlan
from pepaqn.routes.ctmc.rewards import RewardPlan
from pepaqn.routes.decomposition import Submodel, influences, split
from pepaqn.routes.independence.quadrature import with_independent_parts
from pepaqn.routes.options import Options
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.route import Block, Route, RoutePlan
from pepaqn.system.system import no_windows
from pepaqn.tabular import at_most

_MOST_INFLUENCES, _INFLUENCES_SHOWN = 400, 6
_TINY = 200  # states, below which any structure is used for what it shows, whether or not it saves work


class DecompositionRoute(Route):
    name = "decomposition"
    takes_immediates = True
    takes_windows = True  # for questions that only finite submodels bear on

    def plan(self, block: Block, questions: Sequence[Question], options: Options) -> RoutePlan | Refusal:
        plan = self._plan(block, questions, options)
        if isinstance(plan, Refusal) or not block.system.cuts:
            return plan
        is_finite = plan.submodels and not any(submodel.system.cuts for submodel in plan.submodels)
        return plan if is_finite else Refusal(str(no_windows(block.system)))

    def _plan(self, block: Block, questions: Sequence[Question], options: Options) -> RoutePlan | Refusal:
        if not is_about_state(questions[0]):
            plan = path_plan(block, questions, options, whole=False)
            return with_independent_parts(plan) if isinstance(plan, RewardPlan) else plan
        system = block.system
        several = sum(component.copies for component in system.components) > 1
        submodels = split(block.dependencies, subjects(questions, system)) if several else None
        if submodels is None:
            return Refusal(partial(_coupling, block))
        whole, states = system.state_bound(), sum(submodel.system.state_bound() for submodel in submodels)
        if states >= whole > _TINY and (states := _distinct_states(submodels)) >= whole:
            return Refusal(f"its submodels together are no smaller than the whole, of {at_most(whole)} states")
        return StatePlan(block, tuple(questions), options, tuple(submodels), states)

    def is_met_by(self, blocks: int) -> bool:
        return blocks > 1


def _distinct_states(submodels: list[Submodel]) -> int:
    kinds = Kinds()
    for submodel in submodels:
        kinds.add(submodel)
    return sum(kind.members[0].system.state_bound() for kind in kinds.all)


def _coupling(block: Block) -> str:
    sizes = {part.name: len(part.automaton.states) for part in block.system.components}
    found = list(islice(influences(block.dependencies), _MOST_INFLUENCES))
    if not found:
        return "a throughput depends on all of its components at once" if len(sizes) > 1 else "it is one component"
    # An environment is small, so it is the influence of the large components that spoils a split.
    found.sort(key=lambda link: -sizes[link.source])
    lines = ["the whole is needed for one of the results, because", *map(str, found[:_INFLUENCES_SHOWN])]
    if len(found) > _INFLUENCES_SHOWN:
        lines.append("and so on")
    return "\n  ".join(lines)
