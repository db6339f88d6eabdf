"""The derivative of an answer by the rate of every transition of its chains, from one adjoint solve for each.

A long-run mean takes Poisson's equation. So does a mean time to a condition: it is the reciprocal of the long-run rate
of arrival in the chain that starts afresh whenever it arrives. See Cao and Chen, "Perturbation Realization, Potentials,
and Sensitivity Analysis of Markov Processes".
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from pepaqn import markov
from pepaqn.analysis.inquiry import Inquiry
from pepaqn.arrays import Floats
from pepaqn.markov import Generator
from pepaqn.markov.classes import reachable_states
from pepaqn.markov.generator import totals
from pepaqn.questions import Mean, Question, TimeTo
from pepaqn.questions.subjects import is_long_run
from pepaqn.questions.throughputs import split_throughputs
from pepaqn.routes.ctmc.plan import StatePlan
from pepaqn.routes.ctmc.reachability import ReachabilityPlan
from pepaqn.routes.decomposition import Closure, Submodel, extract
from pepaqn.statespace import Chain
from pepaqn.system.additive import additive_parts
from pepaqn.system.rates.formula import Form, Value, forms_in
from pepaqn.system.system import no_immediates


@dataclass(frozen=True, eq=False)
class SubmodelReward:
    """What one submodel adds to a long-run mean, or else the `condition` whose time it gives."""

    submodel: Submodel
    counts: Form = ()
    throughputs: dict[str, float] = field(default_factory=dict)
    formula: tuple[Value, float] | None = None
    condition: Value | None = None


def terms_of(inquiry: Inquiry, question: Question) -> list[SubmodelReward] | None:
    """None unless the question is a long-run mean, or the mean time to a condition, and is answered on chains."""
    quantity, system = question.of, inquiry.instance.system
    is_plain_time = isinstance(quantity, TimeTo) and quantity.invariant == 1 and not quantity.earliest
    if not isinstance(question, Mean) or not (is_plain_time or is_long_run(question)) or no_immediates(system):
        return None
    (agenda,) = inquiry.planner.plan([question])
    plans, (value, *_) = [step.plan for step in agenda.steps], agenda.questions[0].of.formulas
    if any(type(plan) not in (StatePlan, ReachabilityPlan) for plan in plans):
        return None
    if is_plain_time:
        return [SubmodelReward(plans[0].submodels[0], condition=value)]
    rest, throughputs = split_throughputs(value)
    parts = additive_parts(system, rest)
    terms = [
        SubmodelReward(each, parts.form, throughputs)
        for plan in plans
        for each in plan.submodels
        if parts.form or throughputs
    ]
    for formula, weight in parts.others:
        forms = forms_in([formula])
        holders = [plan for plan in plans if any(map(plan.block.system.counted_in, forms))]
        if len(holders) != 1:
            return None
        terms.append(
            SubmodelReward(extract(Closure.of(holders[0].block.dependencies, {}, forms)), formula=(formula, weight))
        )
    return terms


def long_run_gradients(chain: Chain, probability: Floats, terms: Sequence[SubmodelReward]) -> Iterator[Floats]:
    """For each term, the derivative of its mean by each transition's rate. They share the chain's preconditioner."""
    generator, sources = chain.generator, chain.generator.sources()
    by_label = [_reward_by_label(chain, term) for term in terms]
    rewards = [
        _state_reward(chain, term) + totals(sources, (each * generator.rate_table)[generator.rate_index], chain.size)
        for term, each in zip(terms, by_label, strict=True)
    ]
    for each, potential in zip(by_label, markov.poisson(generator, probability, np.array(rewards)), strict=True):
        yield probability[sources] * (potential.differences + each[generator.rate_index])


def _state_reward(chain: Chain, term: SubmodelReward) -> Floats:
    if term.formula is not None:
        return term.formula[1] * chain.formula_values(term.formula[0])
    own = chain.state_values(lambda role, automaton: automaton.weights(term.counts) if role.own else 0.0)
    return term.submodel.scale * own


def _reward_by_label(chain: Chain, term: SubmodelReward) -> Floats:
    """What one firing earns, for each entry of the chain's table of rates."""
    scale, factors = term.submodel.scale, term.submodel.factors
    weights = np.array([term.throughputs.get(action, 0.0) * factors.get(action, scale) for action in chain.actions])
    reward: Floats = weights[chain.rate_action] * chain.rate_marked
    return reward


def time_gradient(chain: Chain, term: SubmodelReward) -> Floats:
    """The derivative of the mean time to the term's condition, which must be finite, by each transition's rate."""
    assert term.condition is not None
    generator, goal = chain.generator, chain.formula_values(term.condition) != 0
    gradient = np.zeros(len(generator.target))
    if goal[0]:
        return gradient
    arrives = goal[generator.target]
    renewed = Generator(
        generator.row_start, np.where(arrives, 0, generator.target), generator.rate_index, generator.rate_table
    )
    visited = reachable_states(renewed, np.arange(chain.size) == 0)
    kept = np.repeat(visited, np.diff(generator.row_start))
    renewed, arrives = renewed.restricted(visited), arrives[kept]
    probability, sources = markov.steady_state(renewed).probability, renewed.sources()
    arrival = totals(sources, arrives * renewed.rate_table[renewed.rate_index], renewed.size)
    (potential,) = markov.poisson(renewed, probability, arrival)
    gradient[kept] = -probability[sources] * (potential.differences + arrives) / (probability @ arrival) ** 2
    return gradient
