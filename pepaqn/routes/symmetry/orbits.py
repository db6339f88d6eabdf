"""Find components that can be swapped, together with their actions, without changing the system.

Their automata must be equal but for names, every count in a rate must weigh them alike, and each action must be

- one that the component does alone, or
- one in which they all have the same place, or
- its own, in a cooperation with partners that treat the others' own actions in the same way.
"""

from collections import Counter
from collections.abc import Hashable

from pepaqn.routes.decomposition import Dependencies
from pepaqn.routes.decomposition.apparent_rate_bounds import ChannelBounds
from pepaqn.system.automaton import Automaton, RateKind
from pepaqn.system.rates.channels import Junction, Party
from pepaqn.system.rates.formula import forms_in
from pepaqn.system.system import System


def identical_automata(system: System) -> list[list[int]]:
    """Sets of single components whose automata differ only in names."""
    parts = system.components
    sizes = {
        number: (len(part.automaton.states), len(part.automaton.offers))
        for number, part in enumerate(parts)
        if part.copies == 1 and len(part.automaton.states) > 1 and not part.automaton.composition
    }
    frequency = Counter(sizes.values())
    by_shape: dict[Hashable, list[int]] = {}
    for number, size in sizes.items():
        if frequency[size] > 1:
            by_shape.setdefault(_shape(parts[number].automaton), []).append(number)
    return [numbers for numbers in by_shape.values() if len(numbers) > 1]


def _shape(automaton: Automaton) -> Hashable:
    rank = {action: place for place, action in enumerate(automaton.offers)}
    return tuple(tuple((rank[step.action], *step[1:4]) for step in row) for row in automaton.activities)


def orbits(dependencies: Dependencies, candidates: list[int]) -> list[list[int]]:
    """The sets of two or more among these identical automata that the system treats alike."""
    system, mates = dependencies.system, set(candidates)
    weights: dict[int, list[Hashable]] = {number: [] for number in candidates}
    for form in forms_in(system.formula_rates):
        for number, share in dependencies.shares(form).items():
            if number in mates:
                weights[number].append((id(form), system.components[number].automaton.weights(share).tobytes()))
    found: dict[Hashable, list[int]] = {}
    for number in candidates:
        channels = (dependencies.channel_of[number][action] for action in system.components[number].automaton.offers)
        places = tuple(_place(system, bounds, number, mates) for bounds in channels)
        found.setdefault((places, tuple(weights[number])), []).append(number)
    return [numbers for numbers in found.values() if len(numbers) > 1]


def _place(system: System, bounds: ChannelBounds, number: int, mates: set[int]) -> Hashable:
    root, parent = bounds.channel.root, bounds.parent[number]
    if parent is None:
        return bounds.channel.hidden
    if parent is not root or bounds.suspect or any(party in mates for party in bounds.parent if party != number):
        return parent
    partners = [part for part in parent.parts if part != number]
    if not all(_can_be_made_passive(system, bounds, part) for part in partners):
        return parent
    return bounds.channel.hidden, frozenset(_behaviour(system, bounds.channel.action, part) for part in partners)


def members_of(party: Party) -> list[int]:
    return [party] if isinstance(party, int) else [number for part in party.parts for number in members_of(part)]


def _can_be_made_passive(system: System, bounds: ChannelBounds, partner: Party) -> bool:
    """Whether the partner is passive throughout, or active at an apparent rate that the counts tell."""
    numbers, action = members_of(partner), bounds.channel.action
    kinds = {kind for number in numbers for kind in bounds.bounds[number]}
    if kinds != {RateKind.ACTIVE}:
        return len(kinds) == 1
    for number in numbers:
        component = system.components[number]
        automaton = component.automaton
        is_counted = all(system.holders.get(automaton.states[state]) == [number] for state in automaton.offers[action])
        if component.moves_together(action) or not (len(automaton.states) == 1 or is_counted) or automaton.composition:
            return False
    return True


def _behaviour(system: System, action: str, party: Party) -> Hashable:
    if isinstance(party, Junction):
        return party.together, frozenset(_behaviour(system, action, part) for part in party.parts)
    component = system.components[party]
    offers = component.automaton.offers[action].items()
    rows = tuple((state, tuple(step[1:4] for step in row)) for state, row in offers)
    return party, component.moves_together(action), rows
