"""The ways in which one channel can fire in one state, as rates and changes to the packed words."""

import math
from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.runtime.jit import inner_kernel, kernel_with
from pepaqn.statespace.packing import Packing
from pepaqn.system.rates.kernel import Work, activity_rate
from pepaqn.system.rates.tables import ALL_COPIES, ALL_PARTS, ONE_COPY, Tables

TOO_MANY_OUTCOMES = -4


class Successors(NamedTuple):
    """A stack on which each node's outcomes replace those of its parts."""

    rate: Floats
    marked: Ints
    change: Ints  # a row of words for each outcome
    undecided: Ints  # for copies that move together: how many have yet to choose an activity
    node_begin: Ints
    node_size: Ints


def new_outcomes(tables: Tables, packing: Packing, capacity: int) -> Successors:
    sizes = (capacity, capacity * packing.words, capacity, len(tables.node_kind), len(tables.node_kind))
    return Successors(np.zeros(capacity), *(np.zeros(size, dtype=np.int64) for size in sizes))


@inner_kernel
def list_outcomes(tables: Tables, work: Work, packing: Packing, out: Successors, length: int) -> int:
    """Fill `out` for the channel that `rate_channel` has just rated, and return the number of outcomes."""
    top = 0
    for place in range(length - 1, -1, -1):
        node = work.order[place]
        kind = tables.node_kind[node]
        begin = top if kind <= ALL_COPIES else out.node_begin[work.first[node]]
        if kind == ONE_COPY:
            top = _one_copy_moves(tables, work, packing, out, node, top)
        elif kind == ALL_PARTS:
            top = _all_parts_move(work, packing, out, node, begin, top)
        elif kind == ALL_COPIES:
            top = _all_copies_move(tables, work, packing, out, node, top)
        if top < 0:
            return TOO_MANY_OUTCOMES
        out.node_begin[node] = begin
        out.node_size[node] = top - begin
    return top


@inner_kernel
def _start(packing: Packing, out: Successors, outcome: int, rate: float, marked: int) -> None:
    out.rate[outcome] = rate
    out.marked[outcome] = marked
    for word in range(packing.words):
        out.change[outcome * packing.words + word] = 0


@inner_kernel
def _copy(packing: Packing, out: Successors, source: int, outcome: int) -> None:
    out.rate[outcome] = out.rate[source]
    out.marked[outcome] = out.marked[source]
    for word in range(packing.words):
        out.change[outcome * packing.words + word] = out.change[source * packing.words + word]


@inner_kernel
def _move(packing: Packing, out: Successors, outcome: int, source: int, target: int, copies: int) -> None:
    out.change[outcome * packing.words + packing.slot_word[source]] -= copies * packing.slot_unit[source]
    out.change[outcome * packing.words + packing.slot_word[target]] += copies * packing.slot_unit[target]


@inner_kernel
def _one_copy_moves(tables: Tables, work: Work, packing: Packing, out: Successors, node: int, top: int) -> int:
    entry = work.first[node]
    while entry >= 0:
        offer, position = work.entry_offer[entry], work.entry_position[entry]
        for activity in range(tables.activity_start[offer], tables.activity_start[offer + 1]):
            if top == len(out.rate):
                return -1
            rate = activity_rate(tables, work, activity) * work.counts[position]
            _start(packing, out, top, rate, tables.node_marked[node])
            _move(packing, out, top, work.slots[position], tables.activity_target[activity], 1)
            top += 1
        entry = work.entry_next[entry]
    return top


@inner_kernel
def _all_parts_move(work: Work, packing: Packing, out: Successors, node: int, begin: int, top: int) -> int:
    combinations, part = 1, work.first[node]
    while part >= 0:
        combinations *= out.node_size[part]
        if top + combinations > len(out.rate):
            return -1
        part = work.sibling[part]
    for combination in range(combinations):
        outcome, digits, part = top + combination, combination, work.first[node]
        _start(packing, out, outcome, work.rate[node], 0)
        while part >= 0:
            chosen = out.node_begin[part]
            if out.node_size[part] > 1:
                chosen += digits % out.node_size[part]
                digits //= out.node_size[part]
                out.rate[outcome] *= out.rate[chosen] / work.rate[part]
            out.marked[outcome] |= out.marked[chosen]
            for word in range(packing.words):
                out.change[outcome * packing.words + word] += out.change[chosen * packing.words + word]
            part = work.sibling[part]
    for combination in range(combinations):
        _copy(packing, out, top + combination, begin + combination)
    return begin + combinations


@inner_kernel
def _all_copies_move(tables: Tables, work: Work, packing: Packing, out: Successors, node: int, begin: int) -> int:
    """The copies in each state spread over its activities multinomially, drawn here as a series of binomials."""
    if begin == len(out.rate):
        return -1
    _start(packing, out, begin, work.rate[node], tables.node_marked[node])
    top, entry = begin + 1, work.first[node]
    while entry >= 0:
        offer, position = work.entry_offer[entry], work.entry_position[entry]
        for outcome in range(begin, top):
            out.undecided[outcome] = int(work.counts[position])
        for activity in range(tables.activity_start[offer], tables.activity_start[offer + 1]):
            rate, later = activity_rate(tables, work, activity), 0.0
            for other in range(activity + 1, tables.activity_start[offer + 1]):
                later += activity_rate(tables, work, other)
            if rate == 0:
                continue
            source, target = work.slots[position], tables.activity_target[activity]
            for outcome in range(begin, top):
                copies = out.undecided[outcome]
                if later == 0:
                    _move(packing, out, outcome, source, target, copies)
                    continue
                if top + copies > len(out.rate):
                    return -1
                for movers in range(1, copies + 1):
                    _copy(packing, out, outcome, top)
                    _move(packing, out, top, source, target, movers)
                    out.rate[top] *= _binomial(copies, movers, rate, later)
                    out.undecided[top] = copies - movers
                    top += 1
                out.rate[outcome] *= _binomial(copies, 0, rate, later)
        entry = work.entry_next[entry]
    return top


@kernel_with(_nrt=False)
def _binomial(trials: int, hits: int, hit_weight: float, miss_weight: float) -> float:
    total = hit_weight + miss_weight
    ways = math.lgamma(trials + 1.0) - math.lgamma(hits + 1.0) - math.lgamma(trials - hits + 1.0)
    return math.exp(ways + hits * math.log(hit_weight / total) + (trials - hits) * math.log(miss_weight / total))
