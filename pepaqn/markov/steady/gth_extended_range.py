"""GTH elimination a state at a time, in numbers that neither overflow nor underflow.

Inside the kernels a number is a mantissa between 2^-256 and 2^256, times 2^(512 * scale), so that it seldom needs
rescaling.

Grassmann, Taksar and Heyman, "Regenerative analysis and steady state distributions for Markov chains".
"""

from heapq import heappop, heappush

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.extended_range import ExtendedArray
from pepaqn.markov.generator import Generator
from pepaqn.runtime.jit import kernel, run
from pepaqn.runtime.machine import memory_bytes
from pepaqn.runtime.progress import report

SECONDS_PER_UPDATE = 5e-9

_BITS = 512
_UP, _DOWN = 2.0**_BITS, 2.0**-_BITS
_HIGH, _LOW = 2.0 ** (_BITS // 2), 2.0 ** -(_BITS // 2)
_ZERO = -(1 << 30)  # the scale of zero
_UPDATES_PER_CALL = 1 << 24
_BYTES_PER_ENTRY = 16


def extended_stationary(generator: Generator, seconds: float, position: Ints | None = None) -> ExtendedArray | None:
    """Stationary weights within each class of a chain with no transient states, or None if that would take
    more than `seconds`, or half the memory.

    State i is eliminated at step `position[i]`; by default the last goes first.
    """
    size = generator.size
    position = np.arange(size - 1, -1, -1, dtype=np.int32) if position is None else position
    order = np.empty_like(position)
    order[position] = np.arange(size)
    chain = generator.row_start, generator.target, generator.rate_index, generator.rate_table, order, position
    bounds = np.zeros(2 * size + 1, np.int64)
    entries = [np.empty(0, dtype) for dtype in (np.int32, np.float64, np.int32)]  # columns, mantissas and scales
    row, row_scale = np.zeros(size), np.full(size, _ZERO, np.int32)
    done, updates, steps = 0, 0, 30.0 * len(generator.target)
    while done < size:
        used = int(bounds[2 * done])
        if used + size > len(entries[0]):
            capacity = 2 * used + 3 * size
            if 1.5 * capacity * _BYTES_PER_ENTRY > memory_bytes() / 2:
                return None
            entries = [np.pad(old[:used], (0, capacity - used)) for old in entries]
        factors = bounds, *entries, row, row_scale
        allowed = int(min(_UPDATES_PER_CALL, 100 * steps))
        done, work = run(_eliminate, *chain, *factors, done, allowed, steps=steps + 10 * updates)
        updates += work
        if done < size and updates * SECONDS_PER_UPDATE > seconds:
            return None
        report("Eliminating states", done, size)
    run(_substitute, *factors, steps=max(steps, 5.0 * bounds[-1]))
    return ExtendedArray.of(row[position], _BITS * row_scale[position].astype(np.int64))


@kernel
def _normal(mantissa: float, scale: int) -> tuple[float, int]:
    while _HIGH < mantissa < np.inf:
        mantissa, scale = mantissa * _DOWN, scale + 1
    while 0 < mantissa < _LOW:
        mantissa, scale = mantissa * _UP, scale - 1
    return mantissa, scale


@kernel
def _sum(first: float, first_scale: int, second: float, second_scale: int) -> tuple[float, int]:
    """The sum of a number and a product of two."""
    second, second_scale = _normal(second, second_scale)
    if first_scale < second_scale:
        first, first_scale, second, second_scale = second, second_scale, first, first_scale
    if first_scale - second_scale <= 1:
        first += second if first_scale == second_scale else second * _DOWN
    return _normal(first, first_scale)


@kernel
def _eliminate(
    row_start: Ints,
    target: Ints,
    rate_index: Ints,
    rate_table: Floats,
    order: Ints,
    position: Ints,
    bounds: Ints,
    column: Ints,
    mantissa: Floats,
    scale: Ints,
    row: Floats,
    row_scale: Ints,
    step: int,
    allowed: int,
) -> tuple[int, int]:
    """Factor rows from `step` on, while there is room. Return the next step and the number of updates.

    The row of step i holds, from `bounds[2i]`, its rates into earlier states over their pivots; and from
    `bounds[2i + 1]`, its rates into later states. The entry before those is its own pivot.
    """
    size, updates = len(order), 0
    heap = [size]  # the columns that the current row holds, and a sentinel
    while step < size and updates < allowed and bounds[2 * step] + size <= len(column):
        for k in range(row_start[order[step]], row_start[order[step] + 1]):
            j = position[target[k]]
            if j != step:
                if row_scale[j] == _ZERO:
                    heappush(heap, np.int64(j))  # type: ignore[misc]
                row[j], row_scale[j] = _sum(row[j], row_scale[j], rate_table[rate_index[k]], 0)
        free = bounds[2 * step]
        while heap[0] < step:
            i = heappop(heap)
            pivot = bounds[2 * i + 1] - 1
            share, share_scale = _normal(row[i] / mantissa[pivot], row_scale[i] - scale[pivot])
            column[free], mantissa[free], scale[free] = i, share, share_scale
            row[i], row_scale[i] = 0.0, _ZERO
            free += 1
            updates += bounds[2 * i + 2] - pivot
            for k in range(pivot + 1, bounds[2 * i + 2]):
                j = column[k]
                if j != step:
                    if row_scale[j] == _ZERO:
                        heappush(heap, np.int64(j))  # type: ignore[misc]
                    row[j], row_scale[j] = _sum(row[j], row_scale[j], share * mantissa[k], share_scale + scale[k])
        pivot = free
        mantissa[pivot], scale[pivot] = 0.0, _ZERO
        free += 1
        while heap[0] < size:
            i = heappop(heap)
            column[free], mantissa[free], scale[free] = i, row[i], row_scale[i]
            mantissa[pivot], scale[pivot] = _sum(mantissa[pivot], scale[pivot], row[i], row_scale[i])
            row[i], row_scale[i] = 0.0, _ZERO
            free += 1
        bounds[2 * step + 1], bounds[2 * step + 2] = pivot + 1, free
        step += 1
    return step, updates


@kernel
def _substitute(bounds: Ints, column: Ints, mantissa: Floats, scale: Ints, weight: Floats, weight_scale: Ints) -> None:
    for i in range(len(weight) - 1, -1, -1):
        if bounds[2 * i + 1] == bounds[2 * i + 2]:  # the last state of its class
            weight[i], weight_scale[i] = 1.0, 0
        for k in range(bounds[2 * i], bounds[2 * i + 1] - 1):
            j = column[k]
            inflow, inflow_scale = weight[i] * mantissa[k], weight_scale[i] + scale[k]
            weight[j], weight_scale[j] = _sum(weight[j], weight_scale[j], inflow, inflow_scale)
