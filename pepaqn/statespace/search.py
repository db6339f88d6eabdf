"""Breadth-first search over packed states. The kernel stops whenever an array is full, and resumes in place."""

from typing import NamedTuple

from pepaqn.arrays import Floats, Ints
from pepaqn.runtime.jit import inner_kernel, kernel_with
from pepaqn.statespace.packing import Packing, sort_copies, unpack
from pepaqn.statespace.successors import Successors, list_outcomes
from pepaqn.statespace.transition_cache import Memo
from pepaqn.system.rates.kernel import Work, find_enabled, rate_channel
from pepaqn.system.rates.tables import IMMEDIATE, Tables

PAUSED = 0
STATES_FULL, TRANSITIONS_FULL, LABELS_FULL, STEPS_FULL, MEMO_FULL = range(-9, -4)  # apart from the rate rule's faults
EXPANDED, FOUND, LABELLED = range(3)  # the entries of `Store.progress`

_MIXER = 0x2545F4914F6CDD1D


class Store(NamedTuple):
    """A *label* is a distinct action, mark, kind of rate and rate. An index holds a number plus 1, or 0 if empty."""

    direct: bool  # whether a state's one word is its place in `state_index`, which otherwise is a hash table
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
    key: Ints


@inner_kernel
def _mixed(value: int) -> int:
    value *= _MIXER
    value = (value ^ (value >> 32)) * _MIXER
    return value ^ (value >> 29)


@inner_kernel
def _state_place(store: Store, words: Ints, offset: int) -> int:
    """Where in the index this state is, or belongs."""
    if store.direct:
        return words[offset]
    width, mask = len(store.key), len(store.state_index) - 1
    place = _mixed(words[offset])
    for word in range(1, width):
        place = _mixed(place ^ words[offset + word])
    place &= mask
    while store.state_index[place]:
        known, word = (int(store.state_index[place]) - 1) * width, 0
        while word < width and store.states[known + word] == words[offset + word]:
            word += 1
        if word == width:
            break
        place = (place + 1) & mask
    return place


@inner_kernel
def _label_place(store: Store, label: int) -> int:
    bits, kind, mask = store.label_bits[label], store.label_kind[label], len(store.label_index) - 1
    place = _mixed(bits + kind) & mask
    while store.label_index[place]:
        known = store.label_index[place] - 1
        if store.label_bits[known] == bits and store.label_kind[known] == kind:
            break
        place = (place + 1) & mask
    return place


@kernel_with(_nrt=False)
def index_states(store: Store, first: int, end: int) -> None:
    for state in range(first, end):
        store.state_index[_state_place(store, store.states, state * len(store.key))] = state + 1


@kernel_with(_nrt=False)
def index_labels(store: Store, first: int, end: int) -> None:
    for label in range(first, end):
        store.label_index[_label_place(store, label)] = label + 1


@kernel_with(_nrt=False, seconds_to_compile=3.0)
def expand(tables: Tables, work: Work, packing: Packing, out: Successors, memo: Memo, store: Store, budget: int) -> int:
    """Find the transitions of the next states, for about `budget` components and transitions.

    Returns why it stopped: PAUSED, a full array, or a fault of the state that it was expanding.
    """
    remembering, groups = len(memo.masks) > 0, max(1, len(memo.masks))
    # An immediate step pre-empts the timed steps of other groups too, so a first round over the groups looks for one.
    scouting = groups if tables.has_immediates and groups > 1 else 0
    while store.progress[EXPANDED] < store.progress[FOUND] and budget > 0:
        state = store.progress[EXPANDED]
        end, vanishing, roots = store.row_start[state], False, -1
        for turn in range(-scouting, groups):
            group = turn if turn >= 0 else turn + groups
            entry = _entry_place(memo, group, store.states[state]) if remembering else 0
            if remembering and memo.entries[entry, 0] >= 0:
                first, last = memo.entries[entry, 1], memo.entries[entry, 2]
            else:
                if roots < 0:
                    roots = find_enabled(tables, work, unpack(packing, store.states, state, work.slots, work.counts))
                first = memo.steps_kept[0]
                last = _list_steps(tables, work, packing, out, memo, store, roots, group)
                if last < 0:
                    return last
                if remembering:
                    memo.entries[entry, 0] = store.states[state] & memo.masks[group]
                    memo.entries[entry, 1] = first
                    memo.entries[entry, 2] = memo.steps_kept[0] = last
                    memo.room[group] -= 1
                    if memo.room[group] == 0:
                        return MEMO_FULL
            if scouting:
                immediate = last > first and store.label_kind[memo.step_label[first]] & IMMEDIATE != 0
                vanishing = vanishing or immediate
                if turn < 0 or vanishing != immediate:
                    continue
            if end + last - first > len(store.target):
                return TRANSITIONS_FULL
            for step in range(first, last):
                target = _number_target(packing, memo, store, state, step)
                if target < 0:
                    return STATES_FULL
                store.target[end] = target
                store.label[end] = memo.step_label[step]
                end += 1
        store.row_start[state + 1] = end
        store.progress[EXPANDED] = state + 1
        budget -= 1 + len(packing.copies) + (end - store.row_start[state]) * packing.words
    return PAUSED


@inner_kernel
def _entry_place(memo: Memo, group: int, word: int) -> int:
    bits, first = word & memo.masks[group], memo.entry_start[group]
    mask = memo.entry_start[group + 1] - first - 1
    place = _mixed(bits) & mask
    while memo.entries[first + place, 0] != bits and memo.entries[first + place, 0] >= 0:
        place = (place + 1) & mask
    return first + place


@inner_kernel
def _list_steps(
    tables: Tables, work: Work, packing: Packing, out: Successors, memo: Memo, store: Store, roots: int, group: int
) -> int:
    """Write a state's steps in one group after those that are kept. Returns their end, or a negative code.

    `roots` is what `find_enabled` returned for the state. The steps are all timed or all immediate.
    """
    end, words, immediate = memo.steps_kept[0], packing.words, 0
    for root in range(roots):
        node = work.roots[root]
        if memo.node_group[node] != group:
            continue
        length = rate_channel(tables, work, node)
        if length > 0 and work.mode[node] & IMMEDIATE != immediate:
            if immediate:
                continue
            end, immediate = memo.steps_kept[0], IMMEDIATE
        outcomes = list_outcomes(tables, work, packing, out, length) if length > 0 else length
        if outcomes < 0:
            return outcomes
        if end + outcomes > len(memo.step_label):
            return STEPS_FULL
        for outcome in range(outcomes):
            if out.rate[outcome] == 0:
                continue
            kind = 4 * tables.node_label[node] + immediate + out.marked[outcome]
            label = _number_label(store, out.rate[outcome], kind)
            if label < 0:
                return LABELS_FULL
            memo.step_label[end] = label
            for word in range(words):
                memo.step_change[end * words + word] = out.change[outcome * words + word]
            end += 1
    return end if roots >= 0 else roots


@inner_kernel
def _number_target(packing: Packing, memo: Memo, store: Store, state: int, step: int) -> int:
    words = packing.words
    if store.direct and not len(packing.sorted_fields):
        place = store.key[0] = store.states[state] + memo.step_change[step]
    else:
        for word in range(words):
            store.key[word] = store.states[state * words + word] + memo.step_change[step * words + word]
        sort_copies(packing, store.key)
        place = _state_place(store, store.key, 0)
    if store.state_index[place] == 0:
        found = store.progress[FOUND]
        if found + 1 == len(store.row_start):
            return -1
        for word in range(words):
            store.states[found * words + word] = store.key[word]
        store.state_index[place] = store.progress[FOUND] = found + 1
    return int(store.state_index[place]) - 1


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
