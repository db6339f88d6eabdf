"""The exact variance of a total, from submodels of pairs of its terms.

The environment with any two components is a closed set too, so no chain needs to hold more than two terms. Where all
terms share one environment, large pairs are solved in Kronecker form, and no chain holds more than one.
"""

from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError
from pepaqn.markov.kronecker.pairs import conditional_covariance
from pepaqn.routes.ctmc.shared_environment import Halves, SolvedHalf, move_apart, share_an_environment
from pepaqn.routes.ctmc.solvers import ChainSolver, SteadySolver
from pepaqn.routes.decomposition import Closure, Dependencies, Role, Submodel, describe, extract
from pepaqn.runtime import progress
from pepaqn.runtime.threads import in_threads
from pepaqn.statespace import Chain
from pepaqn.system.rates.formula import Form

_KRONECKER_FROM = 10_000  # states of a pair


def covariance(first: Floats, second: Floats, probability: Floats) -> Any:
    """Of two functions of an outcome. `probability` may have a second axis, for times, which the result then has."""
    deviations = [np.subtract.outer(values, values @ probability) for values in (first, second)]
    return np.einsum("i...,i...,i...->...", *deviations, probability)[()]


@dataclass(frozen=True, eq=False)
class Marginal:
    """A term's value in each state of its submodel. The component's total adds up `multiplicity` such terms."""

    values: Floats
    probability: Floats
    multiplicity: int

    @property
    def mean(self) -> Any:
        return self.values @ self.probability

    @property
    def variance(self) -> Any:
        return covariance(self.values, self.values, self.probability)


class Terms:
    """A weighted count as a constant plus one term for each component whose state matters to it."""

    def __init__(self, dependencies: Dependencies, form: Form) -> None:
        self.dependencies, self.components = dependencies, dependencies.system.components
        self.shares: dict[int, Form] = {}
        self.constant = 0.0
        self.largest_pair_built = 0
        self._marginals: dict[int, Marginal] = {}
        for number, share in sorted(dependencies.shares(form).items()):
            weights = self.components[number].automaton.weights(share)
            if np.ptp(weights):
                self.shares[number] = share
            else:
                self.constant += float(weights[0]) * self.components[number].copies
        self.closures = {number: Closure.of(dependencies, {number: 1}) for number in self.shares}

    def values(self, chain: Chain, number: int) -> Floats:
        """The term of a component that a submodel has in focus and apart."""
        share = self.shares[number]
        return chain.state_values(lambda role, part: part.weights(share) if role == Role(True, number) else 0.0)

    def multiplicity(self, submodel: Submodel, number: int) -> float:
        return self.components[number].copies / submodel.focus[number]

    @cached_property
    def singles(self) -> dict[int, Submodel]:
        """Each term's submodel."""
        return {number: extract(closure, own_apart=True) for number, closure in self.closures.items()}

    def marginals(self, solver: ChainSolver) -> dict[int, Marginal]:
        if self._marginals:
            return self._marginals
        submodels = list(self.singles.values())
        for number, submodel, (chain, solution) in zip(self.shares, submodels, solver(submodels), strict=True):
            values, probability = solver.joint(solution, [self.values(chain, number)])
            self._marginals[number] = Marginal(values[:, 0], probability, int(self.multiplicity(submodel, number)))
        return self._marginals

    def largest_pair(self) -> int:
        singles = (closure.state_bound() for closure in self.closures.values())
        return max((*singles, *(submodel.system.state_bound() for submodel in self.pairs.values())), default=1)

    @cached_property
    def share_an_environment(self) -> bool:
        return share_an_environment(self.closures)

    def suit_kronecker_form(self, solver: ChainSolver) -> bool:
        """Whether it is worth trying. Identical terms make one chain, which is quicker unless their queues are long."""
        if not (isinstance(solver, SteadySolver) and self.share_an_environment and move_apart(self.closures)):
            return False
        largest = self.largest_pair()
        is_counted = any(pair.notes for pair in self.pairs.values())
        return _KRONECKER_FROM * (len(self.pairs) if is_counted else 1) <= largest <= solver.limits.states

    def covariance_matrix(self, solver: ChainSolver, vet: Callable[[list[Submodel]], None] | None = None) -> Floats:
        """Of the components' totals, in the order of `shares`. Over time, it has a last axis for the times.

        If the Kronecker form fails, `vet` is shown the chains that are to replace it, and may raise.
        """
        between = None
        if self.suit_kronecker_form(solver) and (between := self._in_kronecker_form(solver)) is None and vet:
            vet(list(self.pairs.values()))
        return self._matrix(self.marginals(solver), between or self._by_chains(solver))

    def explained_covariance_matrix(self, solver: ChainSolver) -> Floats:
        """As `covariance_matrix`, with Cov(E[X | S], E[Y | S]) between terms that `share_an_environment` S."""
        between = {pair: _explained(*halves) for pair, halves in self._solved_halves(solver).items()}
        return self._matrix(self.marginals(solver), between)

    @cached_property
    def halves(self) -> dict[tuple[int, int], tuple[Submodel, Submodel]]:
        half = Halves(self.closures)
        return {(i, j): (half(submodel, i), half(submodel, j)) for (i, j), submodel in self.pairs.items()}

    def _solved_halves(self, solver: ChainSolver) -> dict[tuple[int, int], tuple[SolvedHalf, SolvedHalf]]:
        numbers = {half: number for pair, both in self.halves.items() for number, half in zip(pair, both, strict=True)}
        solved = {
            half: SolvedHalf(chain, self.values(chain, number), solver, solution)
            for (half, number), (chain, solution) in zip(numbers.items(), solver(list(numbers)), strict=True)
        }
        return {pair: (solved[first], solved[second]) for pair, (first, second) in self.halves.items()}

    def _in_kronecker_form(self, solver: ChainSolver) -> dict[tuple[int, int], Any] | None:
        """None if a term moves together with the environment, or if the iteration fails."""
        pairs, between = self._solved_halves(solver), {}
        projections = [(first.projection, second.projection) for first, second in pairs.values()]
        known = [(first, second) for first, second in projections if first and second]
        if len(known) < len(pairs):
            return None
        rests = in_threads(lambda both: conditional_covariance(*both), known)
        try:
            for (pair, halves), rest in zip(pairs.items(), rests, strict=True):
                between[pair] = _explained(*halves) + rest
                progress.report("Solving pairs", len(between), len(pairs))
        except ConvergenceError:
            return None
        self.largest_pair_built = max(first.chain.conditional.size * len(second.basis) for first, second in known)
        return between

    def _by_chains(self, solver: ChainSolver) -> dict[tuple[int, int], Any]:
        marginals = self.marginals(solver)
        between: dict[tuple[int, int], Any] = {}
        for (first, second), (chain, solution) in zip(self.pairs, solver(list(self.pairs.values())), strict=True):
            submodel = self.pairs[first, second]
            values, probability = solver.joint(solution, [self.values(chain, first), self.values(chain, second)])
            found = covariance(values[:, 0], values[:, 1], probability)
            if first != second:
                found *= self.multiplicity(submodel, first) * self.multiplicity(submodel, second)
            else:  # from Var(X + X') = 2 Var X + 2 Cov(X, X'), the sum over ordered pairs of distinct copies
                copies, kept = self.components[first].copies, submodel.focus[first]
                found = (found - kept * marginals[first].variance) * copies * (copies - 1) / (kept * (kept - 1))
            between[first, second] = found
            self.largest_pair_built = max(self.largest_pair_built, chain.size)
        return between

    def _matrix(self, marginals: dict[int, Marginal], between: dict[tuple[int, int], Any]) -> Floats:
        numbers = list(self.shares)
        own = np.array([marginals[n].multiplicity * marginals[n].variance + between.get((n, n), 0) for n in numbers])
        matrix = np.zeros((len(own), *own.shape))
        matrix[np.diag_indices(len(own))] = own
        for (row, first), (column, second) in combinations(enumerate(numbers), 2):
            matrix[row, column] = matrix[column, row] = between[self._stand_in(first, second)]
        return matrix

    def _stand_in(self, first: int, second: int) -> tuple[int, int]:
        ours, theirs = self._twins[first], self._twins[second]
        return (ours[0], ours[1]) if ours is theirs else (min(ours[0], theirs[0]), max(ours[0], theirs[0]))

    @cached_property
    def pairs(self) -> dict[tuple[int, int], Submodel]:
        """The submodels of the pairs that stand for all."""
        wanted = dict.fromkeys(self._stand_in(first, second) for first, second in combinations(self.shares, 2))
        for number, closure in self.closures.items():
            coupled = self.components[number].shared or any(part.size > 1 for part in closure.seen.values())
            if closure.others(number) and coupled:
                wanted[number, number] = None
        return {pair: extract(Closure.of(self.dependencies, Counter(pair)), own_apart=True) for pair in wanted}

    @cached_property
    def _twins(self) -> dict[int, list[int]]:
        """For each term, those that can take its place in any pair, which spares all but a few of the pairs."""
        if len(self.shares) < 4:
            return {number: [number] for number in self.shares}
        users = Counter(n for c in self.closures.values() for n in (*c.focus, *c.seen))
        twins: dict[Hashable, list[int]] = {}
        keys = {number: self._twin_key(number, users) for number in self.shares}
        for number, key in keys.items():
            twins.setdefault(key, []).append(number)
        return {number: twins[key] for number, key in keys.items()}

    def _twin_key(self, number: int, users: Counter[int]) -> Hashable:
        """Twins are alike, see the same of the shared environment, and have the same place in shared actions."""
        closure = self.closures[number]
        if users[number] > 1 or self.components[number].copies > 1:
            return number
        private = {n for n in (number, *closure.seen) if users[n] == 1}
        shared_places = []
        for member in sorted(private):
            for action in sorted(closure.actions[member, member == number]):
                channel_bounds = self.dependencies.channel_of[member][action]
                others = (n for n in channel_bounds.parent if isinstance(n, int) and n not in private)
                if any(users[n] == 1 or action in self.components[n].automaton.moving for n in others):
                    shared_places.append((member == number, action, channel_bounds.parent[member]))
        environment = {n: lumping.block for n, lumping in sorted(closure.seen.items()) if n not in private}
        description = describe(
            extract(closure, own_apart=True, environment_apart=True),
            {action for _, action, _ in shared_places}.union(*(closure.seen[n].moving for n in environment)),
            {Role(False, n) for n in environment},
        )
        weights = dict(self.shares[number])
        weighed = tuple(weights.get(name, 0.0) for name in description.names)
        return description.key, weighed, tuple(environment.items()), tuple(shared_places)


def _explained(first: SolvedHalf, second: SolvedHalf) -> Any:
    """Cov(E[X | S], E[Y | S])."""
    (chance, ours), (_, theirs) = first.given_environment, second.given_environment
    ours, theirs = (means - (means * chance).sum(axis=0) for means in (ours, theirs))
    return (ours * theirs * chance).sum(axis=0)
