"""Mean accumulated rewards, up to a given time or until a condition holds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ModelError
from pepaqn.questions import Accumulated, Question
from pepaqn.questions.subjects import Subjects
from pepaqn.questions.throughputs import split_throughputs
from pepaqn.routes.ctmc.law import ChainLaw
from pepaqn.routes.ctmc.plan import ChainPlan
from pepaqn.routes.decomposition import Closure, Submodel, extract, split
from pepaqn.routes.law import Law
from pepaqn.routes.options import Options
from pepaqn.routes.route import Block, RouteResult
from pepaqn.routes.workspace import Workspace
from pepaqn.statespace import Chain
from pepaqn.system.additive import additive_parts
from pepaqn.system.rates.formula import Linear, Value, forms_in


def reward_terms(block: Block, question: Question) -> tuple[Linear, dict[str, float]]:
    assert isinstance(question.of, Accumulated)
    rest, throughputs = split_throughputs(question.of.reward)
    return additive_parts(block.system, rest), throughputs


def mean_reward(law: Law, parts: Linear, throughputs: Mapping[str, float]) -> Any:
    """The mean of the `reward_terms` under a law."""
    mean = parts.constant + sum(weight * law.population.get(state, 0.0) for state, weight in parts.form)
    mean += sum(weight * law.throughput.get(label, 0.0) for label, weight in throughputs.items())
    return mean + sum(weight * law.expectation(formula) for formula, weight in parts.others)


def reward_plan(block: Block, questions: Sequence[Question], options: Options, whole: bool) -> "RewardPlan":
    """A mean is the sum of its terms' means, so each term needs only the submodel that holds it."""
    terms = [reward_terms(block, question) for question in questions]
    counted = {number for parts, _ in terms for number in block.system.counted_in(parts.form)}
    wanted = Subjects(frozenset(counted), frozenset(label for _, throughputs in terms for label in throughputs))
    formulas = tuple(dict.fromkeys(formula for parts, _ in terms for formula, _ in parts.others))
    linear = None if whole else split(block.dependencies, wanted) if any(wanted) else []
    if linear is None:
        chains = linear = [Submodel.whole(block.system)]
    else:
        chains = [*linear, *(extract(Closure.of(block.dependencies, {}, forms_in([each]))) for each in formulas)]
    states = sum(submodel.system.state_bound() for submodel in chains)
    return RewardPlan(block, tuple(questions), options, tuple(chains), states, tuple(linear), formulas)


@dataclass(frozen=True, eq=False)
class RewardPlan(ChainPlan):
    """Up to a given time t, the mean is t times that in the state at a uniformly random time before t."""

    linear: tuple[Submodel, ...]
    formulas: tuple[Value, ...]

    def solve(self, workspace: Workspace) -> RouteResult:
        horizon: Any = getattr(self.questions[0].of, "until")  # noqa: B009
        if horizon == 0:
            return RouteResult(answers={question: self._at_start(workspace, question) for question in self.questions})
        law = ChainLaw(self.block, self.linear, workspace.averager(horizon), self.formulas)
        answers = {}
        for question in self.questions:
            mean = mean_reward(law, *reward_terms(self.block, question))
            answers[question] = horizon * defined(question, np.sum(mean)) + self._at_start(workspace, question)
        return RouteResult(answers=answers)

    def _at_start(self, workspace: Workspace, question: Question) -> float:
        """The reward for the immediate actions at time 0."""
        throughputs = reward_terms(self.block, question)[1]
        if not throughputs or not self.block.system.immediate_actions:
            return 0.0
        return sum(
            weight * submodel.factors.get(label, submodel.scale) * chain.firings_at_start({label}, marked_only=True)
            for submodel, (chain, _) in zip(self.linear, workspace.built(self.linear), strict=True)
            for label, weight in throughputs.items()
        )


def reward_of(chain: Chain, question: Question, occupancy: Floats) -> float:
    """The mean reward, from the mean time in each state. That may be infinite."""
    assert isinstance(question.of, Accumulated)
    rest, throughputs = split_throughputs(question.of.reward)
    values = chain.formula_values(rest)
    endless = np.isinf(occupancy)
    at_start = sum(weight * chain.firings_at_start({label}, marked_only=True) for label, weight in throughputs.items())
    if not endless.any():
        return defined(question, at_start + _reward(chain, values, throughputs, occupancy))
    if _reward(chain, abs(values), {label: abs(weight) for label, weight in throughputs.items()}, 1.0 * endless) == 0:
        return defined(question, at_start + _reward(chain, values, throughputs, np.where(endless, 0.0, occupancy)))
    signs = set(np.sign([*values[endless], *throughputs.values()]).tolist()) - {0.0}
    if len(signs) > 1:
        raise ModelError(f"{question.of.name} may go on for ever with gains and losses, so its mean is not defined")
    return signs.pop() * np.inf


def _reward(chain: Chain, values: Floats, throughputs: Mapping[str, float], occupancy: Floats) -> float:
    visited = occupancy > 0
    flows = chain.action_flows(occupancy, marked_only=True) @ [throughputs.get(label, 0.0) for label in chain.actions]
    return float(values[visited] @ occupancy[visited] + flows)


def defined(question: Question, mean: float) -> float:
    if not np.isfinite(mean):
        raise ModelError(f"the reward of {question.of.name} is not a finite number in some reachable state")
    return float(mean)
