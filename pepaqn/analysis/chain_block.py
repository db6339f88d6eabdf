"""The long run of a block that is solved as one chain or as submodels."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pepaqn.analysis.chains import SteadySolver
from pepaqn.analysis.covariance import Terms, covariance
from pepaqn.analysis.routes import Block
from pepaqn.arrays import Floats
from pepaqn.markov import SteadyState
from pepaqn.routes.decomposition import Closure, Submodel, extract
from pepaqn.statespace import Chain
from pepaqn.system.rates.formula import Form

_SMALL_CHAIN = 500


def gather(block: Block, observed: Sequence[tuple[Chain, Any, Any]], one: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Populations and throughputs from each submodel's slot means and marked flows, as numbers or over time."""
    population: dict[str, Any] = {}
    throughput: dict[str, Any] = {}
    for component in block.system.components if block.route == "decomposition" else ():
        for name in component.automaton.members(0) if len(component.automaton.states) == 1 else ():
            population[name] = population.get(name, 0.0) + component.copies * one
    for submodel, (chain, means, flows) in zip(block.submodels, observed, strict=True):
        for name, mean in chain.by_name(means, lambda role: role.own).items():
            population[name] = population.get(name, 0.0) + submodel.scale * mean
        for action, flow in zip(chain.actions, flows, strict=True):
            throughput[action] = throughput.get(action, 0.0) + submodel.factors.get(action, submodel.scale) * flow
    return population, throughput


class ChainBlock:
    """Chains are solved when first asked for, each on the smallest closed set that holds what is asked."""

    exact = True
    stations = ()
    bottleneck = None

    def __init__(self, block: Block, solver: SteadySolver) -> None:
        self.block, self.solver = block, solver

    @cached_property
    def solved(self) -> list[tuple[Chain, SteadyState]]:
        return self.solver(self.block.submodels)

    @cached_property
    def _means(self) -> tuple[dict[str, float], dict[str, float]]:
        shared: dict[int, tuple[list[float], list[float]]] = {}
        for chain, steady in self.solved:
            if id(steady) not in shared:
                flows = chain.action_flows(steady.probability, marked_only=True)
                shared[id(steady)] = chain.slot_means(steady.probability).tolist(), flows.tolist()
        return gather(self.block, [(chain, *shared[id(steady)]) for chain, steady in self.solved], 1.0)

    @property
    def population(self) -> dict[str, float]:
        return self._means[0]

    @property
    def throughput(self) -> dict[str, float]:
        return self._means[1]

    def holder(self, forms: Sequence[Form]) -> Submodel:
        """The smallest submodel in whose states the forms have their values."""
        return extract(Closure.of(self.block.dependencies, {}, forms))

    @property
    def _whole_at_hand(self) -> bool:
        return self.block.route != "decomposition" and "solved" in vars(self)

    def joint_size(self, forms: Sequence[Form]) -> int:
        return 1 if self._whole_at_hand else self.holder(forms).system.state_bound()

    def distribution(self, forms: Sequence[Form]) -> tuple[Floats, Floats]:
        ((chain, steady),) = self.solved if self._whole_at_hand else self.solver([self.holder(forms)])
        return np.column_stack([chain.form_values(form) for form in forms]), steady.probability

    def variance(self, form: Form) -> float:
        if self.block.route == "decomposition" and (joint := self.holder([form]).system.state_bound()) > _SMALL_CHAIN:
            terms = Terms(self.block.dependencies, form)
            if terms.largest_pair() < joint:
                return max(0.0, float(terms.covariance_matrix(self.solver).sum()))
        values, probability = self.distribution([form])
        return covariance(values[:, 0], values[:, 0], probability)
