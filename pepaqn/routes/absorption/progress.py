"""Moves that a copy is sure to be able to make, whatever the state of the others. The proofs read only the automata.

A move is *sure* if its rate is always positive, and each partner is always ready or can get ready by moves of its own
that change no other component. In a finite chain, what stays possible happens in the end.
"""

from collections.abc import Callable, Set
from functools import cache

from pepaqn.graphs import closed_sets, reachable, reversed_links
from pepaqn.system.additive import value_bounds
from pepaqn.system.rates.formula import Form, Value, apply, is_formula, linear, substitute
from pepaqn.system.system import System


def partnered(system: System, is_ready: Callable[[int, str], bool]) -> list[set[str]]:
    """For each component, the actions for which all the partners that it needs are ready."""
    found: list[set[str]] = [set() for _ in system.components]
    for channel in system.channels:
        ready = channel.ready(is_ready)
        served = {channel.root}
        for party in (party for party, _ in channel.parties() if party in served):
            if isinstance(party, int):
                if ready[party] or not system.components[party].moves_together(channel.action):
                    found[party].add(channel.action)
                continue
            lacking = [part for part in party.parts if party.together and not ready[part]]
            if len(lacking) <= 1:
                served.update(lacking or party.parts)
    return found


class Progress:
    def __init__(self, system: System) -> None:
        self.system = system
        self._least = cache(lambda rate: value_bounds(system, rate)[0])
        # For each component, action and state, the targets of the activities whose rates are always positive.
        self._targets = [self._positive(number) for number in range(len(system.components))]
        self._solo = partnered(system, self._stands_by)
        self._can_get_ready = cache(self._can_get_ready_uncached)

    def _positive(self, number: int) -> dict[str, dict[int, list[int]]]:
        automaton = self.system.components[number].automaton
        targets: dict[str, dict[int, list[int]]] = {action: {} for action in automaton.offers}
        for state, row in enumerate(automaton.activities):
            for activity in row:
                if self._least(rate_while_in(automaton.members(state), activity.rate)) > 0:
                    targets[activity.action].setdefault(state, []).append(activity.target)
        return targets

    def _is_always_ready(self, number: int, action: str) -> bool:
        return len(self._targets[number][action]) == len(self.system.components[number].automaton.states)

    def _stands_by(self, number: int, action: str) -> bool:
        """Whether it is always ready, and stays as it is."""
        return self._is_always_ready(number, action) and action not in self.system.components[number].automaton.moving

    def _can_get_ready_uncached(self, number: int, action: str) -> bool:
        component = self.system.components[number]
        if component.moves_together(action):
            return self._is_always_ready(number, action)
        ways_back = reversed_links(self._graph(number, self._solo[number]))
        return len(reachable(ways_back, self._targets[number][action])) == len(component.automaton.states)

    def _graph(self, number: int, actions: Set[str]) -> dict[int, list[int]]:
        graph: dict[int, list[int]] = {n: [] for n in range(len(self.system.components[number].automaton.states))}
        for action in actions:
            for state, targets in self._targets[number][action].items():
                graph[state] += targets
        return graph

    def sure_moves(self, movable: Set[int]) -> Callable[[int], dict[int, list[int]]]:
        """Each component's graph of the sure moves that change no others than those in `movable`."""

        def is_ready(number: int, action: str) -> bool:
            return self._stands_by(number, action) or (number in movable and self._can_get_ready(number, action))

        actions = partnered(self.system, is_ready)
        return lambda number: self._graph(number, actions[number])

    def home_state(self) -> dict[int, int]:
        """Local states in which all the copies can be at once, from any state of the system.

        Each component gets there by moving only those listed before it, which go home after it. If all are listed,
        the chain has one closed class, and its long run does not depend on where it starts.
        """
        homes: dict[int, int] = {}
        while True:
            moves = self.sure_moves(set(homes))
            ends = {n: closed_sets(moves(n)) for n in range(len(self.system.components)) if n not in homes}
            if not (found := {number: sets[0][0] for number, sets in ends.items() if len(sets) == 1}):
                return homes
            homes |= found


def rate_while_in(members: tuple[str, ...], rate: Value) -> Value:
    """The rate of a copy in a state with these members, which it counts too."""

    def at_least_its_own(form: Form) -> Value:
        own = sum(weight for name, weight in form if name in members)
        is_monotone = all(weight > 0 for _, weight in form) or all(weight < 0 for _, weight in form)
        return apply("max" if own > 0 else "min", linear(0.0, form), own) if own and is_monotone else linear(0.0, form)

    return substitute(rate, at_least_its_own) if is_formula(rate) else rate
