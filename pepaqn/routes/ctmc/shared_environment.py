"""Terms that all see one environment, and are no part of it. A pair of them then splits into two halves."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.markov.kronecker.galerkin import projection
from pepaqn.markov.kronecker.modulated import modulated
from pepaqn.markov.kronecker.pairs import ProjectedChain
from pepaqn.routes.ctmc.solvers import ChainSolver
from pepaqn.routes.decomposition import Closure, Role, Submodel, extract
from pepaqn.statespace import Chain
from pepaqn.system.automaton import Automaton
from pepaqn.system.system import no_immediates


def share_an_environment(closures: Mapping[int, Closure]) -> bool:
    """Whether several terms are single components that see the same of the others, and none of each other."""
    views = [{number: lumping.block for number, lumping in each.seen.items()} for each in closures.values()]
    return (
        len(closures) > 1
        and all(view == views[0] for view in views)
        and all(number not in views[0] and not closure.others(number) for number, closure in closures.items())
        and all(len(closure.focus) == 1 for closure in closures.values())
        and not no_immediates(next(iter(closures.values())).dependencies.system)
    )


def move_apart(closures: Mapping[int, Closure]) -> bool:
    """Whether no firing can move two of the terms."""
    movers = Counter(
        closure.dependencies.channel_of[number][action]
        for number, closure in closures.items()
        for action in closure.components[number].automaton.moving
    )
    return max(movers.values(), default=0) <= 1


class Halves:
    """The submodel of one term with the environment of a pair, in which identical components may be counted."""

    def __init__(self, closures: Mapping[int, Closure]) -> None:
        self._closures = closures
        self._uncounted: dict[int, Submodel] = {}

    def __call__(self, pair: Submodel, number: int) -> Submodel:
        if not pair.notes:  # nothing is counted, so all pairs have the same half
            if number not in self._uncounted:
                self._uncounted[number] = extract(self._closures[number], own_apart=True, environment_apart=True)
            return self._uncounted[number]
        roles = {
            place: role if role.own else Role(False, place)
            for place, role in enumerate(pair.roles)
            if not role.own or role.number == number
        }
        system = pair.system.rebuilt({place: [pair.system.components[place]] for place in roles})
        own = (self._closures[number].components[number].name,)
        return replace(pair, system=system, roles=tuple(roles.values()), own=own, focus={number: 1})


def environment_states(chain: Chain) -> Ints:
    """Number the states of a half's environment, in the same way for both halves of a pair."""
    copies = sum(component.copies for component in chain.layout.system.components)

    def sums(seed: int) -> Floats:
        """Of a random whole number for each local state. They are exact."""

        def codes(role: Role, automaton: Automaton) -> Floats | float:
            if role.own:
                return 0.0
            random = np.random.default_rng([seed, role.number or 0])
            return random.integers(2**53 // copies, size=len(automaton.states)).astype(float)

        return chain.state_values(codes)

    return np.unique(sums(0) + 1j * sums(1), return_inverse=True)[1]


@dataclass(frozen=True, eq=False)
class SolvedHalf:
    """A half's chain, the term's value in each state, and the `solution` that `solver` gave for it."""

    chain: Chain
    values: Floats
    solver: ChainSolver
    solution: Any

    @cached_property
    def environment(self) -> Ints:
        return environment_states(self.chain)

    @cached_property
    def given_environment(self) -> tuple[Floats, Floats]:
        """The probability of each state of the environment, and the term's mean given that state."""
        (sums,) = self.solver.observe([(self.solution, partial(_by_environment, self.environment, self.values))])
        chance, moment = np.split(sums, 2)
        return chance, moment / np.where(chance > 0, chance, 1)

    @cached_property
    def projection(self) -> ProjectedChain | None:
        """For the long run. None unless the term is a Markov-modulated chain."""
        local = self.chain.state_values(lambda role, part: np.arange(len(part.states), dtype=float) * role.own)
        probability = self.solution.probability
        found = modulated(self.chain.generator, probability, self.environment, local.astype(int), self.values)
        return projection(found) if found else None


def _by_environment(environment: Ints, values: Floats, probability: Floats) -> Floats:
    return np.concatenate([np.bincount(environment, probability), np.bincount(environment, probability * values)])
