"""Whole-number times for the methods of moments, at which their linear systems are regular.

Zero, equal or proportional demands make the systems singular. Equal queues become copies of one, the classes are
reordered, and what is left is cured by moving the demands of as few classes as will do. Adding ε to every demand, in
units where each class's largest time is about 1, changes any of the constants by a factor of at most
exp(2 ε jobs (jobs + queues)), because ∂log G/∂demand_kr = X_r (1 + Q_k). That bound sets ε.
"""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.errors import ConvergenceError
from pepaqn.queueing.canonical_form import Core
from pepaqn.queueing.exact.arithmetic import Objects, typical_bits, whole_numbers
from pepaqn.queueing.vectors import Vector

_TOLERANCE = 1e-13
_NOISE_BITS = 10
_MOST_BITS = 75  # about the length of a perturbed or rounded demand
_ATTEMPTS = 8


@dataclass(frozen=True)
class WholeTimes:
    """The times of the distinct queues, in the core's order of classes, and the order in which to add the classes."""

    demands: Objects
    think: Objects
    denominators: list[int]
    order: list[int]
    row_of_queue: Ints


def distinct_queues(core: Core) -> tuple[Floats, Vector, Ints]:
    """The distinct rows of demands, those with fewest copies last; their copies; and each queue's row."""
    rows, inverse = np.unique(core.demands, axis=0, return_inverse=True)
    copies = np.zeros(len(rows), dtype=np.int64)
    np.add.at(copies, inverse.ravel(), core.copies)
    order = np.argsort(-copies, kind="stable")
    return rows[order], tuple(copies[order].tolist()), np.argsort(order)[inverse.ravel()]


def bits_per_job(core: Core) -> float:
    """About how long the times will be."""
    likely_singular = np.count_nonzero(core.demands[:, :-1] == 0) > 1
    return _MOST_BITS if likely_singular else min(typical_bits(core), _MOST_BITS)


def regular_times(core: Core, solvable: Callable[[Objects], bool], tolerance: float = _TOLERANCE) -> WholeTimes:
    """Times whose demands, with the classes in order, are `solvable`, and whose constants err by under `tolerance`."""
    rows, _, row_of_queue = distinct_queues(core)
    unit = 2 ** math.ceil(math.log2(2 * core.jobs * (core.jobs + core.all_queues + 2) / tolerance))
    plain = [whole_numbers(times, unit) for times in np.vstack([rows, core.think]).T]

    def plan(columns: list[tuple[list[int], int]], order: list[int]) -> WholeTimes:
        times = np.array([numbers for numbers, _ in columns], dtype=object).T
        return WholeTimes(times[:-1], times[-1], [each for _, each in columns], order, row_of_queue)

    def works(candidate: WholeTimes) -> bool:
        return solvable(candidate.demands[:, candidate.order])

    # The last class's demands are in no matrix.
    for last in reversed(range(core.classes)):
        candidate = plan(plain, [r for r in range(core.classes) if r != last] + [last])
        if works(candidate):
            return candidate
    order, noise = list(range(core.classes)), random.Random(0)
    for _ in range(_ATTEMPTS):
        columns = [_perturbed(*column, unit, noise) for column in plain]
        if works(plan(columns, order)):
            for r in order:
                if works(plan(restored := [*columns[:r], plain[r], *columns[r + 1 :]], order)):
                    columns = restored
            # Perturbed numbers are long, so their classes go late, where they are in few matrices.
            late = plan(columns, sorted(order[:-1], key=lambda r: columns[r] is not plain[r]) + order[-1:])
            return late if works(late) else plan(columns, order)
    raise ConvergenceError("the linear systems of the Method of Moments stay singular; try another solver")


def _perturbed(numbers: list[int], denominator: int, unit: int, noise: random.Random) -> tuple[list[int], int]:
    """The times, with each demand raised by a different amount of at most 1/`unit`."""
    factor = -(-(unit << _NOISE_BITS) // denominator)
    moves = [noise.randrange(1, 1 << _NOISE_BITS) for _ in numbers[:-1]]
    return [factor * number + move for number, move in zip(numbers, [*moves, 0], strict=True)], factor * denominator
