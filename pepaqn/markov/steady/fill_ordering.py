"""Orders in which to eliminate states so that little fills in."""

from dataclasses import dataclass

import numpy as np

from pepaqn.arrays import Bools, Ints
from pepaqn.markov.generator import Generator, row_starts
from pepaqn.runtime.jit import kernel, run

_SAMPLED_ROWS = 64
_LEAF = 64
_DISSECTION_SLICE = 1 << 21


@dataclass(frozen=True, eq=False)
class Ordering:
    """State i is eliminated at step `position[i]`. The steps `cuts[b]:cuts[b + 1]` are taken as one block."""

    position: Ints
    cuts: Ints


def level_width(generator: Generator) -> int:
    """An estimate of the widest level of a chain in breadth-first order: how far ahead its transitions lead."""
    start, width = generator.row_start, 1
    for state in range(1, generator.size, 1 + generator.size // _SAMPLED_ROWS):
        width = max(width, int(generator.target[start[state] : start[state + 1]].max(initial=0)) - state)
    return width


def banded(size: int, width: int) -> Ordering:
    """The last state first, which suits breadth-first order with narrow levels."""
    block = _LEAF * min(max(width // (2 * _LEAF), 1), 4)
    return Ordering(np.arange(size - 1, -1, -1, dtype=np.int32), np.append(np.arange(0, size, block), size))


def dissected(size: int, source: Ints, target: Ints) -> Ordering:
    """Nested dissection: a level of a breadth-first search parts the states, and is eliminated after both parts."""
    ends = np.concatenate([source, target])
    degree = np.bincount(ends, minlength=size)
    neighbour = np.concatenate([target, source])[np.argsort(ends, kind="stable")]
    is_hub = degree > 10 * np.sqrt(size) + 4 * degree.mean()  # hubs would make every search shallow
    order = np.argsort(is_hub, kind="stable").astype(np.int32)
    ordinary = size - int(is_hub.sum())
    is_cut = np.zeros(size + 1, np.bool_)
    is_cut[[0, ordinary, size]] = True
    pending = np.zeros((size // _LEAF + 2, 2), np.int64)
    pending[0, 1], count = ordinary, int(ordinary > _LEAF)
    arguments = row_starts(degree), neighbour, order, is_cut, np.zeros((2, size), np.int32), pending
    while count:
        count = run(_dissect, *arguments, count, steps=4 * len(ends) * np.log2(1 + size / _LEAF))
    position = np.empty(size, np.int32)
    position[order] = np.arange(size)
    return Ordering(position, np.flatnonzero(is_cut))


@kernel
def _dissect(start: Ints, neighbour: Ints, order: Ints, is_cut: Bools, work: Ints, pending: Ints, count: int) -> int:
    """Split some of the `count` ranges of `order` that are pending, and return how many then are."""
    level, queue = work[0], work[1]
    handled = 0
    while count > 0 and handled < _DISSECTION_SLICE:
        count -= 1
        low, high = pending[count, 0], pending[count, 1]
        handled += high - low
        for _ in range(2):  # the second search starts from the far end of the first
            _search_levels(start, neighbour, order, level, queue, low, high)
        best, first, last, begin = np.inf, low, low, low
        for end in range(low + 1, high):
            if level[order[end]] != level[order[begin]]:
                if begin > low and (end - begin) / ((begin - low) * (high - end)) < best:
                    best, first, last = (end - begin) / ((begin - low) * (high - end)), begin, end
                begin = end
        if first == last:
            continue
        separator = high - (last - first)
        for k in range(first, high):
            order[k] = queue[k + last - first] if k < separator else queue[k - separator + first]
        is_cut[first] = is_cut[separator] = True
        for begin, end in ((low, first), (first, separator)):
            if end - begin > _LEAF:
                pending[count, 0], pending[count, 1] = begin, end
                count += 1
    return count


@kernel
def _search_levels(start: Ints, neighbour: Ints, order: Ints, level: Ints, queue: Ints, low: int, high: int) -> None:
    """Put `order[low:high]` in breadth-first order from its last state, one connected part after another."""
    for k in range(low, high):
        level[order[k]] = -1
    tail, seed = low, high - 1
    for head in range(low, high):
        if head == tail:
            while level[order[seed]] >= 0:
                seed -= 1
            queue[tail] = order[seed]
            level[order[seed]] = head
            tail += 1
        state = queue[head]
        for k in range(start[state], start[state + 1]):
            if level[neighbour[k]] < 0:
                level[neighbour[k]] = level[state] + 1
                queue[tail] = neighbour[k]
                tail += 1
    for k in range(low, high):
        order[k] = queue[k]
