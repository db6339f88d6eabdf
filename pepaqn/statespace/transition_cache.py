"""Remember steps by the few bits of the state on which they depend.

Channels are put in groups, each of which reads only some components. A state that agrees on those with one seen
before has the same steps in that group, so most states of a large chain never reach the rate rule.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Ints
from pepaqn.statespace.packing import Layout
from pepaqn.system.rates.channels import Channel
from pepaqn.system.rates.formula import forms_in
from pepaqn.system.rates.tables import Tabulation
from pepaqn.system.system import arrangements

Support = frozenset[int]  # stored components

_BITS_TO_MERGE_UP_TO = 12  # so that a group's entries stay in the processor's cache
_FIRST_ENTRIES, _MOST_ENTRIES = 1 << 16, 1 << 20  # in a group
_MOST_GROUPS = 32
_LEAST_STATES_PER_ENTRY = 4


class Memo(NamedTuple):
    """With no `masks`, there is one group and nothing is remembered. Group g hashes into its own part of `entries`."""

    masks: Ints
    node_group: Ints
    entry_start: Ints  # by group
    entries: Ints  # rows of (the state's bits under the mask, or -1 if empty, its first step, the end of its steps)
    room: Ints  # by group: how many more entries it may take.
    step_change: Ints  # a row of words for each step
    step_label: Ints
    steps_kept: Ints


def new_memo(layout: Layout, tabulation: Tabulation, states: int, filled: int = 0) -> Memo:
    """An empty memo for a chain of at most `states` states. It grows with the number that the search has `filled`."""
    supports, group_of = _groups(layout, tabulation, states)
    most = min(_FIRST_ENTRIES << 2 * filled, _MOST_ENTRIES)
    room = [min(_arrangements(layout, support), most - 1) + 1 for support in supports]
    entry_start = np.cumsum([0, *(1 << (2 * count - 1).bit_length() for count in room)], dtype=np.int64)
    return Memo(
        masks=np.array([_mask(layout, support) for support in supports], dtype=np.int64),
        node_group=np.array([group_of.get(channel, 0) for channel, _ in tabulation.nodes], dtype=np.int64),
        entry_start=entry_start,
        entries=np.full((entry_start[-1], 3), -1, dtype=np.int64),
        room=np.array(room, dtype=np.int64),
        step_change=np.zeros(1024 * layout.packing.words, dtype=np.int64),
        step_label=np.zeros(1024, dtype=np.int32),
        steps_kept=np.zeros(1, dtype=np.int64),
    )


def _groups(layout: Layout, tabulation: Tabulation, states: int) -> tuple[list[Support], dict[Channel, int]]:
    """What each group reads, and each channel's group. There are none if a channel reads nearly all of the state."""
    if layout.packing.words > 1 or states < _LEAST_STATES_PER_ENTRY << _BITS_TO_MERGE_UP_TO:
        return [], {}
    reads = {channel: _support(layout, channel) for channel in tabulation.system.channels}
    bits = cache(lambda support: _mask(layout, support).bit_count())
    supports: list[Support] = []
    group_of = {}
    for support in sorted(dict.fromkeys(reads.values()), key=bits, reverse=True):
        if _LEAST_STATES_PER_ENTRY * _arrangements(layout, support) > states:
            return [], {}
        growth = [(bits(known | support) - bits(known), group) for group, known in enumerate(supports)]
        fits = [(more, g) for more, g in growth if not more or more + bits(supports[g]) <= _BITS_TO_MERGE_UP_TO]
        group = group_of[support] = min(fits)[1] if fits else len(supports)
        supports[group : group + 1] = [support | supports[group] if fits else support]
        if len(supports) > _MOST_GROUPS:
            return [], {}
    return supports, {channel: group_of[support] for channel, support in reads.items()}


def _support(layout: Layout, channel: Channel) -> Support:
    """The components that take part in a channel, or that its rates count."""
    system, members = layout.system, channel.components()
    rows = (row for number in members for row in system.components[number].automaton.offers[channel.action].values())
    forms = forms_in({activity.rate for row in rows for activity in row})
    return frozenset({*members, *(counted for form in forms for counted in system.counted_in(form))})


def _mask(layout: Layout, support: Support) -> int:
    packing, bits = layout.packing, 0
    for number in support:
        for field in range(packing.field_start[number], packing.field_start[number + 1]):
            bits |= int(packing.field_mask[field]) << int(packing.field_shift[field])
    return bits


def _arrangements(layout: Layout, support: Support) -> int:
    parts = (layout.system.components[number] for number in support)
    return math.prod(arrangements(part.copies, len(part.automaton.states)) for part in parts)
