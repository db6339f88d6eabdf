"""The two approximations of Thomas and Bradley, "Analysis of non-product form parallel queues using a Markovian
process algebra". Component state: the terms are independent. System state: they are, given the environment."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.routes.ctmc.covariance import Marginal, Terms, covariance
from pepaqn.routes.ctmc.solvers import SteadySolver
from pepaqn.routes.decomposition import Closure, Role, Submodel, extract
from pepaqn.statespace import Chain
from pepaqn.studies.variance.totals import Lattice
from pepaqn.system.automaton import Automaton
from pepaqn.tabular import at_most

_MOST_ENVIRONMENT_STATES = 50_000


def independent_total(marginals: list[Marginal], step: float) -> Lattice:
    total = Lattice(0.0, step, np.ones((1, 1)))
    for marginal in marginals:
        one = Lattice.plain(marginal.values, marginal.probability, step)
        total = total.plus(one.times(np.array([marginal.multiplicity])).shifted(one.origin * marginal.multiplicity))
    return total


@dataclass(frozen=True, eq=False)
class _Conditioned:
    """A term's submodel, with each state's environment and the block of it that is the term's own copy's."""

    marginal: Marginal
    environment: Ints
    own_block: Ints


class SystemState:
    """The environment is all that any term's submodel sees of other components.

    If that is too large to hold at once, a part that only one term sees is taken as belonging to that term.
    """

    def __init__(self, terms: Terms, solver: SteadySolver) -> None:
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
    def _solved(self) -> tuple[list[_Conditioned], Floats, int]:
        """The terms, the distribution of the environment, and the size of the largest chain."""
        if self.state_bound() > self.solver.limits.states:
            what = f"the whole environment with one term has {at_most(self.state_bound())} states"
            raise self.solver.limits.exceeded("states", what)
        submodels = [extract(closure, own_apart=True, environment_apart=True) for closure in self.closures.values()]
        solved = self.solver(submodels)
        keys = [self._keys(number, chain) for number, (chain, _) in zip(self.closures, solved, strict=True)]
        known = np.unique(keys[0])
        terms = [
            _Conditioned(
                self._marginal(number, submodel, chain, steady.probability),
                known.searchsorted(key),
                self._own_block(number, chain),
            )
            for number, submodel, (chain, steady), key in zip(self.closures, submodels, solved, keys, strict=True)
        ]
        chance = np.bincount(terms[0].environment, terms[0].marginal.probability).astype(float)
        return terms, chance, max(chain.size for chain, _ in solved)

    def _marginal(self, number: int, submodel: Submodel, chain: Chain, probability: Floats) -> Marginal:
        return Marginal(self.terms.values(chain, number), probability, int(self.terms.multiplicity(submodel, number)))

    @property
    def largest_chain(self) -> int:
        return self._solved[2]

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

    def variance(self) -> float:
        """Var(Σ E[X_i | S]) + Σ E[Var(X_i | S)]."""
        terms, chance, _ = self._solved
        means, within = np.zeros(len(chance)), 0.0
        for term in terms:
            marginal = term.marginal
            means += marginal.multiplicity * _conditional_mean(marginal, term.environment, len(chance))
            finer = term.environment + len(chance) * term.own_block
            deviation = marginal.values - _conditional_mean(marginal, finer, 0)[finer]
            within += marginal.multiplicity * float(deviation**2 @ marginal.probability)
        return covariance(means, means, chance) + within

    def distribution(self, step: float) -> Lattice:
        terms, chance, _ = self._solved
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


def _conditional_mean(marginal: Marginal, condition: Ints, conditions: int) -> Floats:
    chance = np.bincount(condition, marginal.probability, conditions)
    return np.bincount(condition, marginal.probability * marginal.values, conditions) / np.where(chance > 0, chance, 1)
