"""The three passes over a table of normalizing constants from which convolution is built.

S stands for the operator (S G)(n) = Σ_r factor_r G(n − 1_r). No pass subtracts.
"""

import math

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.extended_range import ZERO_EXPONENT, ExtendedArray, add_term, normalised
from pepaqn.queueing.cost import kernel_seconds
from pepaqn.queueing.lattice import advance, along, strides, totals, walk
from pepaqn.runtime.jit import SECONDS_PER_STEP, kernel, worth_compiling

_SECONDS_PER_ARRAY_CALL = 1.6e-5
_SECONDS_PER_ARRAY_ENTRY = 1.2e-8

# Whole-array operations stand in for the kernel until their estimated cost is as much as that of loading it.
_seconds_in_arrays = 0.0


def step(base: ExtendedArray, factors: ExtendedArray, source: ExtendedArray | None = None) -> ExtendedArray:
    """base + S source, or without a source the solution of G = base + S G."""
    global _seconds_in_arrays
    seconds = _seconds_in_arrays + array_seconds(base.shape, source is None)
    result = base.copy()
    if worth_compiling(_step, seconds / SECONDS_PER_STEP):
        tables = *_flat(result), *_flat(source or result), factors.mantissa, factors.exponent
        walk(_step, base.shape, max(step_count(base.shape), seconds / SECONDS_PER_STEP), "convolution", *tables)
        return result
    _seconds_in_arrays = seconds
    if source is None:
        _solve_by_doubling(result, factors)
    else:
        for r in np.flatnonzero(factors.mantissa).tolist():
            later = along(r, slice(1, None))
            result[later] = result[later].plus_product(factors[r], source[along(r, slice(-1))])
    return result


def convolve(first: ExtendedArray, second: ExtendedArray) -> ExtendedArray:
    """Σ_m first(m) second(n − m), term by term."""
    result = ExtendedArray.of(np.zeros(first.shape))
    walk(
        _convolve,
        first.shape,
        convolve_count(first.shape),
        "convolution",
        *_flat(result),
        *_flat(first),
        *_flat(second),
    )
    return result


def step_count(shape: tuple[int, ...]) -> float:
    return math.prod(map(float, shape)) * (12 + 5 * len(shape))


def convolve_count(shape: tuple[int, ...]) -> float:
    return 5 * math.prod(size * (size + 1) / 2 for size in shape)


def convolve_seconds(shape: tuple[int, ...]) -> float:
    return kernel_seconds(convolve_count(shape))


def array_seconds(shape: tuple[int, ...], recursive: bool) -> float:
    """The time for `step` without its kernel."""
    passes, calls = float(len(shape)), 1
    if recursive:
        passes, calls = passes + math.log2(shape[0]) - 1, sum(shape[1:]) - len(shape) + 2
    return passes * (calls * _SECONDS_PER_ARRAY_CALL + math.prod(map(float, shape)) * _SECONDS_PER_ARRAY_ENTRY)


def _flat(table: ExtendedArray) -> tuple[Floats, Ints]:
    return table.mantissa.reshape(-1), table.exponent.reshape(-1)


def _solve_by_doubling(table: ExtendedArray, factors: ExtendedArray) -> None:
    """Solve G = table + S G in place: a prefix scan along the first axis, a wavefront across the others."""
    length, others = table.shape[0], table.shape[1:]
    lines, back = table.reshape(length, -1), strides(table.shape)
    levels = totals((1, *others)).reshape(-1)
    powers = [factors[0]]
    while 2 ** len(powers) < length:
        powers.append(powers[-1] * powers[-1])
    for level in range(int(levels[-1]) + 1):
        columns = np.flatnonzero(levels == level)
        front = lines[:, columns]
        for r in range(1, len(table.shape)):
            has_jobs = columns // back[r] % table.shape[r] > 0
            front = front.plus_product(factors[r] * ExtendedArray.of(has_jobs), lines[:, columns - back[r] * has_jobs])
        for doublings, power in enumerate(powers):
            reach = 1 << doublings
            front[reach:] = front[reach:].plus_product(power, front[:-reach])
        lines[:, columns] = front


@kernel
def _step(
    start: int, stop: int, jobs: Ints, sizes: Ints, back: Ints,
    mantissa: Floats, exponent: Ints, source: Floats, source_exponent: Ints, factor: Floats, factor_exponent: Ints,
) -> None:  # fmt: skip
    for point in range(start, stop):
        total, top = mantissa[point], exponent[point]
        for r in range(len(jobs)):
            if jobs[r] > 0:
                fewer = point - back[r]
                total, top = add_term(
                    total, top, factor[r] * source[fewer], factor_exponent[r] + source_exponent[fewer]
                )
        mantissa[point], exponent[point] = normalised(total, top)
        advance(jobs, sizes)


@kernel
def _convolve(
    start: int, stop: int, jobs: Ints, sizes: Ints, back: Ints,
    mantissa: Floats, exponent: Ints, first: Floats, first_exponent: Ints, second: Floats, second_exponent: Ints,
) -> None:  # fmt: skip
    last = len(jobs) - 1
    part, part_sizes = np.zeros(last, np.int64), np.zeros(last, np.int64)
    for point in range(start, stop):
        total, top, rows = 0.0, ZERO_EXPONENT, 1
        for r in range(last):
            part_sizes[r] = jobs[r] + 1
            rows *= part_sizes[r]
        for _ in range(rows):
            row = 0
            for r in range(last):
                row += part[r] * back[r]
            for m in range(row, row + jobs[last] + 1):
                total, top = add_term(
                    total, top, first[m] * second[point - m], first_exponent[m] + second_exponent[point - m]
                )
            advance(part, part_sizes)
        mantissa[point], exponent[point] = normalised(total, top)
        advance(jobs, sizes)
