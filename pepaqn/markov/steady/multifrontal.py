"""Sparse GTH elimination, a block of states at a time in dense fronts.

With the block's states first, a front [[A, B], [C, D]] leaves the update D + C (-A)^-1 B to its parent.

Duff and Reid, "The multifrontal solution of indefinite sparse symmetric linear equations".
"""

from functools import partial

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.markov.generator import Generator
from pepaqn.markov.steady.assembly_tree import SECONDS_PER_FLOP, SECONDS_PER_STATE, AssemblyTree, assembly_tree
from pepaqn.markov.steady.fill_ordering import banded, dissected, level_width
from pepaqn.markov.steady.front_storage import FrontStorage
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
        self._plan, self._parts = plan, _eliminate(plan, rates, exits, None)

    def sojourn(self, start: Floats) -> Floats:
        """The mean time spent in each state from `start`: the solution of x (-Q) = start."""
        return self._solve(start, transposed=False)

    def accumulated(self, reward: Floats) -> Floats:
        """The mean reward from each state until the chain ends: the solution of (-Q) x = reward."""
        return self._solve(reward, transposed=True)

    def _solve(self, given: Floats, *, transposed: bool) -> Floats:
        vector = _by_position(self._plan, given)
        for part in self._parts:
            part.substitute(vector, upwards=True, transposed=transposed)
        return _downwards(self._plan, self._parts, vector, transposed=transposed)


def sojourns(plan: AssemblyTree, rates: Floats, exits: Floats, starts: Floats) -> list[Floats]:
    """`Factors(plan, rates, exits).sojourn` of each row of `starts`, in half the memory."""
    vectors = _by_position(plan, starts)
    solve = partial(_downwards, plan, _eliminate(plan, rates, exits, vectors), transposed=False)
    return list(in_threads(solve, list(vectors)) if plan.compiled else map(solve, vectors))


def _eliminate(plan: AssemblyTree, rates: Floats, exits: Floats, vectors: Floats | None) -> list["_Eliminated"]:
    """The factors, in order. Any `vectors` take their upward pass meanwhile, and what only that needs is not kept."""
    rates, exits = rates[plan.move], _by_position(plan, exits)
    updates: dict[int, Floats] = {}

    def eliminate(roots: list[int], vectors: Floats | None) -> list[_Eliminated]:
        parts: list[_Eliminated] = []
        storage = FrontStorage(plan, roots, keeps_rows=vectors is None)
        for root in roots:
            kind = SmallFronts if plan.small[root] else _LargeFront
            parts.append(kind(plan, root, rates, exits, updates, storage))
            for vector in () if vectors is None else vectors:
                parts[-1].substitute(vector, upwards=True, transposed=False)
            report_progress(root)
        return parts

    def eliminate_branch(roots: list[int]) -> tuple[list[_Eliminated], Floats | None]:
        """Branches share their borders, so each returns what it adds to the vectors there."""
        if vectors is None:
            return eliminate(roots, None), None
        states, own = slice(plan.cuts[plan.first[roots[-1]]], plan.cuts[roots[-1] + 1]), np.zeros(vectors.shape)
        own[:, states] = vectors[:, states]
        parts = eliminate(roots, own)
        vectors[:, states] = own[:, states]
        return parts, own[:, plan.border_of(roots[-1])]

    def report_progress(front: int) -> None:
        if plan.seconds > 1:
            report("Eliminating states", int(plan.cuts[front + 1]), len(exits))

    below: list[_Eliminated] = []
    for branch, (parts, added) in zip(plan.branches, in_threads(eliminate_branch, plan.branches), strict=True):
        below += parts
        if vectors is not None and added is not None:
            vectors[:, plan.border_of(branch[-1])] += added
        report_progress(branch[-1])
    return below + eliminate(plan.trunk, vectors)


def _downwards(plan: AssemblyTree, parts: list["_Eliminated"], vector: Floats, *, transposed: bool) -> Floats:
    for part in reversed(parts):
        part.substitute(vector, upwards=False, transposed=transposed)
    return vector[plan.position]


def _by_position(plan: AssemblyTree, vectors: Floats) -> Floats:
    placed = np.empty(vectors.shape)
    placed[..., plan.position] = vectors
    return placed


class _LargeFront:
    """The factors of one front, by BLAS. It takes its children's `updates` and leaves its own.

    The last column of a front, and of an update, holds the rates of exit.
    """

    def __init__(
        self,
        tree: AssemblyTree,
        front: int,
        rates: Floats,
        exits: Floats,
        updates: dict[int, Floats],
        storage: FrontStorage,
    ) -> None:
        block, border = self._block, self._border = tree.block_of(front), tree.border_of(front)
        inner = block.stop - block.start
        whole, local = inner + len(border), storage.local
        local[block], local[border] = np.arange(inner), np.arange(inner, whole)
        moves = slice(tree.move_start[front], tree.move_start[front + 1])
        cells = local[tree.row[moves]] * (whole + 1) + local[tree.column[moves]]
        matrix = storage.front(whole)
        np.add.at(matrix.ravel(), cells, rates[moves])
        matrix[:inner, whole] = exits[block]
        for child in tree.children_of(front):
            places = np.append(local[tree.border_of(child)], whole).view(np.uintp)
            _extend_add(matrix, places, updates.pop(child), compiled=tree.compiled)
        onward = matrix[:inner, inner:]
        rows, columns = storage.factors(inner * whole, inner * len(border))
        self._times, self._onward = rows[: inner**2].reshape(inner, inner), rows[inner**2 :].reshape(inner, len(border))
        self._times[:], self._onward[:] = sojourn_times(matrix[:inner, :inner], onward.sum(axis=1)), onward[:, :-1]
        self._detour = np.matmul(matrix[inner:, :inner], self._times, out=columns.reshape(len(border), inner))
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


_Eliminated = SmallFronts | _LargeFront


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
