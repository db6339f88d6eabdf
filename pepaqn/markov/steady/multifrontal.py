"""Sparse GTH elimination, a block of states at a time in dense fronts."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.markov.generator import Generator, totals
from pepaqn.markov.steady.fill_ordering import Ordering, banded, dissected, level_width
from pepaqn.markov.steady.gth import LEAK, sojourn_times
from pepaqn.runtime.machine import memory_bytes
from pepaqn.runtime.progress import report

# Nominal costs. They only choose between methods, and are fixed so that the choice is the same on every run.
SECONDS_PER_FLOP = 3e-11
_SECONDS_PER_STATE = 3e-6
_SECONDS_PER_FRONT_ENTRY = 6e-9
_SECONDS_TO_DISSECT = 0.5
_BYTES_PER_TRANSITION = 80

_MOST_JUMPS = 1e-20 / LEAK  # a chain that returns to the root within so many jumps does not feel the leak


@dataclass(frozen=True, eq=False)
class _Front:
    block: slice  # the positions that it eliminates
    border: Ints  # the later positions that those touch
    moves: Ints  # the transitions that it takes in, and their cells in its flattened matrix
    cells: Ints
    children: list[int]


@dataclass(frozen=True, eq=False)
class AssemblyTree:
    """The structure and nominal cost of an elimination, for any rates on the generator's `moves()`."""

    position: Ints
    fronts: list[_Front]
    seconds: float
    solve_seconds: float


def plan_elimination(generator: Generator, seconds: float, *, dissect: bool) -> AssemblyTree | None:
    """The cheapest plan that fits in the time and in memory. Without `dissect`, only a band is tried."""
    size, width = generator.size, level_width(generator)
    least = size * _SECONDS_PER_STATE + SECONDS_PER_FLOP * width**2 * (width if dissect else size) / 2
    if least > seconds or len(generator.target) * _BYTES_PER_TRANSITION > memory_bytes() / 2:
        return None
    source, target, _ = generator.moves()
    plan = _plan(banded(size, width), source, target, seconds)
    seconds = plan.seconds if plan else seconds
    if dissect and seconds > _SECONDS_TO_DISSECT:
        return _plan(dissected(size, source, target), source, target, seconds) or plan
    return plan


def _plan(ordering: Ordering, source: Ints, target: Ints, most_seconds: float) -> AssemblyTree | None:
    cuts, rows, columns = ordering.cuts, ordering.position[source], ordering.position[target]
    blocks = len(cuts) - 1
    block_of = np.repeat(np.arange(blocks, dtype=np.min_scalar_type(blocks)), np.diff(cuts))
    owner = block_of[np.minimum(rows, columns)]
    by_owner = np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner, minlength=blocks))[:-1])
    children: list[list[int]] = [[] for _ in range(blocks)]
    fronts: list[_Front] = []
    local = np.empty(len(block_of), np.int64)
    seconds, stored, room = 0.0, 0, memory_bytes() / 3 / 8
    for index, ((first, last), moves) in enumerate(zip(pairwise(cuts.tolist()), by_owner, strict=True)):
        row, column = rows[moves], columns[moves]
        touched = np.concatenate([np.maximum(row, column), *(fronts[child].border for child in children[index])])
        touched = np.sort(touched[touched >= last])
        border = touched[np.diff(touched, prepend=-1) > 0].astype(np.intp)
        inner, whole = last - first, last - first + len(border)
        stored += inner * (inner + 2 * len(border))
        seconds += inner * _SECONDS_PER_STATE + whole**2 * (2 * inner * SECONDS_PER_FLOP + _SECONDS_PER_FRONT_ENTRY)
        if seconds > most_seconds or stored + 3 * whole**2 > room:
            return None
        local[first:last], local[border] = np.arange(inner), np.arange(inner, whole)
        fronts.append(_Front(slice(first, last), border, moves, local[row] * whole + local[column], children[index]))
        if len(border):
            children[block_of[border[0]]].append(index)
    return AssemblyTree(ordering.position, fronts, seconds, 6e-10 * stored + 1e-5 * blocks)


class Factors:
    """An eliminated chain that ends at the rates `exits`."""

    def __init__(self, plan: AssemblyTree, rates: Floats, exits: Floats) -> None:
        self._plan = plan
        self._blocks: list[tuple[Floats, Floats, Floats]] = []
        exits = self._by_position(exits)
        updates: dict[int, Floats] = {}
        local = np.empty(len(exits), np.intp)
        for index, front in enumerate(plan.fronts):
            inner = front.block.stop - front.block.start
            whole = inner + len(front.border)
            local[front.block], local[front.border] = np.arange(inner), np.arange(inner, whole)
            cells = totals(front.cells, rates[front.moves], whole * whole)
            for child in front.children:
                places = local[plan.fronts[child].border]
                np.add.at(cells, (places[:, None] * whole + places).ravel(), updates.pop(child).ravel())
            matrix = cells.reshape(whole, whole)
            onward = matrix[:inner, inner:].copy()
            times = sojourn_times(matrix[:inner, :inner], exits[front.block] + onward.sum(axis=1))
            detour = matrix[inner:, :inner] @ times
            exits[front.border] += detour @ exits[front.block]
            updates[index] = detour @ onward
            updates[index] += matrix[inner:, inner:]
            self._blocks.append((times, onward, detour))
            if plan.seconds > 1:
                report("Eliminating states", front.block.stop, len(exits))

    def sojourn(self, start: Floats) -> Floats:
        """The mean time spent in each state from `start`: the solution of x (-Q) = start."""
        vector = self._by_position(start)
        steps = list(zip(self._plan.fronts, self._blocks, strict=True))
        for front, (times, onward, _) in steps:
            vector[front.block] = spent = vector[front.block] @ times
            vector[front.border] += spent @ onward
        for front, (_, _, detour) in reversed(steps):
            vector[front.block] += vector[front.border] @ detour
        return vector[self._plan.position]

    def accumulated(self, reward: Floats) -> Floats:
        """The mean reward from each state until the chain ends: the solution of (-Q) x = reward."""
        vector = self._by_position(reward)
        steps = list(zip(self._plan.fronts, self._blocks, strict=True))
        for front, (_, _, detour) in steps:
            vector[front.border] += detour @ vector[front.block]
        for front, (times, onward, _) in reversed(steps):
            vector[front.block] = times @ (vector[front.block] + onward @ vector[front.border])
        return vector[self._plan.position]

    def _by_position(self, vector: Floats) -> Floats:
        placed = np.empty(len(vector))
        placed[self._plan.position] = vector
        return placed


class RootedChain:
    """An irreducible chain's jumps, eliminated with those into the state `root` as exits."""

    def __init__(self, generator: Generator, plan: AssemblyTree, root: int) -> None:
        source, target, rate = generator.moves()
        self._root, self._exit_rate = root, totals(source, rate, generator.size)
        jump, returning = rate / self._exit_rate[source], target == root
        exits = totals(source[returning], jump[returning], generator.size) + LEAK
        self.factors = Factors(plan, np.where(returning, 0, jump), exits)

    def stationary(self) -> Floats:
        """The stationary distribution, from the visits between two returns to the root."""
        visits = self.factors.sojourn(np.eye(1, len(self._exit_rate), self._root)[0])
        time = visits / visits.max() / self._exit_rate
        return time / time.sum()

    def reward_until_root(self, reward: Floats) -> Floats:
        """The mean reward from each state until the chain is in the root, given its rate in each state."""
        earned = self.factors.accumulated(reward / self._exit_rate)
        earned[self._root] = 0
        return earned


def frontal_stationary(generator: Generator, plan: AssemblyTree, root: int) -> Floats | None:
    """The stationary distribution of an irreducible chain, in which `root` is a guess at a likely state.

    If some states almost never reach the root, the stickiest of them becomes the root. If others then almost
    never reach that, the chain has wells that doubles cannot weigh against each other, and there is no answer.
    """
    for _ in range(3):
        chain = RootedChain(generator, plan, root)
        visits_from_all = chain.factors.sojourn(np.ones(generator.size))
        if visits_from_all.sum() < _MOST_JUMPS:
            return chain.stationary()
        root = int(visits_from_all.argmax())
        del chain
    return None
