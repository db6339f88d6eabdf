"""The rate rule of `rule.py`, compiled: the apparent rates in one state, for exploration, simulation and fluids.

The caller lists the occupied slots in a `Work`, and calls `find_enabled`. For each root in `work.roots` it then
calls `rate_channel`, and reads the enabled part of that channel from the `Work`. The cost follows what the
occupied slots offer, not the size of the system. Counts are floats, so they need not be whole.
"""

from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.runtime.jit import inner_kernel, kernel_with
from pepaqn.system.rates.program import execute
from pepaqn.system.rates.tables import ACTIVE, ALL_COPIES, ALL_PARTS, IMMEDIATE, ONE_PART, PASSIVE, Tables, Tabulation

BAD_RATE, MIXED_RATES, STAYS_PASSIVE = -1, -2, -3


class Work(NamedTuple):
    slots: Ints  # input: the occupied slots
    counts: Floats  # input: the copies in each of them
    registers: Floats
    roots: Ints  # the roots of the channels that can fire
    order: Ints  # the enabled nodes of one channel, depth first, parents before their parts
    rate: Floats  # by node: the apparent rate
    mode: Ints  # by node: the sum of the kinds of rate that it offers
    first: Ints  # by node: its first enabled part or, for a component, its first entry; -1 ends these lists
    sibling: Ints  # by node: the next enabled part of its parent
    entry_offer: Ints  # an entry is an offer of an occupied slot, with a positive rate
    entry_position: Ints  # its slot's place in `slots`
    entry_rate: Floats  # the offer's rate for one copy
    entry_next: Ints
    able: Ints  # by node: how many parts or copies can move
    stamp: Ints  # by node: the `clock` at which the fields above were last reset
    clock: Ints
    pending: Ints
    culprit: Ints  # after a fault: the activity with a BAD_RATE, or else the node


def new_work(tabulation: Tabulation) -> Work:
    """Empty work arrays for one system. Each thread needs its own."""
    tables = tabulation.tables
    slots, nodes, offers = len(tables.offer_start), len(tables.node_kind) + 1, len(tables.offer_node) + 1
    by_node = ("roots", "order", "mode", "first", "sibling", "able", "stamp", "pending")
    sizes = dict.fromkeys(by_node, nodes) | dict.fromkeys(("entry_offer", "entry_position", "entry_next"), offers)
    sizes |= {"slots": slots, "clock": 1, "culprit": 1}
    return Work(
        counts=np.zeros(slots),
        registers=tabulation.registers.copy(),
        rate=np.zeros(nodes),
        entry_rate=np.zeros(offers),
        **{name: np.zeros(size, dtype=np.int64) for name, size in sizes.items()},
    )


@inner_kernel
def activity_rate(tables: Tables, work: Work, activity: int) -> float:
    return tables.activity_factor[activity] * work.registers[tables.activity_register[activity]]


@inner_kernel
def find_enabled(tables: Tables, work: Work, occupied: int) -> int:
    """Rate the components' offers. Returns the number of `work.roots`, or BAD_RATE."""
    if tables.form_count:
        _evaluate_formulas(tables, work, occupied)
    work.clock[0] += 1
    entries = roots = 0
    for position in range(occupied):
        slot, count = work.slots[position], work.counts[position]
        for offer in range(tables.offer_start[slot], tables.offer_start[slot + 1]):
            rate = tables.offer_rate[offer]
            if rate < 0:
                rate = 0.0
                for activity in range(tables.activity_start[offer], tables.activity_start[offer + 1]):
                    if not 0 <= activity_rate(tables, work, activity) < np.inf:
                        work.culprit[0] = activity
                        return BAD_RATE
                    rate += activity_rate(tables, work, activity)
                if rate == 0:
                    continue
            node = tables.offer_node[offer]
            fresh = _touch(work, node)
            if tables.node_kind[node] == ALL_COPIES:
                enabled = fresh or work.entry_position[work.first[node]] != position
                if enabled:
                    work.able[node] += int(count)
                    enabled = work.able[node] == tables.node_quorum[node]
            else:
                work.rate[node] += rate * count
                enabled = fresh
            work.mode[node] |= tables.offer_mode[offer]
            work.entry_offer[entries] = offer
            work.entry_position[entries] = position
            work.entry_rate[entries] = rate
            work.entry_next[entries] = work.first[node]
            work.first[node] = entries
            entries += 1
            while enabled:
                parent = tables.node_parent[node]
                if parent < 0:
                    work.roots[roots] = node
                    roots += 1
                    break
                _touch(work, parent)
                work.sibling[node] = work.first[parent]
                work.first[parent] = node
                work.able[parent] += 1
                enabled = work.able[parent] == tables.node_quorum[parent]
                node = parent
    return roots


@inner_kernel
def _touch(work: Work, node: int) -> bool:
    if work.stamp[node] == work.clock[0]:
        return False
    work.stamp[node] = work.clock[0]
    work.rate[node] = 0.0
    work.mode[node] = 0
    work.able[node] = 0
    work.first[node] = -1
    return True


@inner_kernel
def _evaluate_formulas(tables: Tables, work: Work, occupied: int) -> None:
    for register in range(1, tables.form_count + 1):
        work.registers[register] = 0.0
    for position in range(occupied):
        slot = work.slots[position]
        for term in range(tables.term_start[slot], tables.term_start[slot + 1]):
            work.registers[tables.term_register[term]] += tables.term_coefficient[term] * work.counts[position]
    execute(tables.instructions, work.registers)


@inner_kernel
def rate_channel(tables: Tables, work: Work, root: int) -> int:
    """Fill in the apparent rates under one of `work.roots`. Returns the length of `work.order`, or a fault.

    The root's mode is then ACTIVE or IMMEDIATE. Timed offers that compete with immediate ones are left out.
    """
    length, dropped = _list_nodes(tables, work, root), False
    for place in range(length - 1, -1, -1):
        node = work.order[place]
        if work.mode[node] & (ACTIVE + IMMEDIATE) == ACTIVE + IMMEDIATE:
            _drop_timed(tables, work, node)
            dropped = True
        if tables.node_kind[node] == ALL_COPIES and not _slowest_copy(tables, work, node):
            work.culprit[0] = node
            return MIXED_RATES
        if place == 0:
            break
        parent = tables.node_parent[node]
        if tables.node_kind[parent] != ALL_PARTS:
            work.rate[parent] += work.rate[node]
            work.mode[parent] |= work.mode[node]
        elif work.mode[node] > PASSIVE:
            work.culprit[0] = node
            return MIXED_RATES
        else:
            _keep_slower(work, parent, work.rate[node], work.mode[node])
    if work.mode[root] >= PASSIVE:
        work.culprit[0] = root
        return STAYS_PASSIVE
    return _list_nodes(tables, work, root) if dropped else length


@inner_kernel
def _list_nodes(tables: Tables, work: Work, root: int) -> int:
    length, waiting = 0, 1
    work.pending[0] = root
    while waiting:
        waiting -= 1
        node = work.pending[waiting]
        work.order[length] = node
        length += 1
        part = work.first[node] if tables.node_kind[node] >= ONE_PART else -1
        while part >= 0:
            work.pending[waiting] = part
            waiting += 1
            part = work.sibling[part]
    return length


@kernel_with(_nrt=False)
def _drop_timed(tables: Tables, work: Work, node: int) -> None:
    """Unlink the active parts or entries of a node. A copy that must take part keeps them if it has no better."""
    kind, link, previous = tables.node_kind[node], work.first[node], -1
    links = work.sibling if kind == ONE_PART else work.entry_next
    work.rate[node] = 0.0
    work.mode[node] -= ACTIVE
    while link >= 0:
        if kind == ONE_PART:
            timed, rate = work.mode[link] == ACTIVE, work.rate[link]
        else:
            position = work.entry_position[link]
            timed = tables.offer_mode[work.entry_offer[link]] == ACTIVE
            rate = work.entry_rate[link] * work.counts[position]
            if kind == ALL_COPIES:
                # A slot's entries are neighbours, and its active offer comes first in the tables, so last here.
                timed = timed and previous >= 0 and work.entry_position[previous] == position
                timed = timed and tables.offer_mode[work.entry_offer[previous]] == IMMEDIATE
        if not timed:
            work.rate[node] += rate
            previous = link
        elif previous >= 0:
            links[previous] = links[link]
        else:
            work.first[node] = links[link]
        link = links[link]


@inner_kernel
def _keep_slower(work: Work, node: int, rate: float, mode: int) -> None:
    if work.mode[node] == 0 or mode < work.mode[node] or (mode == work.mode[node] and rate < work.rate[node]):
        work.rate[node] = rate
        work.mode[node] = mode


@inner_kernel
def _slowest_copy(tables: Tables, work: Work, node: int) -> bool:
    """Rate copies that move together. False if one of them offers the action both passively and otherwise."""
    work.mode[node] = 0
    entry, position = work.first[node], -1
    while entry >= 0:
        if work.entry_position[entry] == position:
            return False
        position = work.entry_position[entry]
        _keep_slower(work, node, work.entry_rate[entry], tables.offer_mode[work.entry_offer[entry]])
        entry = work.entry_next[entry]
    return True
