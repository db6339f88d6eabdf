"""Elimination of vanishing states (Ajmone Marsan, Conte and Balbo, "A Class of Generalized Stochastic Petri Nets").

A *vanishing* state is left at once, and its row holds weights. The others are *tangible*. With P for the weights as
probabilities, the chain on the tangible states has the rates R_TT + R_TV (I - P_VV)^-1 P_VT. The inverse is applied by
Gaussian elimination without subtraction, with successors first, so only cycles cause fill-in.
"""

from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Bools, Floats, Ints
from pepaqn.errors import LimitError
from pepaqn.markov.classes import strong_components
from pepaqn.markov.generator import Generator, row_starts, totals
from pepaqn.runtime import machine, progress
from pepaqn.runtime.jit import inner_kernel, kernel_with, run

_WORK_PER_CALL = 1 << 26
_ENTRY_BYTES = 80  # for an entry of a result, with the arrays that are alive beside it


class TimelessTrapError(Exception):
    """The vanishing `states`, in increasing order, lead only to each other."""

    def __init__(self, states: Ints) -> None:
        self.states = states


class SparseEntries(NamedTuple):
    """A sparse matrix, in which entries in the same place add up."""

    row: Ints
    column: Ints
    value: Floats


class _SparseRows(NamedTuple):
    start: Ints
    column: Ints
    value: Floats


class Elimination:
    """Where each state of a chain comes to rest, and what is counted on the way.

    Results number the tangible states in their order. `tangible` has their numbers in the given chain.

    Args:
        generator: The chain, with its vanishing states.
        vanishing: A mask over the states.
        counter: For each transition, the counter to which it adds one, or -1. By default nothing is counted.

    Raises:
        TimelessTrapError: Some vanishing states lead to no tangible one.
        LimitError: The result does not fit in memory, or in floating-point numbers.
    """

    def __init__(self, generator: Generator, vanishing: Bools, counter: Ints | None = None) -> None:
        self._generator = generator
        self.tangible = np.flatnonzero(~vanishing)
        order = _successors_first(generator, vanishing)
        passing, states = len(order), generator.size
        # The columns are the vanishing states in that order, then the tangible ones, then the counters.
        place = np.empty(states, np.int64)
        place[np.concatenate([order, self.tangible])] = np.arange(states)
        start, moves = generator.transitions_of(order)
        column, weight = place[generator.target[moves]], generator.rate_table[generator.rate_index[moves]]
        if counter is not None:
            column = np.column_stack([column, states + counter[moves]]).ravel()
            start, weight = 2 * start, np.column_stack([weight, weight * (counter[moves] >= 0)]).ravel()
        rows = _swept(_SparseRows(start, column, weight), states)
        if (rows.column < passing).any():
            rows = _reversed(_swept(_reversed(rows), states))
        if not np.isfinite(rows.value).all():
            raise LimitError("the weights of the immediate actions span more than a floating-point number can hold")
        resting = np.arange(len(self.tangible))
        self._values, value_index = np.unique(np.append(rows.value, np.ones(len(resting))), return_inverse=True)
        start = np.append(rows.start, rows.start[-1] + 1 + resting)
        self._outcomes = Generator(start, np.append(rows.column - passing, resting), value_index, self._values)
        self._place = place

    def settle(self, weights: Floats) -> tuple[Floats, SparseEntries]:
        """Where `weights` on the given states come to rest, and what that adds to each counter, in row 0."""
        states = np.flatnonzero(weights)
        origin, column, chance = self._outcomes_of(states)
        value, resting = weights[states][origin] * self._values[chance], column < len(self.tangible)
        counts = SparseEntries(0 * origin[~resting], column[~resting] - len(self.tangible), value[~resting])
        return totals(column[resting], value[resting], len(self.tangible)), counts

    def reduced(self) -> tuple[Generator, Ints, SparseEntries]:
        """The chain on the tangible states, self-loops included.

        Returns:
            The chain; for each entry of its table of rates, the entry of the given chain's that it stems from; and the
            rate at which each tangible state adds to each counter, by the transitions of vanishing states that follow.
        """
        generator, size = self._generator, len(self.tangible)
        start, timed = generator.transitions_of(self.tangible)
        origin, column, chance = self._outcomes_of(generator.target[timed])
        source, old_index = np.repeat(np.arange(size), np.diff(start))[origin], generator.rate_index[timed][origin]
        rate = generator.rate_table[old_index] * self._values[chance]
        counted = column >= size
        kept = ~counted & (rate > 0)
        pairs, index = np.unique(old_index[kept] * np.int64(len(self._values)) + chance[kept], return_inverse=True)
        stems, chances = np.divmod(pairs, max(len(self._values), 1))
        rates = generator.rate_table[stems] * self._values[chances]
        chain = Generator(row_starts(np.bincount(source[kept], minlength=size)), column[kept], index, rates)
        return chain, stems, SparseEntries(source[counted], column[counted] - size, rate[counted])

    def _outcomes_of(self, states: Ints) -> tuple[Ints, Ints, Ints]:
        """For each outcome of each of the states: the state's place in `states`, the column, and the value's index."""
        outcomes, rows = self._outcomes, self._place[states]
        _check_memory(int((outcomes.row_start[rows + 1] - outcomes.row_start[rows]).sum()))
        start, entries = outcomes.transitions_of(rows)
        return np.repeat(np.arange(len(rows)), np.diff(start)), outcomes.target[entries], outcomes.rate_index[entries]


def _successors_first(generator: Generator, vanishing: Bools) -> Ints:
    """The vanishing states by their strongly connected components, which Tarjan's search finds in that order."""
    component, closed = strong_components(generator.stopped(~vanishing))
    trapped = np.flatnonzero(vanishing & closed[component])
    if len(trapped):
        raise TimelessTrapError(trapped[component[trapped] == component[trapped[0]]])
    states = np.flatnonzero(vanishing)[::-1]
    return states[np.argsort(component[states], kind="stable")]


def _check_memory(entries: int) -> None:
    if entries > 1 << 20 and entries * _ENTRY_BYTES > 0.9 * (memory := machine.memory_bytes()):
        raise LimitError(
            f"eliminating the vanishing states would not fit in the {memory / 2**30:.1f} GB of memory available: "
            f"it leads to {entries:,} transitions or more"
        )


def _reversed(rows: _SparseRows) -> _SparseRows:
    """The same rows, with the vanishing states numbered backwards."""
    count, column = len(rows.start) - 1, rows.column[::-1]
    column = np.where(column < count, count - 1 - column, column)
    return _SparseRows(rows.start[-1] - rows.start[::-1], column, rows.value[::-1].copy())


def _swept(rows: _SparseRows, states: int) -> _SparseRows:
    """The rows as probabilities, in which no state leads to itself or to an earlier one."""
    count, columns = len(rows.start) - 1, max(states, int(rows.column.max(initial=0)) + 1)
    out = _SparseRows(np.zeros(count + 1, np.int64), np.zeros(len(rows.column), np.int64), np.zeros(len(rows.column)))
    sums, listed, done = np.zeros(columns), np.zeros(columns, np.int64), 0
    while done < count:
        done, full = run(_sweep, rows, out, states, done, sums, listed, steps=20 * len(out.value))
        if full:
            _check_memory(2 * len(out.value))
            out = _SparseRows(
                out.start, np.resize(out.column, 2 * len(out.value)), np.resize(out.value, 2 * len(out.value))
            )
        progress.report("Eliminating vanishing states", done, count)
    return _SparseRows(out.start, out.column[: out.start[-1]], out.value[: out.start[-1]])


@kernel_with(_nrt=False)
def _sweep(
    rows: _SparseRows, out: _SparseRows, states: int, first: int, sums: Floats, listed: Ints
) -> tuple[int, bool]:
    """Write `out` from the row `first` on. Returns the row at which it paused, and whether `out` is full."""
    work = 0
    for row in range(first, len(rows.start) - 1):
        if work > _WORK_PER_CALL:
            return row, False
        size = _add_row(rows, row, 1.0, sums, listed, 0)
        while True:
            place, earliest = -1, row
            for other in range(size):
                if listed[other] < earliest:
                    place, earliest = other, listed[other]
            work += 1 + size
            if place < 0:
                break
            size -= 1
            listed[place], weight, sums[earliest] = listed[size], sums[earliest], 0.0
            size = _add_row(out, earliest, weight, sums, listed, size)
        leaving, end = 0.0, out.start[row]
        for place in range(size):
            if listed[place] < states and listed[place] != row:
                leaving += sums[listed[place]]
        fits = end + size <= len(out.value)
        for place in range(size):
            if fits and listed[place] != row:
                out.column[end], out.value[end] = listed[place], sums[listed[place]] / leaving
                end += 1
            sums[listed[place]] = 0.0
        if not fits:
            return row, True
        out.start[row + 1] = end
    return len(rows.start) - 1, False


@inner_kernel
def _add_row(rows: _SparseRows, row: int, weight: float, sums: Floats, listed: Ints, size: int) -> int:
    """Add a multiple of a row to `sums`, whose entries other than 0 are the first `size` of `listed`."""
    for entry in range(rows.start[row], rows.start[row + 1]):
        column, amount = rows.column[entry], weight * rows.value[entry]
        if amount > 0:
            if sums[column] == 0:
                listed[size] = column
                size += 1
            sums[column] += amount
    return size
