"""Families of local states, such as `Queue(1,0)` to `Queue(1,50)`, and the queues among them."""

from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.system.automaton import Automaton
from pepaqn.system.instance import Instance
from pepaqn.system.names import split_name
from pepaqn.system.system import System

_FEWEST_MEMBERS = 4
_FEWEST_PLACES = 3
_NEGLIGIBLE = 1e-4  # a chance of being full


def split_indices(name: str) -> tuple[str, tuple[int, ...]]:
    """`("Queue", (1, 0))` for `Queue(1,0)`."""
    return split_name(name) or (name, ())


@dataclass(frozen=True, eq=False)
class IndexedFamily:
    """The local states of one component that differ only in their indices. `levels` is the index of widest range.

    `pattern` has the indices that they share, and `*` for the others.
    """

    process: str
    pattern: tuple[str, ...]
    members: tuple[str, ...]
    levels: Ints

    @property
    def name(self) -> str:
        return f"{self.process}({','.join(self.pattern)})"

    def by_level(self, population: Mapping[str, float]) -> tuple[Ints, Floats]:
        """Each level, and the mean population there."""
        levels, places = np.unique(self.levels, return_inverse=True)
        return levels, np.bincount(places, [population[name] for name in self.members]).astype(float)


@dataclass(frozen=True, eq=False)
class StateLayout:
    """How the local states are best shown."""

    instance: Instance | None = None
    states: tuple[str, ...] = ()

    @cached_property
    def families(self) -> tuple[IndexedFamily, ...]:
        return _find_families(self.instance, self.states) if self.instance else ()

    @cached_property
    def single(self) -> frozenset[str]:
        """The states whose populations are probabilities. One beyond the compiled model is as its family's first."""
        found = _single_states(self.instance.system) if self.instance else frozenset()
        return found.union(*(family.members for family in self.families if family.members[0] in found))


def _find_families(instance: Instance, states: Sequence[str]) -> tuple[IndexedFamily, ...]:
    """Among `states`, which may reach beyond those of the compiled model if it is unbounded."""
    indexed: dict[str, dict[str, tuple[int, ...]]] = {}
    for name in states:
        process, indices = split_indices(name)
        if indices:
            indexed.setdefault(process, {})[name] = indices
    varying: dict[str, set[int]] = {}
    for automaton in instance.specification.automata:
        first: dict[str, tuple[int, ...]] = {}
        for process, indices in map(split_indices, automaton.states):
            pairs = enumerate(zip(first.setdefault(process, indices), indices, strict=False))
            varying.setdefault(process, set()).update(place for place, (one, other) in pairs if one != other)
    return tuple(
        family for process, members in indexed.items() for family in _families(process, members, varying.get(process))
    )


def _families(process: str, members: dict[str, tuple[int, ...]], varying: set[int] | None) -> Iterator[IndexedFamily]:
    if not varying or len(set(map(len, members.values()))) > 1:
        return
    widest = max(sorted(varying), key=lambda place: len({indices[place] for indices in members.values()}))
    groups: dict[tuple[str, ...], list[str]] = {}
    for name, indices in members.items():
        pattern = tuple("*" if place in varying else str(index) for place, index in enumerate(indices))
        groups.setdefault(pattern, []).append(name)
    for pattern, names in groups.items():
        if len(names) >= _FEWEST_MEMBERS:
            yield IndexedFamily(process, pattern, tuple(names), np.array([members[name][widest] for name in names]))


def _single_states(system: System) -> frozenset[str]:
    copies: Counter[str] = Counter()
    for component in system.components:
        for name, states in component.automaton.holders.items():
            copies[name] += component.copies * max(Counter(states).values())
    return frozenset(name for name, count in copies.items() if count == 1)


def full_queues(instance: Instance, population: Mapping[str, float], among: Container[str]) -> dict[str, float]:
    """For each bounded queue that is full more than negligibly often: its top state, and the share of time there."""
    found, edges = {}, frozenset().union(*(cut.edge for cut in instance.system.cuts))
    for automaton in instance.specification.automata:
        top = _top_states(automaton) if automaton.states[0] in among else []
        everywhere = sum(population.get(name, 0.0) for name in automaton.states)
        share = sum(population.get(name, 0.0) for name in top) / everywhere if everywhere else 0.0
        if share >= _NEGLIGIBLE and edges.isdisjoint(top):
            found[_describe(top)] = share
    return found


def _describe(states: list[str]) -> str:
    """Such as `Queue(1,50)`, `First(5,*)` or `Up/Down(1,10)`."""
    processes, indices = zip(*map(split_indices, states), strict=True)
    pattern = ",".join(str(column[0]) if len(set(column)) == 1 else "*" for column in zip(*indices, strict=False))
    return "/".join(dict.fromkeys(processes)) + (f"({pattern})" if pattern else "")


def _top_states(automaton: Automaton) -> list[str]:
    """Empty unless the automaton is a queue: an action raises its level all the way up, and is then lost or blocked.

    A count of failed parts is no queue, since their rate of failure falls to 0 of itself. Nor is a stock that
    starts at its top, such as of working parts or free tokens.
    """
    for levels in _candidate_levels(automaton):
        top, bottom = max(levels), min(levels)
        if levels[0] == top:
            continue
        rising: dict[str, dict[int, object]] = {}
        falling = set()
        for level, activities in zip(levels, automaton.activities, strict=True):
            for activity in activities:
                if levels[activity.target] > level:
                    rising.setdefault(activity.action, {})[level] = activity.rate
                elif levels[activity.target] < level:
                    falling.add(level)
        feeding = [rates for rates in rising.values() if len(rates) == top - bottom >= _FEWEST_PLACES]
        if len(falling) == top - bottom and any(rates[top - 1] == rates[top - 2] for rates in feeding):
            return [name for name, level in zip(automaton.states, levels, strict=True) if level == top]
    return []


def _candidate_levels(automaton: Automaton) -> Iterator[Sequence[int]]:
    """Each index that all the states have or, if they have none and lie in a line, their order."""
    indices = [split_indices(name)[1] for name in automaton.states]
    if all(indices):
        yield from zip(*indices, strict=False)
    elif all(abs(step.target - state) <= 1 for state, row in enumerate(automaton.activities) for step in row):
        yield range(len(indices))
