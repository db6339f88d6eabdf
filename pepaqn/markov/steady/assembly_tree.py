"""Symbolic elimination: the states that each block's dense front will hold, and what eliminating them will cost.

Liu, "The multifrontal method for sparse matrix solution: theory and practice".
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pepaqn.arrays import Bools, Floats, Ints
from pepaqn.markov.generator import row_starts
from pepaqn.markov.steady.fill_ordering import Ordering
from pepaqn.runtime.jit import ALWAYS_COMPILED, kernel, run
from pepaqn.runtime.machine import memory_bytes

# Nominal costs. They only choose between methods, and are fixed so that the choice is the same on every run.
SECONDS_PER_FLOP = 3e-11
SECONDS_PER_STATE = 3e-6  # in a large front
_SECONDS_PER_SMALL_FLOP = 1e-10
_SECONDS_PER_FRONT_ENTRY = 4e-9

SMALL_FRONT = 128
_BRANCH = 1 << 16  # states


@dataclass(frozen=True, eq=False)
class AssemblyTree:
    """The structure and nominal cost of an elimination, for any rates on the generator's `moves()`.

    States are named by their positions. Front f eliminates `cuts[f]:cuts[f + 1]`, which touch the later states
    `border[border_start[f]:border_start[f + 1]]`. It takes in the moves `move_start[f]:move_start[f + 1]` of
    `move`, which lead from `row` to `column`, and the updates of its children. Those from `first[f]` on lie below it.
    """

    position: Ints
    cuts: Ints
    first: Ints
    border_start: Ints
    border: Ints
    move_start: Ints
    move: Ints
    row: Ints
    column: Ints
    small: Bools  # whether a front and all below it are small, so that it stands for its whole subtree
    branches: list[list[int]]  # the fronts of subtrees that threads can share out, each in postorder
    trunk: list[int]  # the fronts above those
    seconds: float
    solve_seconds: float

    @cached_property
    def factor_starts(self) -> tuple[Ints, Ints]:
        """The number of entries in the factors of the fronts before each: in their first rows, and below those."""
        inner, outer = np.diff(self.cuts), np.diff(self.border_start)
        return row_starts(inner * (inner + outer)), row_starts(inner * outer)

    @property
    def compiled(self) -> bool:
        """Whether the elimination needs compiled code anyway, or is long enough to repay it."""
        return bool(self.branches) or self.seconds > 1

    def block_of(self, front: int) -> slice:
        return slice(self.cuts[front], self.cuts[front + 1])

    def border_of(self, front: int) -> Ints:
        return self.border[self.border_start[front] : self.border_start[front + 1]]

    def children_of(self, front: int) -> Iterator[int]:
        child = front - 1
        while child >= self.first[front]:
            yield child
            child = int(self.first[child]) - 1


def assembly_tree(ordering: Ordering, source: Ints, target: Ints, most_seconds: float) -> AssemblyTree | None:
    """The tree for moves from `source` to `target`, or None if eliminating would exceed the time or the memory."""
    cuts, first = ordering.cuts, ordering.first
    size, fronts = len(ordering.position), len(first)
    row, column = ordering.position[source], ordering.position[target]
    owner = np.repeat(np.arange(fronts, dtype=np.int32), np.diff(cuts))[np.minimum(row, column)]
    move = _stable_order(owner, fronts)
    row, column, move_start = row[move], column[move], row_starts(np.bincount(owner, minlength=fronts))
    structure = cuts, first, move_start, np.maximum(row, column), np.full(size, -1, np.int32)
    border_start, border, done = np.zeros(fronts + 1, np.int64), np.empty(0, np.int32), 0
    is_band = not first.any()
    steps = len(row) + size if is_band else ALWAYS_COMPILED
    while done < fronts:
        known, border = border[: border_start[done]], np.empty(2 * len(border) + 4 * size, np.int32)
        border[: len(known)] = known
        done = run(_find_borders, *structure, border_start, border, done, steps=steps)
        inner = np.diff(cuts[: done + 1]).astype(np.float64)
        whole = inner + np.diff(border_start[: done + 1])
        small = np.zeros(done, np.bool_) if is_band else _roots_of_small_subtrees(cuts, first[:done], whole)
        flop_seconds = np.where(small, _SECONDS_PER_SMALL_FLOP, SECONDS_PER_FLOP)
        seconds = inner[~small].sum() * SECONDS_PER_STATE
        seconds += whole**2 @ (2 * inner * flop_seconds + _SECONDS_PER_FRONT_ENTRY)
        stored = inner @ (2 * whole - inner)
        if seconds > most_seconds or 8 * (stored + 3 * whole.max() ** 2) > memory_bytes() / 3:
            return None
    branches, trunk = ([], list(range(fronts))) if is_band else _branches_and_trunk(cuts, first, small)
    borders, moves = (border_start, border[: border_start[-1]].copy()), (move_start, move, row, column)
    costs = float(seconds), float(6e-10 * stored + 1e-5 * (len(trunk) + sum(map(len, branches))))
    return AssemblyTree(ordering.position, cuts, first, *borders, *moves, small, branches, trunk, *costs)


def _branches_and_trunk(cuts: Ints, first: Ints, small: Bools) -> tuple[list[list[int]], list[int]]:
    branches: list[list[int]] = []
    trunk: list[int] = []
    front, branch_start = len(first) - 1, len(first)
    while front >= 0:
        if front >= branch_start:
            branches[-1].append(front)
        elif small[front] or cuts[front + 1] - cuts[first[front]] <= min(_BRANCH, cuts[-1] // 2):
            branches.append([front])
            branch_start = first[front]
        else:
            trunk.append(front)
        front = int(first[front] if small[front] else front) - 1
    return [branch[::-1] for branch in reversed(branches)], trunk[::-1]


def _roots_of_small_subtrees(cuts: Ints, first: Ints, whole: Floats) -> Bools:
    large_before = np.append(0, np.cumsum(whole > SMALL_FRONT))
    return (large_before[1:] == large_before[first]) & (cuts[1 : len(first) + 1] - cuts[first] <= _BRANCH)


def _stable_order(keys: Ints, bound: int) -> Ints:
    """NumPy sorts 16 bits at a time in linear time."""
    order = np.argsort(keys.astype(np.uint16), kind="stable")
    if bound > 1 << 16:
        order = order[np.argsort((keys >> 16).astype(np.uint16)[order], kind="stable")]
    return order


@kernel
def _find_borders(
    cuts: Ints, first: Ints, move_start: Ints, later: Ints, seen_by: Ints, border_start: Ints, border: Ints, front: int
) -> int:
    """List the borders from `front` on, while there is room, and return the next front.

    A border holds the later states in the children's borders, and at the `later` ends of the front's own moves.
    """
    while front < len(first) and border_start[front] + len(seen_by) <= len(border):
        free, end, child = border_start[front], cuts[front + 1], front - 1
        while child >= first[front]:
            for state in border[border_start[child] : border_start[child + 1]]:
                if state >= end and seen_by[state] != front:
                    seen_by[state], border[free] = front, state
                    free += 1
            child = first[child] - 1
        for state in later[move_start[front] : move_start[front + 1]]:
            if state >= end and seen_by[state] != front:
                seen_by[state], border[free] = front, state
                free += 1
        front += 1
        border_start[front] = free
    return front
