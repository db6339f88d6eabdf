"""Sparse GTH elimination, a block of states at a time in dense fronts.

With the block's states first, a front [[A, B], [C, D]] leaves the update D + C (-A)^-1 B to its parent.

Duff and Reid, "The multifrontal solution of indefinite sparse symmetric linear equations".
"""

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.markov.generator import Generator, totals
from pepaqn.markov.steady.assembly_tree import SECONDS_PER_FLOP, SECONDS_PER_STATE, AssemblyTree, assembly_tree
from pepaqn.markov.steady.fill_ordering import banded, dissected, level_width
from pepaqn.markov.steady.gth import sojourn_times
from pepaqn.markov.steady.small_fronts import SmallFronts
from pepaqn.runtime.jit import ALWAYS_COMPILED, kernel_with, run
from pepaqn.runtime.machine import memory_bytes
from pepaqn.runtime.progress import report
from pepaqn.runtime.threads import in_threads

SECONDS_TO_DISSECT = 0.2  # less is not worth compiled code
_DISSECTED_SECONDS_PER_STATE = 1e-6
_DISSECTED_FLOPS = 15  # at least, times the cube of the widest level
_BYTES_PER_TRANSITION = 80


def plan_elimination(generator: Generator, seconds: float, *, dissect: bool) -> AssemblyTree | None:
    """The cheapest plan that fits in `seconds` and in memory, or None. Without `dissect`, only a band is tried."""
    size, width = generator.size, level_width(generator)
    band_seconds = size * (SECONDS_PER_STATE + SECONDS_PER_FLOP * width**2 / 2)  # at least
    dissected_seconds = size * _DISSECTED_SECONDS_PER_STATE + _DISSECTED_FLOPS * SECONDS_PER_FLOP * width**3
    dissect = dissect and dissected_seconds <= seconds
    if not (dissect or band_seconds <= seconds) or len(generator.target) * _BYTES_PER_TRANSITION > memory_bytes() / 2:
        return None
    source, target, _ = generator.moves()
    plan = None
    if band_seconds <= SECONDS_TO_DISSECT or not dissect:
        plan = assembly_tree(banded(size, width), source, target, seconds)
    if not dissect or (plan and plan.seconds <= SECONDS_TO_DISSECT):
        return plan
    found = assembly_tree(dissected(size, source, target), source, target, plan.seconds if plan else seconds) or plan
    if found is None and SECONDS_TO_DISSECT < band_seconds <= seconds:
        return assembly_tree(banded(size, width), source, target, seconds)
    return found


class Factors:
    """An eliminated chain, with `rates` on the generator's `moves()`, that ends at the rates `exits`."""

    def __init__(self, plan: AssemblyTree, rates: Floats, exits: Floats) -> None:
        self._position = plan.position
        rates, exits = rates[plan.move], self._by_position(exits)
        updates: dict[int, Floats] = {}

        def eliminate(roots: list[int]) -> list[SmallFronts | _LargeFront]:
            parts: list[SmallFronts | _LargeFront] = []
            local = np.empty(len(exits), np.intp)
            for root in roots:
                kind = SmallFronts if plan.small[root] else _LargeFront
                parts.append(kind(plan, root, rates, exits, updates, local))
                report_progress(root)
            return parts

        def report_progress(front: int) -> None:
            if plan.seconds > 1:
                report("Eliminating states", int(plan.cuts[front + 1]), len(exits))

        self._parts = []
        for branch, parts in zip(plan.branches, in_threads(eliminate, plan.branches), strict=True):
            self._parts += parts
            report_progress(branch[-1])
        self._parts += eliminate(plan.trunk)

    def sojourn(self, start: Floats) -> Floats:
        """The mean time spent in each state from `start`: the solution of x (-Q) = start."""
        return self._solve(start, transposed=False)

    def accumulated(self, reward: Floats) -> Floats:
        """The mean reward from each state until the chain ends: the solution of (-Q) x = reward."""
        return self._solve(reward, transposed=True)

    def _solve(self, given: Floats, *, transposed: bool) -> Floats:
        vector = self._by_position(given)
        for part in self._parts:
            part.substitute(vector, upwards=True, transposed=transposed)
        for part in reversed(self._parts):
            part.substitute(vector, upwards=False, transposed=transposed)
        return vector[self._position]

    def _by_position(self, vector: Floats) -> Floats:
        placed = np.empty(len(vector))
        placed[self._position] = vector
        return placed


class _LargeFront:
    """The factors of one front, by BLAS. It takes its children's `updates` and leaves its own.

    The last column of a front, and of an update, holds the rates of exit. `local` is scratch space.
    """

    def __init__(
        self, tree: AssemblyTree, front: int, rates: Floats, exits: Floats, updates: dict[int, Floats], local: Ints
    ) -> None:
        block, border = self._block, self._border = tree.block_of(front), tree.border_of(front)
        inner = block.stop - block.start
        whole = inner + len(border)
        local[block], local[border] = np.arange(inner), np.arange(inner, whole)
        moves = slice(tree.move_start[front], tree.move_start[front + 1])
        cells = local[tree.row[moves]] * (whole + 1) + local[tree.column[moves]]
        matrix = totals(cells, rates[moves], whole * (whole + 1)).reshape(whole, whole + 1)
        matrix[:inner, whole] = exits[block]
        for child in tree.children_of(front):
            places = np.append(local[tree.border_of(child)], whole).view(np.uintp)
            _extend_add(matrix, places, updates.pop(child), compiled=tree.compiled)
        onward = matrix[:inner, inner:].copy()
        self._times = sojourn_times(matrix[:inner, :inner], onward.sum(axis=1))
        self._onward, self._detour = onward[:, :-1], matrix[inner:, :inner] @ self._times
        updates[front] = self._detour @ onward
        updates[front] += matrix[inner:, inner:]

    def substitute(self, vector: Floats, *, upwards: bool, transposed: bool) -> None:
        block, border = self._block, self._border
        if upwards and transposed:
            vector[border] += self._detour @ vector[block]
        elif transposed:
            vector[block] = self._times @ (vector[block] + self._onward @ vector[border])
        elif upwards:
            vector[block] = spent = vector[block] @ self._times
            vector[border] += spent @ self._onward
        else:
            vector[block] += vector[border] @ self._detour


def _extend_add(matrix: Floats, places: Ints, update: Floats, *, compiled: bool) -> None:
    """Add a child's update at its places in the front. A kernel does that five times as fast as NumPy."""
    if compiled:
        run(_add_at, matrix, places, update, steps=ALWAYS_COMPILED)
    else:
        np.add.at(matrix.ravel(), (places[:-1, None] * matrix.shape[1] + places).view(np.intp).ravel(), update.ravel())


@kernel_with(_nrt=False)
def _add_at(matrix: Floats, places: Ints, update: Floats) -> None:
    for i in range(len(update)):
        into, added = matrix[places[i]], update[i]
        for j in range(len(places)):
            into[places[j]] += added[j]
