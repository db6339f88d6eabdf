"""Breadth-first search over packed states. The kernel stops whenever an array is full, and resumes in place."""

from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.runtime.hashing import mixed
from pepaqn.runtime.jit import inner_kernel, kernel_with
from pepaqn.runtime.references import by_reference
from pepaqn.statespace.packing import Packing, sort_copies, unpack
from pepaqn.statespace.successors import Successors, list_outcomes
from pepaqn.statespace.transition_cache import Memo, entry_of
from pepaqn.system.rates.kernel import Work, find_enabled, rate_channel
from pepaqn.system.rates.tables import IMMEDIATE, Tables

PAUSED = 0
STATES_FULL, TRANSITIONS_FULL, LABELS_FULL, STEPS_FULL, BATCH_FULL = range(-9, -4)  # apart from the rate rule's faults
EXPANDED, FOUND, LABELLED = range(3)  # the entries of `Store.progress`

_NOT_REMEMBERED = -10
_BATCH = 200  # transitions


class Store(NamedTuple):
    """A *label* is a distinct action, mark, kind of rate and rate. An index holds a number plus 1, or 0 if empty."""

    direct: bool  # whether a state's one word is its place in `state_index`, which otherwise is a hash table
    width: int  # the words of a state
    states: Ints  # a row of words for each state
    state_index: Ints
    row_start: Ints
    target: Ints
    label: Ints
    label_rate: Floats
    label_bits: Ints  # `label_rate` viewed as integers
    label_kind: Ints  # 4 × the action's number, plus IMMEDIATE if it is, plus the mark
    label_index: Ints
    progress: Ints
    waiting: Ints  # a row of words for each target in a batch of transitions
    unknown: Ints  # the places in the batch whose targets must be looked for


@inner_kernel
def _hashed(store: Store, words: Ints, offset: int) -> int:
    place = mixed(words[offset])
    for word in range(1, store.width):
        place = mixed(place ^ words[offset + word])
    return place & (len(store.state_index) - 1)


@inner_kernel
def _differs(store: Store, state: int, words: Ints, offset: int) -> bool:
    known = state * store.width
    differs = store.states[known] != words[offset]
    for word in range(1, store.width):
        differs |= store.states[known + word] != words[offset + word]
    return differs


@inner_kernel
def _state_place(store: Store, words: Ints, offset: int) -> int:
    """Where in the index this state is, or belongs."""
    if store.direct:
        return words[offset]
    place = _hashed(store, words, offset)
    while store.state_index[place] and _differs(store, int(store.state_index[place]) - 1, words, offset):
        place = (place + 1) & (len(store.state_index) - 1)
    return place


@inner_kernel
def _label_place(store: Store, label: int) -> int:
    bits, kind, mask = store.label_bits[label], store.label_kind[label], len(store.label_index) - 1
    place = mixed(bits + kind) & mask
    while store.label_index[place]:
        known = store.label_index[place] - 1
        if store.label_bits[known] == bits and store.label_kind[known] == kind:
            break
        place = (place + 1) & mask
    return place


@kernel_with(_nrt=False)
def index_states(store: Store, first: int, end: int) -> None:
    store = by_reference(store)
    for state in range(first, end):
        store.state_index[_state_place(store, store.states, state * store.width)] = state + 1


@kernel_with(_nrt=False)
def index_labels(store: Store, first: int, end: int) -> None:
    store = by_reference(store)
    for label in range(first, end):
        store.label_index[_label_place(store, label)] = label + 1


@kernel_with(_nrt=False, seconds_to_compile=3.0)
def expand(tables: Tables, work: Work, packing: Packing, out: Successors, memo: Memo, store: Store, budget: int) -> int:
    """Find the transitions of the next states, for about `budget` components and transitions.

    Returns why it stopped: PAUSED, a full array, or a fault of the state that it was expanding.
    """
    tables, work, packing = by_reference(tables), by_reference(work), by_reference(packing)
    out, memo, store = by_reference(out), by_reference(memo), by_reference(store)
    status = PAUSED
    while status == PAUSED and store.progress[EXPANDED] < store.progress[FOUND] and budget > 0:
        state = store.progress[EXPANDED]
        first, found = store.row_start[state], store.progress[FOUND]
        while status == PAUSED and state < found and budget > 0 and store.row_start[state] - first < _BATCH:
            end = _list_row(packing, memo, store, state, first, tables.has_immediates)
            if end == _NOT_REMEMBERED:
                status = _remember(tables, work, packing, out, memo, store, state)
                continue
            if not memo.keys.lasting:
                memo.entries[0, 0] = memo.steps_kept[0] = 0
            if end < 0:
                status = end
                break
            budget -= 1 + len(packing.copies) + (end - store.row_start[state]) * store.width
            state += 1
            store.row_start[state] = end
        if not _number_targets(store, first, store.row_start[state] - first):
            return STATES_FULL
        store.progress[EXPANDED] = state
    return status


@inner_kernel
def _list_row(packing: Packing, memo: Memo, store: Store, state: int, batch: int, has_immediates: bool) -> int:
    """Label a state's transitions, and add their targets to those `waiting` since the transition `batch`.

    Returns the end of its row, or a negative code.
    """
    groups = len(memo.keys.entry_start) - 1
    # An immediate step pre-empts the timed steps of other groups too, so a first round over the groups looks for one.
    scouting = groups if has_immediates and groups > 1 else 0
    end, vanishing, width = store.row_start[state], False, store.width
    for turn in range(-scouting, groups):
        entry = entry_of(memo.keys, turn if turn >= 0 else turn + groups, store.states, state * width)
        first, last = memo.entries[entry, 0] - 1, memo.entries[entry, 1]
        if first < 0:
            return _NOT_REMEMBERED
        if scouting:
            immediate = last > first and store.label_kind[memo.step_label[first]] & IMMEDIATE != 0
            vanishing = vanishing or immediate
            if turn < 0 or vanishing != immediate:
                continue
        if end + last - first > len(store.target):
            return TRANSITIONS_FULL
        if end + last - first - batch > len(store.unknown):
            return BATCH_FULL
        while first < last:
            offset = (end - batch) * width
            store.waiting[np.uint64(offset)] = store.states[state * width] + memo.step_change[np.uint64(first * width)]
            for word in range(1, width):
                store.waiting[offset + word] = (
                    store.states[state * width + word] + memo.step_change[first * width + word]
                )
            sort_copies(packing, store.waiting, offset)
            store.label[np.uint64(end)] = memo.step_label[np.uint64(first)]
            first, end = first + 1, end + 1
    return end


@inner_kernel
def _sort_roots(work: Work, rank: Ints, roots: int) -> None:
    for last in range(1, roots):
        node, place = work.roots[last], last
        while place and rank[work.roots[place - 1]] > rank[node]:
            work.roots[place] = work.roots[place - 1]
            place -= 1
        work.roots[place] = node


@inner_kernel
def _remember(
    tables: Tables, work: Work, packing: Packing, out: Successors, memo: Memo, store: Store, state: int
) -> int:
    """Find a state's steps in each group whose key is new. Returns PAUSED, a full array or a fault.

    A group's steps are all timed or all immediate.
    """
    roots = find_enabled(tables, work, unpack(packing, store.states, state, work.slots, work.counts))
    if roots < 0:
        return roots
    _sort_roots(work, memo.keys.node_rank, roots)
    for group in range(len(memo.keys.entry_start) - 1):
        entry = entry_of(memo.keys, group, store.states, state * store.width)
        if memo.entries[entry, 0]:
            continue
        end, immediate = memo.steps_kept[0], 0
        for root in range(roots):
            node = work.roots[root]
            if memo.keys.node_group[node] != group:
                continue
            length = rate_channel(tables, work, node)
            if length > 0 and work.mode[node] & IMMEDIATE != immediate:
                if immediate:
                    continue
                end, immediate = memo.steps_kept[0], IMMEDIATE
            count = list_outcomes(tables, work, packing, out, length) if length > 0 else length
            end = _add_steps(out, memo, store, count, 4 * tables.node_label[node] + immediate, end)
            if end < 0:
                return end
        memo.entries[entry, 0] = memo.steps_kept[0] + 1
        memo.entries[entry, 1] = memo.steps_kept[0] = end
    return PAUSED


@inner_kernel
def _add_steps(out: Successors, memo: Memo, store: Store, count: int, kind: int, end: int) -> int:
    """Write `count` outcomes as steps from `end`. Returns their end, or a negative code, which `count` may be."""
    if count < 0 or end + count > len(memo.step_label):
        return count if count < 0 else STEPS_FULL
    for outcome in range(count):
        if out.rate[outcome] == 0:
            continue
        label = _number_label(store, out.rate[outcome], kind + out.marked[outcome])
        if label < 0:
            return LABELS_FULL
        memo.step_label[end] = label
        for word in range(store.width):
            memo.step_change[end * store.width + word] = out.change[outcome * store.width + word]
        end += 1
    return end


@inner_kernel
def _number_targets(store: Store, first: int, count: int) -> bool:
    """Give the transitions from `first` the numbers of their `waiting` targets. False if there is no room for one.

    The first two loops find most known states without a branch, so that their misses of the cache overlap.
    """
    width, unknown = store.width, count
    if not store.direct:
        unknown = 0
        for turn in range(count):
            store.target[first + turn] = store.state_index[_hashed(store, store.waiting, turn * width)]
        for turn in range(count):
            state = store.target[first + turn] = int(store.target[first + turn]) - 1
            store.unknown[np.uint64(unknown)] = turn
            unknown += (state < 0) | _differs(store, state if state > 0 else 0, store.waiting, turn * width)
    for place in range(unknown):
        turn = place if store.direct else store.unknown[place]
        entry = np.uint64(_state_place(store, store.waiting, turn * width))
        if store.state_index[entry] == 0:
            found = store.progress[FOUND]
            if found + 1 == len(store.row_start):
                return False
            for word in range(width):
                store.states[found * width + word] = store.waiting[turn * width + word]
            store.state_index[entry] = store.progress[FOUND] = found + 1
        store.target[np.uint64(first + turn)] = store.state_index[entry] - 1
    return True


@inner_kernel
def _number_label(store: Store, rate: float, kind: int) -> int:
    fresh = store.progress[LABELLED]
    store.label_rate[fresh] = rate
    store.label_kind[fresh] = kind
    place = _label_place(store, fresh)
    if store.label_index[place] == 0:
        if fresh + 1 == len(store.label_rate):
            return -1
        store.label_index[place] = store.progress[LABELLED] = fresh + 1
    return int(store.label_index[place]) - 1
