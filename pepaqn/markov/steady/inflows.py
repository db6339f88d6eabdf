"""A chain stored by the transitions into each state, in an order that suits Gauss-Seidel, and its sweep.

Aggregation needs this form, to find what feeds each state.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.errors import LimitError
from pepaqn.markov.generator import Generator, row_slices
from pepaqn.markov.steady.flow_order import sweep_order
from pepaqn.markov.steady.gauss_seidel import FLOOR, exit_rates
from pepaqn.runtime.jit import ALWAYS_COMPILED, kernel, kernel_with, run

_DAMPING = 0.15


@dataclass(frozen=True, eq=False)
class Inflows:
    """The transitions into state j come from `source[start[j]:start[j + 1]]`. There are no self-loops.

    Transition k has the rate `rates[code[k]]`, or `rates[k]` if there is no code. Indices are unsigned.
    """

    start: Ints
    source: Ints
    code: Ints | None
    rates: Floats
    exit_rate: Floats

    @property
    def size(self) -> int:
        return len(self.exit_rate)

    @property
    def arrays(self) -> tuple[Ints, Ints, Ints | None, Floats]:
        return self.start, self.source, self.code, self.rates

    @cached_property
    def slices(self) -> list[tuple[int, int]]:
        return row_slices(self.start)

    def to_scipy(self) -> Any:
        """The rates as a CSR matrix, with a row for each source and no diagonal."""
        from scipy.sparse import csc_array

        rates = self.rates if self.code is None else self.rates[self.code]
        return csc_array((rates, self.source, self.start), shape=(self.size, self.size)).tocsr()

    def sweep(self, weight: Floats, count: int, *, cautious: bool = False) -> None:
        """Balance each state's outflow with its inflow in turn, `count` times over.

        The first sweep goes only part of the way. Full sweeps can pass an imbalance round a cycle for ever.
        Cautious sweeps all go half way, even where a weight is far too great.
        """
        for sweep in range(count):
            usual = _DAMPING if sweep == 0 else 0.0
            damping = (0.5, np.inf) if cautious else (usual, 1.0)
            for first, last in self.slices:
                run(_sweep, *self.arrays, self.exit_rate, *damping, weight, first, last, steps=ALWAYS_COMPILED)


def gather_inflows(generator: Generator) -> tuple[Inflows, Ints]:
    """The inflows of the renumbered chain, and each state's new number.

    Raises:
        LimitError: There are too many transitions for 32-bit indices.
    """
    size, transitions = generator.size, len(generator.target)
    if transitions >= 1 << 32:
        raise LimitError(f"the chain has {transitions:,} transitions, and the solver can index {(1 << 32) - 1:,}")
    rows, slices = generator.rows, row_slices(generator.row_start)
    exit_rate, arrivals = exit_rates(generator), np.zeros(size, np.uint32)
    for first, last in slices:
        run(_count_arrivals, *rows[:2], arrivals, first, last, steps=ALWAYS_COMPILED)
    order = sweep_order(generator, exit_rate)
    order = np.arange(size) if order is None else order
    position = np.empty(size, np.uint32)
    position[order] = np.arange(size, dtype=np.uint32)
    start = np.zeros(size + 1, np.uint32)
    np.cumsum(arrivals[order], out=start[1:])
    distinct, code = np.unique(generator.rate_table, return_inverse=True)
    coded = len(distinct) <= 256
    values = code.astype(np.uint8) if coded else generator.rate_table
    source, payload = np.empty(start[-1], np.uint32), np.empty(start[-1], values.dtype)
    free = start[position]
    for first, last in slices:
        run(_scatter, *rows, values, position, free, source, payload, first, last, steps=ALWAYS_COMPILED)
    if coded:
        return Inflows(start, source, payload, distinct, exit_rate[order]), position
    return Inflows(start, source, None, payload, exit_rate[order]), position


@kernel
def _count_arrivals(row_start: Ints, target: Ints, arrivals: Ints, first: int, last: int) -> None:
    for i in range(first, last):
        for k in range(row_start[i], row_start[i + 1]):
            arrivals[target[k]] += target[k] != i


@kernel
def _scatter(
    row_start: Ints,
    target: Ints,
    rate_index: Ints,
    values: Floats,
    position: Ints,
    free: Ints,
    source: Ints,
    payload: Floats,
    first: int,
    last: int,
) -> None:
    for i in range(first, last):
        for k in range(row_start[i], row_start[i + 1]):
            j = target[k]
            if j != i:
                slot = free[j]
                free[j] = slot + 1
                source[slot], payload[slot] = position[i], values[rate_index[k]]


@kernel
def rate_at(code: Ints | None, rates: Floats, k: int) -> float:
    if code is None:
        return rates[k]
    return rates[code[k]]


@kernel_with(fastmath={"contract"})
def _sweep(
    start: Ints,
    source: Ints,
    code: Ints | None,
    rates: Floats,
    exit_rate: Floats,
    kept: float,
    most_excess: float,
    weight: Floats,
    first: int,
    last: int,
) -> None:
    ends = start[1:]
    for j in range(np.uint32(first), np.uint32(last)):
        inflow = 0.0
        for k in range(start[j], ends[j]):
            inflow += weight[source[k]] * rate_at(code, rates, k)
        balanced = inflow / exit_rate[j]
        weight[j] = max(balanced + kept * min(weight[j] - balanced, most_excess * balanced), FLOOR)
