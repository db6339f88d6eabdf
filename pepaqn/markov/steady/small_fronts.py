"""Subtrees of small fronts, each eliminated in one call of a kernel. A call to BLAS would cost more than its work.

A front is reduced by Gauss-Jordan steps with the GTH rule: each pivot is a sum of rates, and nothing is subtracted.
Its last column holds the rates of exit. Its factors are then its first rows, which give the time spent in each state
of the block and the chance of leaving to each state of the border, and the first columns of the other rows.
"""

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.markov.steady.assembly_tree import SMALL_FRONT, AssemblyTree
from pepaqn.markov.steady.front_storage import FrontStorage
from pepaqn.runtime.jit import ALWAYS_COMPILED, inner_kernel, kernel_with, run
from pepaqn.runtime.lanes import WIDTH, aligned_zeros, load, store


class SmallFronts:
    """The factors of the subtree below and including the front `root`.

    `rates` are in the order of `tree.move`, and `exits` by position. It leaves its update in `updates`.
    """

    def __init__(
        self,
        tree: AssemblyTree,
        root: int,
        rates: Floats,
        exits: Floats,
        updates: dict[int, Floats],
        storage: FrontStorage,
    ) -> None:
        first = int(tree.first[root])
        ends = slice(first, root + 2)
        outer = np.diff(tree.border_start[ends])
        row_start, column_start = (start[ends] - start[first] for start in tree.factor_starts)
        rows, columns = storage.factors(row_start[-1], column_start[-1])
        self._shape = tree.cuts[ends], tree.border_start[ends], tree.border
        self._rows, self._columns = (row_start, rows), (column_start, columns)
        moves = tree.move_start[ends], tree.row, tree.column, rates, exits
        stack, front = np.empty(outer @ (outer + 1)), aligned_zeros(SMALL_FRONT * (SMALL_FRONT + WIDTH))
        indices = storage.local, np.empty(SMALL_FRONT + 1, np.uint32), np.empty_like(row_start)
        below = tree.first[first : root + 1] - first
        run(_eliminate, *self._shape, rows, columns, below, *moves, stack, front, *indices, steps=ALWAYS_COMPILED)
        updates[root] = stack[: outer[-1] * (outer[-1] + 1)].reshape(outer[-1], outer[-1] + 1).copy()

    def substitute(self, vector: Floats, *, upwards: bool, transposed: bool) -> None:
        """One of the two passes of a solve, in place: for a row vector, or if `transposed` for a column."""
        factors, scratch = self._rows if upwards != transposed else self._columns, np.empty((2, SMALL_FRONT))
        run(_substitute, *self._shape, *factors, vector, *scratch, upwards, transposed, steps=ALWAYS_COMPILED)


@kernel_with(_nrt=False, fastmath={"contract"})
def _eliminate(
    cuts: Ints,
    border_start: Ints,
    border: Ints,
    rows: Floats,
    columns: Floats,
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
    top = in_rows = in_columns = 0
    for f in range(len(first)):
        inner, outer = cuts[f + 1] - cuts[f], border_start[f + 1] - border_start[f]
        whole = inner + outer
        width = (whole + WIDTH) // WIDTH * WIDTH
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
                into, update = np.uint64(places[i] * width), top + i * (count + 1)
                for j in range(count + 1):
                    front[into + places[j]] += stack[np.uint64(update + j)]
            child = first[child] - 1
        _gauss_jordan(front, inner, whole, width)
        update_start[f] = top
        for i in range(inner):
            in_rows += _copy(front, i * width, rows, in_rows, whole)
        for i in range(inner, whole):
            in_columns += _copy(front, i * width, columns, in_columns, inner)
            top += _copy(front, i * width + inner, stack, top, outer + 1)


@inner_kernel
def _gauss_jordan(front: Floats, inner: int, whole: int, width: int) -> None:
    """Rows are padded with zeros to `width`, a whole number of lanes."""
    for p in range(inner):
        pivot_row, pivot = p * width, 0.0
        for j in range(p + 1, whole + 1):
            pivot += front[np.uint64(pivot_row + j)]
        front[pivot_row + p] = 1.0
        for j in range(0, width, WIDTH):
            store(front, pivot_row + j, load(front, pivot_row + j) * (1 / pivot))
        for i in range(whole):
            row = i * width
            rate = front[np.uint64(row + p)]
            if rate != 0 and i != p:
                j = 0
                while j < width:
                    store(front, row + j, load(front, row + j) + rate * load(front, pivot_row + j))
                    j += WIDTH
                front[np.uint64(row + p)] = rate * front[np.uint64(pivot_row + p)]


@inner_kernel
def _copy(source: Floats, first: int, target: Floats, place: int, count: int) -> int:
    for k in range(count):
        target[np.uint64(place + k)] = source[np.uint64(first + k)]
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
            low, high, width = 0, inner, whole
            for i in range(inner):
                new[i] = 0.0
        else:
            low, high, width = inner, whole, inner
        for i in range(low, high):
            first, total, share = factor_start[f] + (i - low) * width, 0.0, old[i]
            if transposed:
                for j in range(width):
                    total += factors[np.uint64(first + j)] * old[j]
                new[i] += total
            else:
                for j in range(width):
                    new[j] += share * factors[np.uint64(first + j)]
        for i in range(whole):
            vector[cuts[f] + i if i < inner else border[border_start[f] + i - inner]] = new[i]
