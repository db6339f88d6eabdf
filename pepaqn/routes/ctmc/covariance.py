"""The exact variance of a total, from submodels of pairs of its terms.

The environment with any two components is a closed set too, so no chain needs to hold more than two terms.
"""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.routes.ctmc.solvers import ChainSolver
from pepaqn.routes.decomposition import Closure, Dependencies, Role, Submodel, describe, extract
from pepaqn.statespace import Chain
from pepaqn.system.rates.formula import Form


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

    def marginals(self, solver: ChainSolver) -> dict[int, Marginal]:
        if self._marginals:
            return self._marginals
        submodels = [extract(closure, own_apart=True) for closure in self.closures.values()]
        for number, submodel, (chain, solution) in zip(self.shares, submodels, solver(submodels), strict=True):
            values, probability = solver.joint(solution, [self.values(chain, number)])
            self._marginals[number] = Marginal(values[:, 0], probability, int(self.multiplicity(submodel, number)))
        return self._marginals

    def largest_pair(self) -> int:
        singles = (closure.state_bound() for closure in self.closures.values())
        return max((*singles, *(submodel.system.state_bound() for submodel in self._pairs.values())), default=1)

    def covariance_matrix(self, solver: ChainSolver) -> Floats:
        """Of the components' totals, in the order of `shares`. Over time, it has a last axis for the times."""
        marginals = self.marginals(solver)
        between: dict[tuple[int, int], Any] = {}
        for (first, second), (chain, solution) in zip(self._pairs, solver(list(self._pairs.values())), strict=True):
            submodel = self._pairs[first, second]
            values, probability = solver.joint(solution, [self.values(chain, first), self.values(chain, second)])
            found = covariance(values[:, 0], values[:, 1], probability)
            if first != second:
                found *= self.multiplicity(submodel, first) * self.multiplicity(submodel, second)
            else:  # from Var(X + X') = 2 Var X + 2 Cov(X, X'), the sum over ordered pairs of distinct copies
                copies, kept = self.components[first].copies, submodel.focus[first]
                found = (found - kept * marginals[first].variance) * copies * (copies - 1) / (kept * (kept - 1))
            between[first, second] = found
            self.largest_pair_built = max(self.largest_pair_built, chain.size)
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
    def _pairs(self) -> dict[tuple[int, int], Submodel]:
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
