"""The independent parts of the submodel that holds some counts.

A block need not split for its counts to be independent: 40 machines that drive one queue are, and so are the copies in
an array that do not influence each other.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pepaqn.routes.ctmc.covariance import covariance
from pepaqn.routes.ctmc.law import ChainLaw
from pepaqn.routes.decomposition import Closure, Submodel, extract, independent_blocks
from pepaqn.routes.independence.convolution import Tabulated, sum_of_copies
from pepaqn.routes.law import Law
from pepaqn.routes.route import Block
from pepaqn.system.rates.formula import Form
from pepaqn.system.system import System

SMALL_CHAIN = 500


def chain_factors(law: ChainLaw, forms: Sequence[Form]) -> list[tuple[System, Law]] | None:
    """Independent laws whose counts add up to these forms, and to no others. None if one chain is as good."""
    if law.is_solved and any(submodel.is_whole for submodel in law.submodels):
        return None
    holder = law.holder(forms).system
    if holder.state_bound() <= SMALL_CHAIN:
        return None
    factors: list[tuple[System, Law]] = []
    for system in independent_blocks(holder):
        block = replace(law.block, system=system)
        chains = ChainLaw(block, [Submodel.whole(system)], law.solver)
        one_copy = _one_copy(block)
        factors.append((system, chains if one_copy is None else ArrayLaw(chains, one_copy)))
    return None if len(factors) == 1 and isinstance(factors[0][1], ChainLaw) else factors


def factor_chains(block: Block, holder: System) -> list[Submodel]:
    """The chains behind the factors of a submodel of the block."""
    return [_one_copy(replace(block, system=each)) or Submodel.whole(each) for each in independent_blocks(holder)]


def _one_copy(block: Block) -> Submodel | None:
    """The submodel of one copy, if all that changes is an array whose copies are independent."""
    components, changing = block.system.components, block.system.changing
    if len(changing) != 1:
        return None
    array = components[changing[0]]
    if array.copies == 1 or array.shared & array.automaton.moving:
        return None
    closure = Closure.of(block.dependencies, {changing[0]: 1})
    if not closure.others(changing[0]) or any(lumping.size > 1 for lumping in closure.seen.values()):
        return None
    return replace(extract(closure), scale=array.copies)


class ArrayLaw(Law):
    """Counts over independent copies. One copy's chain gives their distribution, by convolution."""

    def __init__(self, whole: ChainLaw, one_copy: Submodel) -> None:
        self._whole, self._one_copy = whole, one_copy
        components = whole.block.system.components
        self._fixed = [part for part in components if len(part.automaton.states) == 1]
        (self._array,) = (part for part in components if len(part.automaton.states) > 1)

    @cached_property
    def population(self) -> Any:  # type: ignore[override]
        return self._whole.population

    @cached_property
    def throughput(self) -> Any:  # type: ignore[override]
        return self._whole.throughput

    def _of_one_copy(self, forms: Sequence[Form]) -> Tabulated:
        solver = self._whole.solver
        ((chain, solution),) = solver([self._one_copy])
        columns = [
            chain.state_values(lambda role, automaton: automaton.weights(form) if role.own else 0.0)  # noqa: B023
            for form in forms
        ]
        return solver.joint(solution, columns)

    def distribution(self, forms: Sequence[Form]) -> Tabulated:
        values, probability = sum_of_copies(self._of_one_copy(forms), self._array.copies)
        fixed = [sum(part.copies * part.automaton.weights(form)[0] for part in self._fixed) for form in forms]
        return values + np.array(fixed), probability

    def variance(self, form: Form) -> Any:
        values, probability = self._of_one_copy([form])
        return self._array.copies * covariance(values[:, 0], values[:, 0], probability)

    def joint_size(self, forms: Sequence[Form]) -> int:
        ranges = (np.ptp(self._array.automaton.weights(form)) for form in forms)
        return math.prod(1 + math.ceil(span) * self._array.copies for span in ranges)
