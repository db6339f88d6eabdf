"""Subtrees of small fronts, each eliminated in one call of a kernel. A call to BLAS would cost more than its work.

A front is reduced by Gauss-Jordan steps with the GTH rule: each pivot is a sum of rates, and nothing is subtracted.
Its last column holds the rates of exit. Its factors are then its first rows, which give the time spent in each state
of the block and the chance of leaving to each state of the border, and the first columns of the other rows.
"""

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.markov.generator import row_starts
from pepaqn.markov.steady.assembly_tree import SMALL_FRONT, AssemblyTree
from pepaqn.runtime.jit import ALWAYS_COMPILED, inner_kernel, kernel_with, run


class SmallFronts:
    """The factors of the subtree below and including the front `root`.

    `rates` are in the order of `tree.move`, and `exits` by position. It leaves its update in `updates`.
    """

    def __init__(
        self, tree: AssemblyTree, root: int, rates: Floats, exits: Floats, updates: dict[int, Floats], local: Ints
    ) -> None:
        first = int(tree.first[root])
        ends = slice(first, root + 2)
        inner, outer = np.diff(tree.cuts[ends]), np.diff(tree.border_start[ends])
        start = row_starts(inner * (inner + 2 * outer))
        self._arrays = tree.cuts[ends], tree.border_start[ends], tree.border, start, np.empty(start[-1])
        moves = tree.move_start[ends], tree.row, tree.column, rates, exits
        stack, front = np.empty(outer @ (outer + 1)), np.empty(SMALL_FRONT * (SMALL_FRONT + 1))
        indices = local, np.empty(SMALL_FRONT + 1, np.uint32), np.empty_like(start)
        below = tree.first[first : root + 1] - first
        run(_eliminate, *self._arrays, below, *moves, stack, front, *indices, steps=ALWAYS_COMPILED)
        updates[root] = stack[: outer[-1] * (outer[-1] + 1)].reshape(outer[-1], outer[-1] + 1).copy()

    def substitute(self, vector: Floats, *, upwards: bool, transposed: bool) -> None:
        """One of the two passes of a solve, in place: for a row vector, or if `transposed` for a column."""
        run(_substitute, *self._arrays, vector, *np.empty((2, SMALL_FRONT)), upwards, transposed, steps=ALWAYS_COMPILED)


@kernel_with(_nrt=False, fastmath={"contract"})
def _eliminate(
    cuts: Ints,
    border_start: Ints,
    border: Ints,
    factor_start: Ints,
    factors: Floats,
    first: Ints,
    move_start: Ints,
    row: Ints,
    column: Ints,
    rates: Floats,
    exits: Floats,
    stack: Floats,
    front: Floats,
    local: Ints,
    places: Ints,
    update_start: Ints,
) -> None:
    """The updates of the fronts that still wait for their parents are on the `stack`."""
    top = 0
    for f in range(len(first)):
        inner, outer = cuts[f + 1] - cuts[f], border_start[f + 1] - border_start[f]
        whole = inner + outer
        width = whole + 1
        for k in range(whole * width):
            front[np.uint64(k)] = 0.0
        for i in range(inner):
            local[cuts[f] + i] = i
            front[i * width + whole] = exits[cuts[f] + i]
        for i in range(outer):
            local[border[border_start[f] + i]] = inner + i
        for k in range(move_start[f], move_start[f + 1]):
            front[local[row[k]] * width + local[column[k]]] += rates[k]
        child = f - 1
        while child >= first[f]:
            count, top = border_start[child + 1] - border_start[child], update_start[child]
            for i in range(count):
                places[i] = local[border[border_start[child] + i]]
            places[count] = whole
            for i in range(count):
                into, update = front[places[i] * width :], stack[top + i * (count + 1) :]
                for j in range(count + 1):
                    into[places[j]] += update[j]
            child = first[child] - 1
        _gauss_jordan(front, inner, whole)
        update_start[f], free = top, factor_start[f]
        for i in range(whole):
            free += _copy(front[i * width :], factors[free:], whole if i < inner else inner)
            if i >= inner:
                top += _copy(front[i * width + inner :], stack[top:], outer + 1)


@inner_kernel
def _gauss_jordan(front: Floats, inner: int, whole: int) -> None:
    width = whole + 1
    for p in range(inner):
        pivot_row, pivot = front[p * width :], 0.0
        for j in range(p + 1, width):
            pivot += pivot_row[j]
        pivot_row[p], stay = 1.0, 1 / pivot
        for j in range(width):
            pivot_row[j] *= stay
        for i in range(whole):
            other = front[i * width :]
            rate = other[p]
            if rate != 0 and i != p:
                other[p] = 0.0
                for j in range(width):
                    other[j] += rate * pivot_row[j]


@inner_kernel
def _copy(source: Floats, target: Floats, count: int) -> int:
    for k in range(count):
        target[k] = source[k]
    return count


@kernel_with(_nrt=False, fastmath={"contract", "reassoc"})
def _substitute(
    cuts: Ints,
    border_start: Ints,
    border: Ints,
    factor_start: Ints,
    factors: Floats,
    vector: Floats,
    old: Floats,
    new: Floats,
    upwards: bool,
    transposed: bool,
) -> None:
    count = len(cuts) - 1
    for step in range(count):
        f = step if upwards else count - 1 - step
        inner = cuts[f + 1] - cuts[f]
        whole = inner + border_start[f + 1] - border_start[f]
        for i in range(whole):
            old[i] = new[i] = vector[cuts[f] + i if i < inner else border[border_start[f] + i - inner]]
        if upwards != transposed:  # the first rows
            offset, low, high, width = factor_start[f], 0, inner, whole
            for i in range(inner):
                new[i] = 0.0
        else:
            offset, low, high, width = factor_start[f] + inner * whole, inner, whole, inner
        for i in range(low, high):
            entries, total, share = factors[offset + (i - low) * width :], 0.0, old[i]
            if transposed:
                for j in range(width):
                    total += entries[j] * old[j]
                new[i] += total
            else:
                for j in range(width):
                    new[j] += share * entries[j]
        for i in range(whole):
            vector[cuts[f] + i if i < inner else border[border_start[f] + i - inner]] = new[i]
