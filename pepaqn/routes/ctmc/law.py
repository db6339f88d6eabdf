"""The law of a block that is solved as one chain or as submodels."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.routes.ctmc.covariance import Terms, covariance
from pepaqn.routes.ctmc.solvers import ChainSolver
from pepaqn.routes.decomposition import Closure, Submodel, extract
from pepaqn.routes.law import Law
from pepaqn.routes.route import Block
from pepaqn.statespace import Chain
from pepaqn.system.rates.formula import Form, Value, forms_in
from pepaqn.system.system import constant_counts

_SMALL_CHAIN = 500


class ChainLaw(Law):
    """Chains are solved when first asked for, each on the smallest closed set that holds what is asked.

    `submodels` give the means. If that is one chain of the whole block, it gives the means of `formulas` with them.
    """

    def __init__(
        self, block: Block, submodels: Sequence[Submodel], solver: ChainSolver, formulas: Sequence[Value] = ()
    ) -> None:
        self.block, self.submodels, self.solver = block, submodels, solver
        self._is_whole = len(submodels) == 1 and submodels[0].is_whole
        self._formulas = formulas if self._is_whole else ()

    @cached_property
    def solved(self) -> list[tuple[Chain, Any]]:
        return self.solver(self.submodels)

    @property
    def is_solved(self) -> bool:
        return "solved" in vars(self)

    @cached_property
    def _means(self) -> tuple[dict[str, Any], dict[str, Any], dict[Value, Any]]:
        """Populations, throughputs and the means of the formulas, from one observation of each distinct chain."""
        chains = {id(solution): (chain, solution) for chain, solution in reversed(self.solved)}
        requests = [
            (solution, partial(_observed, chain, [chain.formula_values(formula) for formula in self._formulas]))
            for chain, solution in chains.values()
        ]
        observed = dict(zip(chains, self.solver.observe(requests), strict=True))
        population: dict[str, Any] = {}
        throughput: dict[str, Any] = {}
        rows: list[Any] = []
        for submodel, (chain, solution) in zip(self.submodels, self.solved, strict=True):
            table = observed[id(solution)]
            rows = table.tolist() if table.ndim == 1 else list(table)
            first_flow = len(rows) - len(self._formulas) - len(chain.actions)
            for name, mean in chain.by_name(rows, lambda role: role.own).items():
                population[name] = population.get(name, 0.0) + submodel.scale * mean
            for action, flow in zip(chain.actions, rows[first_flow:], strict=False):
                throughput[action] = throughput.get(action, 0.0) + submodel.factors.get(action, submodel.scale) * flow
        if not self._is_whole:  # a component with one state is in no submodel's own part
            for name, copies in constant_counts(self.block.system.components).items():
                population[name] = population.get(name, 0.0) + copies
        return population, throughput, dict(zip(reversed(self._formulas), reversed(rows), strict=False))

    @cached_property
    def population(self) -> dict[str, Any]:  # type: ignore[override]
        return self._means[0]

    @cached_property
    def throughput(self) -> dict[str, Any]:  # type: ignore[override]
        return self._means[1]

    def holder(self, forms: Sequence[Form]) -> Submodel:
        """The smallest submodel in whose states the forms have their values."""
        return extract(Closure.of(self.block.dependencies, {}, forms))

    def _holding(self, forms: Sequence[Form]) -> tuple[Chain, Any]:
        return (self.solved if self._is_whole and self.is_solved else self.solver([self.holder(forms)]))[0]

    def joint_size(self, forms: Sequence[Form]) -> int:
        return 1 if self._is_whole and self.is_solved else self.holder(forms).system.state_bound()

    def expectation(self, formula: Value) -> Any:
        if formula in self._formulas:
            return self._means[2][formula]
        chain, solution = self._holding(forms_in([formula]))
        return self.solver.observe([(solution, partial(_mean, chain.formula_values(formula)))])[0][0]

    def distribution(self, forms: Sequence[Form]) -> tuple[Floats, Floats]:
        chain, solution = self._holding(forms)
        return self.solver.joint(solution, [chain.form_values(form) for form in forms])

    def variance(self, form: Form) -> Any:
        if not self._is_whole and (joint := self.holder([form]).system.state_bound()) > _SMALL_CHAIN:
            terms = Terms(self.block.dependencies, form)
            if terms.shares and terms.largest_pair() < joint:
                return np.maximum(terms.covariance_matrix(self.solver).sum(axis=(0, 1)), 0.0)
        values, probability = self.distribution([form])
        return covariance(values[:, 0], values[:, 0], probability)


def _mean(values: Floats, probability: Floats) -> Floats:
    """A state that has no probability may have no value."""
    with np.errstate(all="ignore"):
        mean = values @ probability
        return np.array([mean if np.isfinite(mean) else values[probability != 0] @ probability[probability != 0]])


def _observed(chain: Chain, functions: list[Floats], probability: Floats) -> Floats:
    means = [_mean(values, probability) for values in functions]
    return np.concatenate([chain.slot_means(probability), chain.action_flows(probability, marked_only=True), *means])
