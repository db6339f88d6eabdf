"""Orders in which to eliminate states so that little fills in: a band, or nested dissection by level structures.

George and Liu, "An automatic nested dissection algorithm for irregular finite element problems".
"""

from dataclasses import dataclass

import numpy as np

from pepaqn.arrays import Ints
from pepaqn.markov.generator import Generator, row_starts
from pepaqn.runtime.jit import kernel, run
from pepaqn.runtime.threads import in_threads

_SAMPLED_ROWS = 64
_BAND_BLOCK = 64
_LEAF = 16
_DISSECTION_SLICE = 1 << 22


@dataclass(frozen=True, eq=False)
class Ordering:
    """State i is eliminated at step `position[i]`, and the steps `cuts[b]:cuts[b + 1]` are taken as one block.

    The blocks form a tree in postorder, in which those from `first[b]` up to b lie below b. Two blocks share
    transitions only if one lies below the other.
    """

    position: Ints
    cuts: Ints
    first: Ints


def level_width(generator: Generator) -> int:
    """An estimate of the widest level of a chain in breadth-first order: how far ahead its transitions lead."""
    start, width = generator.row_start, 1
    for state in range(1, generator.size, 1 + generator.size // _SAMPLED_ROWS):
        width = max(width, int(generator.target[start[state] : start[state + 1]].max(initial=0)) - state)
    return width


def banded(size: int, width: int) -> Ordering:
    """The last of `size` states first, which suits breadth-first order with levels of about `width` states."""
    block = _BAND_BLOCK * min(max(width // (2 * _BAND_BLOCK), 1), 4)
    cuts = np.append(np.arange(0, size, block), size)
    return Ordering(np.arange(size - 1, -1, -1, dtype=np.int32), cuts, np.zeros(len(cuts) - 1, np.int64))


def dissected(size: int, source: Ints, target: Ints) -> Ordering:
    """Nested dissection of the graph with these edges.

    A level of a breadth-first search parts the states, and is eliminated after both parts.
    """
    steps = 20 * len(source) * np.log2(1 + size / _LEAF)
    degree = np.bincount(source, minlength=size) + np.bincount(target, minlength=size)
    start, neighbour = row_starts(degree), np.empty(2 * len(source), np.uint32)
    run(_list_neighbours, source, target, start[:-1].copy(), neighbour, steps=steps)
    is_hub = degree > 10 * np.sqrt(size) + 4 * degree.mean()  # hubs would make every search shallow
    order = np.argsort(is_hub, kind="stable").astype(np.uint32)
    ordinary = size - int(is_hub.sum())
    lowest = np.full(size + 1, -1, np.int64)  # at the first step of each block, that of the first block below it
    lowest[[0, ordinary, size]] = 0
    shared = start, neighbour, order, lowest, np.zeros(size, np.int32), np.empty(size, np.uint32)

    def dissect(part: list[int], most: int = _DISSECTION_SLICE) -> list[list[int]]:
        """Split a range of `order`, and then its parts, for about `most` states. Return those that are left."""
        pending = np.empty(((part[1] - part[0]) // _LEAF + 2, 2), np.int64)
        pending[0] = part
        count = run(_dissect, *shared, pending, most, steps=steps)
        return pending[:count].tolist()

    parts = dissect([0, ordinary], 1) if ordinary > _LEAF else []
    while parts:  # the parts do not touch, so threads share nothing
        parts = [part for left in in_threads(dissect, parts) for part in left]
    position = np.empty(size, np.int32)
    position[order] = np.arange(size)
    cuts = np.flatnonzero(lowest >= 0)
    return Ordering(position, cuts, np.searchsorted(cuts, lowest[cuts[:-1]]))


@kernel
def _list_neighbours(source: Ints, target: Ints, free: Ints, neighbour: Ints) -> None:
    for k in range(len(source)):
        i, j = source[k], target[k]
        neighbour[free[i]], neighbour[free[j]] = j, i
        free[i] += 1
        free[j] += 1


@kernel
def _dissect(
    start: Ints, neighbour: Ints, order: Ints, lowest: Ints, level: Ints, queue: Ints, pending: Ints, most: int
) -> int:
    """Split the range `pending[0]` of `order`, and its parts in turn. Return how many ranges are then pending."""
    count = 1
    while count > 0 and most > 0:
        count -= 1
        low, high = pending[count, 0], pending[count, 1]
        most -= high - low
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
        lowest[first], lowest[separator] = first, low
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
        for k in range(np.uint64(start[state]), np.uint64(start[state + 1])):
            if level[neighbour[k]] < 0:
                level[neighbour[k]] = level[state] + 1
                queue[tail] = neighbour[k]
                tail += 1
    for k in range(low, high):
        order[k] = queue[k]
