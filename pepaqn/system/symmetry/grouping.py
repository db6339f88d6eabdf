"""Find interchangeable components, wherever they stand in the tree and whichever state they start in."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace

from pepaqn.system.automaton import Automaton
from pepaqn.system.rates.channels import Junction
from pepaqn.system.system import System
from pepaqn.system.tree import Component

# For each action: the junction that holds a component (or, if none does, whether the action is hidden), whether
# that junction's parts move together, and whether the component is marked.
_Surroundings = dict[str, tuple[Junction | bool, bool, bool]]


@dataclass
class Group:
    """Interchangeable copies, which may start in different states of one automaton."""

    component: Component
    role: Hashable
    initial: Counter[int] = field(default_factory=Counter)


def find_groups(system: System, roles: Sequence[Hashable]) -> dict[int, Group]:
    """Groups by the number of their first component. `P[3] || P1[2]` is one group if P can become P1."""
    places = _places(system)
    groups: dict[int, Group] = {}
    hosts: dict[str, list[int]] = {}
    for number in sorted(range(len(places)), key=lambda n: -len(system.components[n].automaton.states)):
        guest = system.components[number]
        for host in hosts.get(guest.automaton.states[0], ())[-16:]:
            group = groups[host]
            if group.role == roles[number] and _can_join(group, places[host], guest, places[number]):
                together = frozenset(action for action, (_, as_one, _) in places[host].items() if as_one)
                group.component = replace(
                    group.component, copies=group.component.copies + guest.copies, shared=together
                )
                group.initial[group.component.automaton.states.index(guest.automaton.states[0])] += guest.copies
                break
        else:
            groups[number] = Group(guest, roles[number], Counter({0: guest.copies}))
            if len(places) > 1:
                for name in guest.automaton.states:
                    hosts.setdefault(name, []).append(number)
    return dict(sorted(groups.items()))


def _places(system: System) -> list[_Surroundings]:
    places: list[_Surroundings] = [{} for _ in system.components]
    for channel in system.channels:
        for party, parent in channel.parties():
            if isinstance(party, int):
                component = system.components[party]
                as_one = parent is not None and parent.together
                # Copies that relate to each other otherwise than to their siblings have a place of their own.
                apart = component.copies > 1 and as_one != component.moves_together(channel.action)
                holder = Junction(as_one, []) if apart else parent or channel.hidden
                places[party][channel.action] = holder, as_one, channel.action in component.marked
    return places


def _can_join(group: Group, place: _Surroundings, guest: Component, guest_place: _Surroundings) -> bool:
    host = group.component
    for action, spot in place.items():
        if action in guest_place and guest_place[action] != spot:
            return False
        if action not in guest_place and (spot[1] or host.moves_together(action)):
            return False
    return _contains(host.automaton, guest.automaton)


def _contains(whole: Automaton, part: Automaton) -> bool:
    if whole is part:
        return True
    numbers = {name: state for state, name in enumerate(whole.states)}

    def behaviour(automaton: Automaton, state: int) -> Counter[Hashable]:
        row = automaton.activities[state]
        return Counter((step.action, automaton.states[step.target], step.rate, step.kind) for step in row)

    return all(
        name in numbers
        and part.members(state) == whole.members(numbers[name])
        and behaviour(part, state) == behaviour(whole, numbers[name])
        for state, name in enumerate(part.states)
    )
