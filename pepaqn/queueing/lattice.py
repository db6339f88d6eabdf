"""Walking the lattice of population vectors in C order, a bounded piece at a time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.queueing.canonical_form import Core
from pepaqn.runtime import progress
from pepaqn.runtime.jit import kernel_with, run

_STEPS_PER_CALL = 5e8


def strides(shape: tuple[int, ...]) -> Ints:
    """How far back in C order the vector with one job less of each class is."""
    return np.cumprod((1, *shape[:0:-1]), dtype=np.int64)[::-1].copy()


def window(core: Core) -> float:
    """How many of the latest points a recursion on one job less must keep."""
    return core.points / core.shape[0] + 1


def walk(kernel: Callable[..., None], shape: tuple[int, ...], steps: float, task: str, *arguments: Any) -> None:
    """Call `kernel(start, stop, jobs, sizes, strides, *arguments)` until it has seen every point.

    `jobs` is the vector at `start`, and the kernel moves it on with `advance`. `steps` is the work of the whole walk.
    """
    sizes = np.array(shape, dtype=np.int64)
    jobs, back, points = np.zeros_like(sizes), strides(shape), int(sizes.prod())
    piece = max(1, int(points * _STEPS_PER_CALL / max(steps, _STEPS_PER_CALL)))
    for start in range(0, points, piece):
        stop = min(start + piece, points)
        run(kernel, start, stop, jobs, sizes, back, *arguments, steps=steps * (1 - start / points))
        if piece < points:
            progress.report(task, stop, points)


@kernel_with(forceinline=True)
def advance(jobs: Ints, sizes: Ints) -> None:
    for r in range(len(jobs) - 1, -1, -1):
        jobs[r] += 1
        if jobs[r] < sizes[r]:
            return
        jobs[r] = 0


@kernel_with(forceinline=True)
def earlier_slot(slot: int, stride: int, slots: int) -> int:
    """The place, in a ring of `slots`, of the point `stride` before the one at `slot`."""
    return slot - stride if slot >= stride else slot - stride + slots


@kernel_with(forceinline=True)
def record_path(jobs: Ints, sizes: Ints, throughput: Floats, path: Floats) -> None:
    """Keep the throughputs along the path that fills one class after another. G is 1 over their product."""
    r, before = 0, 0
    while r < len(jobs) - 1 and jobs[r] == sizes[r] - 1 and jobs[r + 1] > 0:
        before += jobs[r]
        r += 1
    for later in range(r + 1, len(jobs)):
        if jobs[later] > 0:
            return
    path[before + jobs[r] - 1] = throughput[r]


def along(axis: int, part: slice | int) -> tuple[Any, ...]:
    """An index that takes `part` of one axis."""
    return (slice(None),) * axis + (part,)


def on_axis(axis: int, dimensions: int) -> tuple[int, ...]:
    """The shape that lays a vector along one axis."""
    return tuple(-1 if each == axis else 1 for each in range(dimensions))


def totals(shape: tuple[int, ...]) -> Ints:
    """The total number of jobs at each point."""
    return np.asarray(sum(np.indices(shape, sparse=True)))
