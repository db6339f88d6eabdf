"""Groups of channels, each with a small key that fixes its steps in any state.

Local states that offer a channel the same rates, and the same changes to the packed word, look alike to it. Of a count
in a rate, it sees only the value. So a key is a number in mixed radix, whose digits are the kind of each lone
component's state, and weighted counts. That makes it a sum over the fields of the packed state.
"""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pepaqn.arrays import Ints
from pepaqn.statespace.packing import Layout
from pepaqn.system.automaton import Activity
from pepaqn.system.rates.channels import Channel
from pepaqn.system.rates.formula import Form, forms_in
from pepaqn.system.system import System, arrangements

WeightedCount = frozenset[tuple[int, int, int]]  # what one copy adds, as (component, local state, weight)

_KEYS_TO_MERGE_UP_TO = 1 << 12  # so that a group's entries stay in the processor's cache
_MOST_KEYS, _MOST_GROUPS = 1 << 20, 32
_LEAST_STATES_PER_KEY = 4
_MOST_EFFORT, _STATES_PER_EFFORT = 1 << 18, 16  # in local states looked at


@dataclass(frozen=True, eq=False)
class Key:
    """`kinds` numbers the kinds of the local states of some lone components."""

    system: System
    kinds: dict[int, list[int]]
    counts: frozenset[WeightedCount] = frozenset()

    def __or__(self, other: "Key") -> "Key":
        shared = self.kinds.keys() & other.kinds.keys()
        finer = {part: _numbered(zip(self.kinds[part], other.kinds[part], strict=True)) for part in shared}
        return Key(self.system, self.kinds | other.kinds | finer, self.counts | other.counts)

    @cached_property
    def size(self) -> int:
        """Every key is below this."""
        return math.prod(radix for radix, _ in self._digits())

    def weights(self) -> dict[int, Ints]:
        """For each component, what one copy in each local state adds to the key."""
        weights: dict[int, Ints] = {}
        unit = 1
        for radix, digit in self._digits():
            for part, values in digit.items():
                weights[part] = weights.get(part, 0) + unit * np.array(values, np.int64)
            unit *= radix
        return weights

    def _digits(self) -> Iterator[tuple[int, dict[int, list[int]]]]:
        components = self.system.components
        for part, kinds in self.kinds.items():
            yield max(kinds) + 1, {part: kinds}
        for count in self.counts:
            digit = {part: [0] * len(components[part].automaton.states) for part in {part for part, _, _ in count}}
            for part, state, weight in count:
                digit[part][state] = weight
            digit = {part: [w - least for w in row] for part, row in digit.items() for least in [min(row)]}
            yield 1 + sum(components[part].copies * max(row) for part, row in digit.items()), digit


def in_order(system: System) -> list[Channel]:
    """The channels, with those of like components together. The order does not depend on the rates.

    Those of the largest components come last, which gives the chain longer diagonals.
    """
    sizes = [arrangements(part.copies, len(part.automaton.states)) for part in system.components]
    return sorted(system.channels, key=lambda channel: sorted((sizes[part], part) for part in channel.components()))


def group_channels(layout: Layout, channels: list[Channel], states: int) -> list[tuple[int, Key]]:
    """Runs of the channels, each as its length and key. There are none if one sees too much of at most `states`."""
    system, effort = layout.system, min(states // _STATES_PER_EFFORT, _MOST_EFFORT)
    groups: list[tuple[int, Key]] = []
    for channel in channels:
        rows = [row for by_state in _offers(system, channel).values() for row in by_state.values()]
        forms = forms_in({activity.rate for row in rows for activity in row})
        seen = [*channel.components(), *(part for form in forms for part in system.counted_in(form))]
        effort -= sum(len(system.components[part].automaton.states) for part in seen)
        if effort < 0 or len(groups) > _MOST_GROUPS:
            return []
        key = _offers_key(layout, channel)
        for form in forms:
            key |= _form_key(system, form)
        if key.size > min(_MOST_KEYS, states // _LEAST_STATES_PER_KEY):
            return []
        if groups and (merged := groups[-1][1] | key).size <= max(_KEYS_TO_MERGE_UP_TO, groups[-1][1].size, key.size):
            groups[-1] = groups[-1][0] + 1, merged
        else:
            groups.append((1, key))
    return groups


def _offers(system: System, channel: Channel) -> dict[int, dict[int, list[Activity]]]:
    return {part: system.components[part].automaton.offers[channel.action] for part in channel.components()}


def _offers_key(layout: Layout, channel: Channel) -> Key:
    packing, views = layout.packing, {}
    for part, rows in _offers(layout.system, channel).items():
        first, size = packing.first_slot[part], len(layout.system.components[part].automaton.states)
        unit = packing.slot_unit[first : first + size].tolist()
        for state, row in rows.items():
            views[part, state] = tuple((each.kind, each.rate, unit[each.target] - unit[state]) for each in row)
    return _telling_apart(layout.system, views)


def _form_key(system: System, form: Form) -> Key:
    """Its value, if that is whole and has fewer possibilities than its terms."""
    weights = system.slot_weights(form)
    by_terms = _telling_apart(system, weights)
    if not all(abs(weight) < _MOST_KEYS and weight == int(weight) for weight in weights.values()):
        return by_terms
    count = frozenset((part, state, int(weight)) for (part, state), weight in weights.items())
    return min(by_terms, Key(system, {}, frozenset([count])), key=lambda key: key.size)


def _telling_apart(system: System, views: Mapping[tuple[int, int], Hashable]) -> Key:
    """The key of a channel that sees these things in some components' local states, and nothing in the others."""
    lone = {part for part, _ in views if system.components[part].copies == 1}
    sizes = {part: len(system.components[part].automaton.states) for part in lone}
    kinds = {part: _numbered(views.get((part, state)) for state in range(size)) for part, size in sizes.items()}
    return Key(system, kinds, frozenset(frozenset([(*slot, 1)]) for slot in views if slot[0] not in lone))


def _numbered(values: Iterable[Hashable]) -> list[int]:
    numbers: dict[Hashable, int] = {}
    return [numbers.setdefault(value, len(numbers)) for value in values]
