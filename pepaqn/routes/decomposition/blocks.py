"""Split a system into blocks that never meet, and so are independent."""

from collections.abc import Hashable
from dataclasses import replace

from pepaqn.system.automaton import Automaton
from pepaqn.system.rates.formula import Value, forms_in, is_formula
from pepaqn.system.system import System
from pepaqn.system.tree import Component


class _Sets:
    """Union-find. SciPy's `DisjointSet` takes several times as long to import as NumPy, which every run would feel."""

    def __init__(self) -> None:
        self.leader: dict[Hashable, Hashable] = {}

    def find(self, item: Hashable) -> Hashable:
        while (leader := self.leader.setdefault(item, item)) != item:
            self.leader[item] = self.leader[leader]
            item = leader
        return item

    def join(self, one: Hashable, other: Hashable) -> None:
        self.leader[self.find(one)] = self.find(other)


def independent_blocks(system: System) -> list[System]:
    """A one-state component may serve several blocks. It is counted under its name in only one of them."""
    components, sets = system.components, _Sets()
    for channel in system.channels:
        for number in channel.components():
            automaton = components[number].automaton
            if len(automaton.states) > 1:
                sets.join(channel, number)
            for row in automaton.offers[channel.action].values():
                for activity in row:
                    if is_formula(activity.rate):
                        _join_counted(system, sets, activity.rate)
                        sets.join(channel, activity.rate)
    changing = {sets.find(number) for number in system.changing}
    # What never changes needs no block of its own: it goes with its first partner, or with any block.
    live = [channel for channel in system.channels if sets.find(channel) in changing]
    for channel in live:
        for number in channel.components():
            if sets.find(number) not in changing:
                sets.join(number, channel)
    first_changing = min(system.changing, default=0)
    for item in (*range(len(components)), *system.channels):
        if sets.find(item) not in changing:
            sets.join(item, first_changing)

    actions: dict[Hashable, dict[int, set[str]]] = {}
    for number in range(len(components)):
        actions.setdefault(sets.find(number), {})[number] = set()
    for channel in system.channels:
        for number in channel.components():
            actions[sets.find(channel)].setdefault(number, set()).add(channel.action)
    if len(actions) <= 1:
        return [system]
    return [
        system.rebuilt({n: [_share(components[n], kept, sets.find(n) == block)] for n, kept in members.items()})
        for block, members in actions.items()
    ]


def _join_counted(system: System, sets: _Sets, rate: Value) -> None:
    if rate in sets.leader:
        return
    for form in forms_in([rate]):
        if form not in sets.leader:
            for number in system.counted_in(form):
                sets.join(number, form)
        sets.join(rate, form)


def _share(component: Component, actions: set[str], named: bool) -> Component:
    automaton = component.automaton
    if named and len(actions) == len(automaton.offers):
        return component
    activities = tuple(activity for action in sorted(actions) for activity in automaton.offers[action][0])
    return replace(
        component, automaton=Automaton(automaton.states, (activities,), automaton.composition if named else ((),))
    )
