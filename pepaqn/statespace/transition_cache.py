"""Remember the steps of each group of channels by its key, so that most states never reach the rate rule."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Ints
from pepaqn.runtime.jit import inner_kernel
from pepaqn.statespace.channel_groups import Key, group_channels, in_order
from pepaqn.statespace.packing import Layout
from pepaqn.system.rates.tables import Tabulation

_LEAST_STATES, _MOST_COMPONENTS = 1 << 14, 64


class Keys(NamedTuple):
    """Unless keys are `lasting`, there is one group with one entry, which serves one state."""

    lasting: bool
    node_rank: Ints  # a state's transitions are in this order of their channels
    node_group: Ints
    entry_start: Ints  # by group, with the total at the end, like `term_start`
    term_start: Ints
    terms: Ints  # a field's word, shift and mask, and where `addends` has what its values add to the key
    addends: Ints


class Memo(NamedTuple):
    keys: Keys
    entries: Ints  # for each key of each group: its first step plus 1, or 0 if it is new, and the end of its steps
    step_change: Ints  # a row of words for each step
    step_label: Ints
    steps_kept: Ints


def find_keys(layout: Layout, tabulation: Tabulation, states: int) -> Keys:
    """The keys for a chain of at most `states` states. The order of its transitions does not depend on its rates."""
    is_worthwhile = states >= _LEAST_STATES and len(layout.roles) <= _MOST_COMPONENTS
    channels = in_order(tabulation.system) if is_worthwhile else []
    found = group_channels(layout, channels, states)
    groups = found or [(len(channels) + 1, Key(layout.system, {}))]
    rank = {channel: number for number, channel in enumerate(channels)}
    node_rank = np.array([rank.get(channel, 0) for channel, _ in tabulation.nodes], np.int64)
    node_group = np.cumsum([length for length, _ in groups]).searchsorted(node_rank, side="right")
    by_group = [_addends(layout, key) for _, key in groups]
    fields = np.array([field for tables in by_group for field in tables], np.int64)
    tables = [table for tables in by_group for table in tables.values()]
    packing, starts = layout.packing, np.cumsum([0, *map(len, tables)])[:-1]
    return Keys(
        lasting=bool(found),
        node_rank=node_rank,
        node_group=node_group,
        entry_start=np.array([0, *accumulate(key.size for _, key in groups)], np.int64),
        term_start=np.array([0, *accumulate(map(len, by_group))], np.int64),
        terms=np.stack(
            [packing.field_word[fields], packing.field_shift[fields], packing.field_mask[fields], starts], 1
        ),
        addends=np.concatenate([np.zeros(0, np.int64), *tables]),
    )


def _addends(layout: Layout, key: Key) -> dict[int, Ints]:
    """What each value of a field adds to the key. The copies that no field counts are in the first local state."""
    tables = {}
    for part, weights in key.weights().items():
        first, copies = int(layout.packing.field_start[part]), layout.system.components[part].copies
        if copies == 1:
            tables[first] = weights
        elif len(differing := np.flatnonzero(weights != weights[0]).tolist()):
            tables |= {first + state - 1: (weights[state] - weights[0]) * np.arange(copies + 1) for state in differing}
            tables[first + differing[0] - 1] += copies * weights[0]
    return tables


def new_memo(keys: Keys, words: int) -> Memo:
    return Memo(
        keys=keys,
        entries=np.zeros((keys.entry_start[-1], 2), np.int64),
        step_change=np.zeros(1024 * words, np.int64),
        step_label=np.zeros(1024, np.int32),
        steps_kept=np.zeros(1, np.int64),
    )


@inner_kernel
def entry_of(keys: Keys, group: int, states: Ints, offset: int) -> int:
    """The place in a memo's entries for the state whose words begin at `offset`."""
    entry = keys.entry_start[group]
    for term in range(np.uint64(keys.term_start[group]), np.uint64(keys.term_start[group + 1])):
        value = (states[np.uint64(offset + keys.terms[term, 0])] >> keys.terms[term, 1]) & keys.terms[term, 2]
        entry += keys.addends[np.uint64(keys.terms[term, 3] + value)]
    return entry
