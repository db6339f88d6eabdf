"""A continuous-time Markov chain as sparse rows of transitions."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from pepaqn.arrays import Bools, Floats, Ints
from pepaqn.errors import UsageError

_FLOW_SLICE = 1 << 16


@dataclass(frozen=True, eq=False)
class Generator:
    """State i's transitions are the entries `row_start[i]:row_start[i + 1]` of `target` and `rate_index`.

    Rates are positive. A row is in no order and may hold self-loops, which change nothing, and several
    transitions to one target, which add up. `rate_table` may hold one value several times, so that a caller
    can use `rate_index` to label transitions.
    """

    row_start: Ints  # int64
    target: Ints  # int32
    rate_index: Ints  # int32, or uint8 to save memory
    rate_table: Floats

    def __post_init__(self) -> None:
        index = np.uint8 if getattr(self.rate_index, "dtype", None) == np.uint8 else np.int32
        types = {"row_start": np.int64, "target": np.int32, "rate_index": index, "rate_table": np.float64}
        for name, dtype in types.items():
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name), dtype))

    @property
    def size(self) -> int:
        return len(self.row_start) - 1

    @property
    def rows(self) -> tuple[Ints, Ints, Ints]:
        """The arrays for a kernel. Unsigned indices spare it a test for negative ones."""
        return self.row_start, self.target.view(np.uint32), self.rate_index.view(f"u{self.rate_index.itemsize}")

    def to_scipy(self) -> Any:
        """The generator matrix in CSR form, with its diagonal."""
        from scipy.sparse import csr_array, diags_array

        source, target, rate = self.moves()
        matrix = csr_array((rate, (source, target)), shape=(self.size, self.size))
        return csr_array(matrix - diags_array(matrix.sum(axis=1)))

    def sources(self) -> Ints:
        """The state that each transition leaves."""
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.row_start))

    def moves(self) -> tuple[Ints, Ints, Floats]:
        """The source, target and rate of each transition that is not a self-loop."""
        source = self.sources()
        moving = source != self.target
        if moving.all():
            return source, self.target, self.rate_table[self.rate_index]
        return source[moving], self.target[moving], self.rate_table[self.rate_index[moving]]

    def transitions_of(self, states: Ints) -> tuple[Ints, Ints]:
        """The transitions that leave `states`, as row starts and the transitions' numbers."""
        return row_entries(self.row_start, states)

    def restricted(self, kept: Bools) -> "Generator":
        """The chain on the kept states. A transition to any other state becomes a self-loop."""
        if kept.all():
            return self
        lengths = np.diff(self.row_start)
        transitions = np.repeat(kept, lengths)
        target = np.where(kept, np.cumsum(kept, dtype=np.int32) - 1, -1)[self.target[transitions]]
        row_start = row_starts(lengths[kept])
        lost = np.flatnonzero(target < 0)
        target[lost] = np.searchsorted(row_start, lost, side="right") - 1
        return Generator(row_start, target, self.rate_index[transitions], self.rate_table)

    def stopped(self, stops: Bools) -> "Generator":
        """The chain in which the marked states have no transitions."""
        if not stops.any():
            return self
        lengths = np.diff(self.row_start)
        kept = np.repeat(~stops, lengths)
        return Generator(row_starts(lengths * ~stops), self.target[kept], self.rate_index[kept], self.rate_table)

    def restarting(self, kept: Bools, start: Floats) -> "Generator":
        """The kept states, after a new state 0 that stands for all others and leads back at the rates `start`."""
        lengths = np.diff(self.row_start)
        transitions = np.repeat(kept, lengths)
        number = np.where(kept, np.cumsum(kept, dtype=np.int32), 0)
        seeds = np.flatnonzero(start).astype(np.int32)
        new_rates, new_index = np.unique(start[seeds], return_inverse=True)
        return Generator(
            row_starts(np.append(len(seeds), lengths[kept])),
            np.append(seeds + 1, number[self.target[transitions]]),
            np.append(new_index.astype(np.int32) + len(self.rate_table), self.rate_index[transitions]),
            np.append(self.rate_table, new_rates),
        )


def flow(generator: Generator, probability: Floats) -> Floats:
    """The mean frequency of the transitions of each rate index under `probability`, self-loops included."""
    row_start, labels = generator.row_start, len(generator.rate_table)
    total = np.zeros(labels)
    for first, last in row_slices(row_start, max(_FLOW_SLICE, labels)):
        weights = np.repeat(probability[first:last], np.diff(row_start[first : last + 1]))
        total += np.bincount(generator.rate_index[row_start[first] : row_start[last]], weights, labels)
    return total * generator.rate_table


def totals(index: Ints, values: Floats, count: int) -> Floats:
    """The sum of the values at each of `count` indices."""
    return np.bincount(index, values, count).astype(np.float64, copy=False)  # an empty sum would be an integer


def row_starts(lengths: Ints) -> Ints:
    """Where rows of these lengths start, and where the last one ends."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def row_entries(row_start: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """The entries of some rows, as where each row starts among them, and their numbers."""
    first = row_start[rows]
    lengths = row_start[rows + 1] - first
    starts = row_starts(lengths)
    return starts, np.arange(starts[-1]) + np.repeat(first - starts[:-1], lengths)


def row_slices(row_start: Ints, entries: int = 1 << 25) -> list[tuple[int, int]]:
    """Ranges of rows with about so many entries each. By default a kernel passes over one well within a second."""
    size, total = len(row_start) - 1, int(row_start[-1])
    if total <= entries:
        return [(0, size)]
    cuts = np.searchsorted(row_start, np.arange(entries, total, entries, dtype=row_start.dtype))
    return list(pairwise([0, *cuts.tolist(), size]))


def checked_distribution(generator: Generator, weights: Floats, name: str) -> Floats:
    """The weights scaled to sum to one. An error calls them `name`.

    Raises:
        UsageError: They cannot be a distribution on the states.
    """
    weights = np.asarray(weights, np.float64)
    if weights.shape != (generator.size,):
        raise UsageError(f"{name} must have one entry for each of {generator.size} states, not shape {weights.shape}")
    total = weights.sum()
    if not (weights.min() >= 0 and 0 < total < np.inf):
        raise UsageError(f"{name} must be a distribution, but its least entry is {weights.min()} and its sum {total}")
    return weights / total
