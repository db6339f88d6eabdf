"""The two approximations of Thomas and Bradley, "Analysis of non-product form parallel queues using a Markovian
process algebra". Component state: the terms are independent. System state: they are, given the environment."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.routes.ctmc.covariance import Marginal, Terms
from pepaqn.routes.ctmc.solvers import ChainSolver
from pepaqn.routes.decomposition import Closure, Role, Submodel, extract
from pepaqn.statespace import Chain
from pepaqn.studies.variance.lattice import Lattice
from pepaqn.system.automaton import Automaton

_MOST_ENVIRONMENT_STATES = 50_000


def independent_total(marginals: list[Marginal], step: float) -> Lattice:
    total = Lattice(0.0, step, np.ones((1, 1)))
    for marginal in marginals:
        one = Lattice.plain(marginal.values, marginal.probability, step)
        total = total.plus(one.times(np.array([marginal.multiplicity])).shifted(one.origin * marginal.multiplicity))
    return total


@dataclass(frozen=True, eq=False)
class _Conditioned:
    """A term's submodel, with each outcome's environment and the block of it that is the term's own copy's."""

    marginal: Marginal
    environment: Ints
    own_block: Ints


class SystemState:
    """The environment is all that any term's submodel sees of other components.

    If that is too large to hold at once, a part that only one term sees is taken as belonging to that term.
    """

    def __init__(self, terms: Terms, solver: ChainSolver) -> None:
        self.terms, self.solver = terms, solver
        self.environment = Closure.environment_of(terms.closures.values())
        if (whole := self.environment.state_bound()) > _MOST_ENVIRONMENT_STATES:
            self.environment = Closure.environment_of(terms.closures.values(), least_users=2)
        self.narrowed = self.environment.state_bound() < whole
        self.closures = {number: self._with_term(number) for number in terms.shares}

    def _with_term(self, number: int) -> Closure:
        closure = Closure(self.terms.dependencies)
        closure.keep(number, self.terms.closures[number].focus[number])
        for seen in self.environment.seen:
            closure.look(seen, self.environment.views[seen])
        return closure.close()

    def state_bound(self) -> int:
        return max(closure.state_bound() for closure in self.closures.values())

    @cached_property
    def submodels(self) -> list[Submodel]:
        return [extract(closure, own_apart=True, environment_apart=True) for closure in self.closures.values()]

    @cached_property
    def _solved(self) -> tuple[list[_Conditioned], Floats]:
        """The terms, and the distribution of the environment."""
        terms: list[_Conditioned] = []
        known = None
        solved = self.solver(self.submodels)
        for number, submodel, (chain, solution) in zip(self.closures, self.submodels, solved, strict=True):
            keys = self._keys(number, chain)
            known = np.unique(keys) if known is None else known
            columns = [self.terms.values(chain, number), known.searchsorted(keys), self._own_block(number, chain)]
            rows, probability = self.solver.joint(solution, [column.astype(float) for column in columns])
            marginal = Marginal(rows[:, 0], probability, int(self.terms.multiplicity(submodel, number)))
            terms.append(_Conditioned(marginal, *rows[:, 1:].T.astype(np.int64)))
        return terms, _added_up(terms[0].environment, terms[0].marginal.probability, 0)

    @property
    def largest_chain(self) -> int:
        return max(chain.size for chain, _ in self.solver(self.submodels))

    def _blocks(self, term: int, role: Role, automaton: Automaton) -> Ints:
        """The environment's block for each state of a component in a term's submodel."""
        assert role.number is not None
        if role.number not in self.environment.seen:
            return np.zeros(len(automaton.states), dtype=np.int64)
        closure = self.closures[term]
        lumping = closure.dependencies.lumping(role.number, None) if role.own else closure.seen[role.number]
        original = {name: states[0] for name, states in zip(lumping.names, lumping.blocks, strict=True)}
        return np.array(self.environment.seen[role.number].block)[[original[name] for name in automaton.states]]

    @cached_property
    def _codes(self) -> list[dict[int, Floats]]:
        """Two random whole numbers for each block. Their sums, which are exact, tell the environment's states apart."""
        random, seen = np.random.default_rng(0), self.environment.seen
        highest = 2**53 // (1 + sum(self.terms.components[number].copies for number in seen))
        return [
            {n: random.integers(highest, size=part.size).astype(float) for n, part in seen.items()} for _ in range(2)
        ]

    def _keys(self, term: int, chain: Chain) -> np.ndarray:
        def sums(codes: dict[int, Floats]) -> Floats:
            return chain.state_values(
                lambda role, part: codes[role.number][self._blocks(term, role, part)] if role.number in codes else 0.0
            )

        return sums(self._codes[0]) + 1j * sums(self._codes[1])

    def _own_block(self, term: int, chain: Chain) -> Ints:
        """Only one copy among several needs this: the environment counts the copies, and so does not show it."""
        if term not in self.environment.seen or not self.closures[term].others(term):
            return np.zeros(chain.size, dtype=np.int64)
        blocks = chain.state_values(
            lambda role, part: self._blocks(term, role, part).astype(float) if role.own else 0.0
        )
        return blocks.astype(np.int64)

    def variance(self) -> Any:
        """Var(Σ E[X_i | S]) + Σ E[Var(X_i | S)]. Over time, it is an array."""
        terms, chance = self._solved
        means, within = np.zeros(chance.shape), 0.0
        for term in terms:
            marginal = term.marginal
            means += marginal.multiplicity * _conditional_mean(marginal, term.environment, len(chance))
            finer = term.environment + len(chance) * term.own_block
            deviation = (marginal.values - _conditional_mean(marginal, finer, 0)[finer].T).T
            within += marginal.multiplicity * (deviation**2 * marginal.probability).sum(axis=0)
        return ((means - (means * chance).sum(axis=0)) ** 2 * chance).sum(axis=0) + within

    def distribution(self, step: float) -> Lattice:
        terms, chance = self._solved
        pieces = []
        for term in terms:
            marginal = term.marginal
            for block in np.unique(term.own_block):
                weights = marginal.probability * (term.own_block == block)
                share = np.bincount(term.environment, weights, len(chance)) / np.where(chance > 0, chance, 1)
                one = Lattice.of(marginal.values, weights, step, term.environment, len(chance))
                pieces.append(one.times(np.rint(marginal.multiplicity * share).astype(np.int64)))
            pieces[-1] = pieces[-1].shifted(marginal.multiplicity * one.origin)
        return reduce(Lattice.plus, pieces).mixed(chance)


def _added_up(condition: Ints, weights: Floats, conditions: int) -> Floats:
    """The weights under each condition. They may have a second axis, for times."""
    sums = np.zeros((max(conditions, int(condition.max()) + 1), *weights.shape[1:]))
    np.add.at(sums, condition, weights)
    return sums


def _conditional_mean(marginal: Marginal, condition: Ints, conditions: int) -> Floats:
    chance = _added_up(condition, marginal.probability, conditions)
    return _added_up(condition, (marginal.probability.T * marginal.values).T, conditions) / np.where(chance, chance, 1)
