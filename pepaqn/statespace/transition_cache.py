"""Remember steps by the few bits of the state on which they depend.

Channels are put in groups, each of which reads only some components. A state that agrees on those with one seen
before has the same steps in that group, so most states of a large chain never reach the rate rule.
"""

from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Ints
from pepaqn.statespace.packing import Layout
from pepaqn.system.rates.channels import Channel
from pepaqn.system.rates.formula import forms_in
from pepaqn.system.rates.tables import Tabulation

_BITS_TO_MERGE_UP_TO = 12  # so that a group's entries stay in the processor's cache
_MOST_BITS = 18
_MOST_GROUPS = 32
_LEAST_STATES_PER_ENTRY = 4


class Memo(NamedTuple):
    """With no `masks`, there is one group and nothing is remembered. Group g hashes into its own part of `entries`."""

    masks: Ints
    node_group: Ints
    entry_start: Ints  # by group
    entries: Ints  # rows of (the state's bits under the mask, or -1 if empty, its first step, the end of its steps)
    step_change: Ints  # a row of words for each step
    step_label: Ints
    steps_kept: Ints


def new_memo(layout: Layout, tabulation: Tabulation, states: int) -> Memo:
    """`states` bounds the size of the chain."""
    masks, group_of = _groups(layout, tabulation, states)
    entry_start = np.cumsum([0, *(2 << mask.bit_count() for mask in masks)], dtype=np.int64)
    return Memo(
        masks=np.array(masks, dtype=np.int64),
        node_group=np.array([group_of.get(channel, 0) for channel, _ in tabulation.nodes], dtype=np.int64),
        entry_start=entry_start,
        entries=np.full((entry_start[-1], 3), -1, dtype=np.int64),
        step_change=np.zeros(1024 * layout.packing.words, dtype=np.int64),
        step_label=np.zeros(1024, dtype=np.int32),
        steps_kept=np.zeros(1, dtype=np.int64),
    )


def _groups(layout: Layout, tabulation: Tabulation, states: int) -> tuple[list[int], dict[Channel, int]]:
    if layout.packing.words > 1 or states < _LEAST_STATES_PER_ENTRY << _BITS_TO_MERGE_UP_TO:
        return [], {}
    supports = {channel: _support(layout, channel) for channel in tabulation.system.channels}
    masks: list[int] = []
    group_of_support = {}
    for support in sorted(dict.fromkeys(supports.values()), key=lambda bits: -bits.bit_count()):
        growth = [((mask | support).bit_count() - mask.bit_count(), group) for group, mask in enumerate(masks)]
        fits = [(more, g) for more, g in growth if not more or more + masks[g].bit_count() <= _BITS_TO_MERGE_UP_TO]
        group = group_of_support[support] = min(fits)[1] if fits else len(masks)
        masks[group : group + 1] = [support | masks[group] if fits else support]
        if len(masks) > _MOST_GROUPS or support.bit_count() > _MOST_BITS:
            return [], {}
    if sum(_LEAST_STATES_PER_ENTRY << mask.bit_count() for mask in masks) > states:
        return [], {}
    return masks, {channel: group_of_support[support] for channel, support in supports.items()}


def _support(layout: Layout, channel: Channel) -> int:
    """The bits of the components that take part in a channel, or that its rates count."""
    system, packing = layout.system, layout.packing
    members = channel.components()
    rows = (row for number in members for row in system.components[number].automaton.offers[channel.action].values())
    forms = forms_in({activity.rate for row in rows for activity in row})
    bits = 0
    for number in {*members, *(counted for form in forms for counted in system.counted_in(form))}:
        for field in range(packing.field_start[number], packing.field_start[number + 1]):
            bits |= int(packing.field_mask[field]) << int(packing.field_shift[field])
    return bits
