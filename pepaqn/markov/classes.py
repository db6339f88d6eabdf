"""The closed classes of a chain.

Tarjan, "Depth-first search and linear graph algorithms".
"""

import numpy as np

from pepaqn.arrays import Bools, Ints
from pepaqn.markov.generator import Generator, row_slices
from pepaqn.runtime.jit import kernel, run
from pepaqn.runtime.progress import report

_FEW_TRANSITIONS = 200_000
_QUICK_ROUNDS = 40
_QUICK_PROGRESS = 0.97
_SEARCH_SLICE = 1 << 23


def closed_classes(generator: Generator) -> tuple[Ints, int]:
    """A label for each state, which is -1 if it is transient, and the number of closed classes."""
    small = len(generator.target) <= _FEW_TRANSITIONS
    if (small and _descends_to_start(generator)) or _is_plainly_irreducible(generator):
        return np.zeros(generator.size, np.int32), 1
    component, closed = strong_components(generator)
    return np.where(closed, np.cumsum(closed, dtype=np.int32) - 1, -1)[component], int(closed.sum())


def strong_components(generator: Generator, least_steps: float = 0) -> tuple[Ints, Bools]:
    """Each state's strongly connected component, and whether each component is closed, by Tarjan's search.

    With enough `least_steps`, the search is compiled however small the chain.
    """
    size = generator.size
    component = np.full(size, -1, np.int32)
    closed = np.zeros(size, np.bool_)
    stacks = np.zeros((5, size), np.int32)
    leaks = np.zeros(size, np.bool_)
    counters = np.array([0, -1, 0, 0, 0], np.int64)
    arguments = generator.row_start, generator.target, component, closed, stacks, leaks, counters
    while not run(_search, *arguments, steps=max(least_steps, 3 * len(generator.target) + 12 * size)):
        report("Finding closed classes", int(counters[3]), size)
    return component, closed[: counters[4]]


def reachable_states(generator: Generator, seeds: Bools) -> Bools:
    """The states that the marked ones lead to, themselves included."""
    reached = seeds.copy()
    run(_reach, generator.row_start, generator.target, reached, steps=2 * len(generator.target) + 3 * generator.size)
    return reached


def _descends_to_start(generator: Generator) -> bool:
    """Whether each state but 0 is entered from a lower one, and soon leads to a lower one. This needs no kernel."""
    target, firsts = generator.target, generator.row_start[:-1]
    entered = np.bincount(target[target > generator.sources()], minlength=generator.size)
    if not (entered[1:].all() and np.diff(generator.row_start).all()):
        return False
    lowest = states = np.arange(generator.size)
    for _ in range(_QUICK_ROUNDS):
        lowest = np.minimum(lowest, np.minimum.reduceat(lowest[target], firsts))
        lowest = lowest[lowest]
        if (lowest < states)[1:].all():
            return True
    return False


def _is_plainly_irreducible(generator: Generator) -> bool:
    """The same test by a kernel. Its passes stream through memory, and so take a fraction of the time of a search."""
    lowest, entered = np.arange(generator.size, dtype=np.uint32), np.zeros(generator.size, np.bool_)
    arguments, steps = (*generator.rows[:2], lowest, entered), 3 * len(generator.target)
    left = generator.size
    for _ in range(_QUICK_ROUNDS):
        before, slices = left, row_slices(generator.row_start)[::-1]
        left = sum(run(_descend, *arguments, first, last, steps=steps) for first, last in slices) - 1
        if left == 0 or left > _QUICK_PROGRESS * before or not entered[1:].all():
            break
        lowest[:] = lowest.take(lowest)
    return left == 0 and bool(entered[1:].all())


@kernel
def _descend(row_start: Ints, target: Ints, lowest: Ints, entered: Bools, first: int, last: int) -> int:
    """Lower the lowest state that each is known to reach, and count those for which that is still itself."""
    left = 0
    for state in range(last - 1, first - 1, -1):
        least = lowest[state]
        if least == 0 and state > 0:
            continue
        for k in range(np.uint64(row_start[state]), np.uint64(row_start[state + 1])):
            least = min(least, lowest[target[k]])
            entered[target[k]] |= target[k] > state
        lowest[state] = least
        left += least == state
    return left


@kernel
def _search(
    row_start: Ints, target: Ints, component: Ints, closed: Bools, stacks: Ints, leaks: Bools, counters: Ints
) -> bool:
    """Go on with the search that `counters` describes, and say whether it has ended."""
    rank, path, cursor, low, waiting = stacks[0], stacks[1], stacks[2], stacks[3], stacks[4]
    root, depth, height, seen, found = counters[0], counters[1], counters[2], counters[3], counters[4]
    for _ in range(_SEARCH_SLICE):
        if depth < 0:
            while root < len(rank) and rank[root] > 0:
                root += 1
            if root == len(rank):
                break
            successor = root
        else:
            k = row_start[path[depth]] + cursor[depth]
            if k == row_start[path[depth] + 1]:
                state = path[depth]
                if low[depth] == rank[state]:
                    closed[found] = not leaks[depth]
                    while component[state] < 0:
                        height -= 1
                        component[waiting[height]] = found
                    found += 1
                    if depth > 0:
                        leaks[depth - 1] = True
                else:
                    low[depth - 1] = min(low[depth - 1], low[depth])
                    leaks[depth - 1] |= leaks[depth]
                depth -= 1
                continue
            cursor[depth] += 1
            successor = target[k]
        if rank[successor] == 0:
            seen += 1
            depth += 1
            rank[successor] = low[depth] = seen
            path[depth] = waiting[height] = successor
            cursor[depth] = 0
            leaks[depth] = False
            height += 1
        elif component[successor] >= 0:
            leaks[depth] = True
        else:
            low[depth] = min(low[depth], rank[successor])
    counters[0], counters[1], counters[2], counters[3], counters[4] = root, depth, height, seen, found
    return bool(root == len(rank))


@kernel
def _reach(row_start: Ints, target: Ints, reached: Bools) -> None:
    waiting, count = np.empty(len(reached), np.int32), 0
    for state in range(len(reached)):
        if reached[state]:
            waiting[count] = state
            count += 1
    done = 0
    while done < count:
        for k in range(row_start[waiting[done]], row_start[waiting[done] + 1]):
            if not reached[target[k]]:
                reached[target[k]] = True
                waiting[count] = target[k]
                count += 1
        done += 1
