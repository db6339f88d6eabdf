"""A chain's inflows as short diagonals, so that one vector instruction follows several transitions.

States are taken in blocks of up to eight neighbours. A *diagonal* brings flow to a block from eight other neighbours,
the first to the first and so on, at a *pattern* of eight rates of which some may be zero. A search finds like states
one after another, and their like transitions lead to neighbours again, so a diagonal usually holds two to eight
transitions. Equal patterns are stored once.

It is the diagonal format of Saad, "Iterative methods for sparse linear systems", for each block of rows on its own.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.markov.generator import Generator, row_slices
from pepaqn.runtime.hashing import mixed
from pepaqn.runtime.jit import ALWAYS_COMPILED, inner_kernel, kernel_with, run
from pepaqn.runtime.lanes import WIDTH, Lanes, aligned_zeros, filled, load, store
from pepaqn.runtime.threads import in_threads

_SLAB, _MOST_SLABS = 1 << 21, 32  # a slab has about so many transitions, and is laid out on its own
_SCANNED_TOGETHER = 1 << 15
_PATTERNS_INDEXED = 1 << 17  # in a slab
_TRANSITIONS_PER_PATTERN, _SPARE_PATTERNS = 4, 1 << 14  # any more patterns take too much memory
_MOST_NUMBERED = (1 << 32) // WIDTH - 2
_CLOSED = -1


class Diagonals(NamedTuple):
    """Block b has the states from `first_state[b]` and the diagonals from `start[b]`, up to those of the next block.

    There are no self-loops. Indices are unsigned, which spares a kernel the test for negative ones.
    """

    first_state: Ints
    start: Ints
    entries: Ints  # two for each diagonal: where its sources begin in a padded vector, and its rates in `patterns`
    patterns: Floats


def padded_zeros(rows: int, size: int) -> Floats:
    """Vectors with a margin at each end, into which a diagonal may reach. State j has the place WIDTH + j."""
    length = (size // WIDTH + 3) * WIDTH
    return aligned_zeros(rows * length).reshape(rows, length)


def unpadded(vectors: Floats, size: int) -> Floats:
    return vectors[..., WIDTH : WIDTH + size]


@inner_kernel
def block_inflow(start: Ints, entries: Ints, patterns: Floats, vector: Floats, block: int) -> Lanes:
    """The flow into a block's states from a padded vector."""
    inflow, one, two = filled(0.0), np.uint64(1), np.uint64(2)
    k, end = two * start[np.uint64(block)], two * start[np.uint64(block + 1)]
    while k < end:
        inflow = inflow + load(vector, entries[k]) * load(patterns, entries[k + one])
        k += two
    return inflow


def lay_out_diagonals(
    generator: Generator, rates: Floats, *, for_sweeps: bool, most_bytes: float = np.inf
) -> Diagonals | None:
    """The diagonals, with `rates` for the generator's table. None if they take many bytes a transition, or in all.

    With `for_sweeps`, a block ends before any state that one of its own feeds, so its states can be updated at once.
    Otherwise only the last block is short.
    """
    row_start, transitions = generator.row_start, len(generator.target)
    if max(generator.size, len(rates)) > _MOST_NUMBERED or not 0 < transitions < 1 << 30:
        return None
    count = min(2 * -(-transitions // (2 * _SLAB)), _MOST_SLABS)
    cuts = {first - first % WIDTH for first, _ in row_slices(row_start, -(-transitions // count))}
    ranges = list(pairwise(sorted(cuts | {generator.size})))
    lay_out = partial(_slab, generator, rates, _TargetRanges(generator), for_sweeps)
    slabs = []
    for slab in in_threads(lay_out, ranges):
        if slab is None or (most_bytes := most_bytes - sum(array.nbytes for array in slab)) < 0:
            return None
        slabs.append(slab)
    return _joined(slabs)


class _TargetRanges:
    """The least and greatest target in each slice of the rows, so that a slab scans only those that may feed it."""

    def __init__(self, generator: Generator) -> None:
        row_start, slices = generator.row_start, np.array(row_slices(generator.row_start, _SCANNED_TOGETHER))
        self._slices = slices[row_start[slices[:, 0]] < row_start[slices[:, 1]]]
        cuts = row_start[self._slices[:, 0]]
        self._least, self._greatest = (ufunc.reduceat(generator.target, cuts) for ufunc in (np.minimum, np.maximum))

    def sources(self, first: int, last: int) -> tuple[int, int]:
        feeding = self._slices[(self._least < last) & (self._greatest >= first)]
        return (int(feeding[0, 0]), int(feeding[-1, 1])) if len(feeding) else (0, 0)


def _slab(
    generator: Generator, rates: Floats, targets: _TargetRanges, for_sweeps: bool, states: tuple[int, int]
) -> Diagonals | None:
    first, last = states
    row_start, target, rate_index = generator.rows
    scan = row_start, target, *targets.sources(first, last), first
    place, feeder, first_state, free = np.zeros((4, last - first + 1), np.uint32)
    blocks = run(_cut_blocks, *scan, for_sweeps, place[:-1], feeder, first_state, free, steps=ALWAYS_COMPILED)
    first_state[blocks], start = last, free[: blocks + 1].copy()
    entries = np.empty((start[-1], 2), np.uint32)
    run(_deal, *scan, rate_index, place[:-1], free, entries, steps=ALWAYS_COMPILED)
    patterns = np.empty(WIDTH * min(len(entries), len(entries) // _TRANSITIONS_PER_PATTERN + _SPARE_PATTERNS))
    scratch = np.zeros(2 * _PATTERNS_INDEXED, np.uint32), np.zeros(WIDTH * WIDTH), np.full((2, WIDTH), _CLOSED)
    kept = run(_merge, start, entries, rates, rates.view(np.int64), patterns, *scratch, steps=ALWAYS_COMPILED)
    if kept < 0:
        return None
    entries.resize((start[-1], 2), refcheck=False)
    patterns.resize(WIDTH * kept, refcheck=False)
    return Diagonals(first_state[: blocks + 1].copy(), start, entries.ravel(), patterns)


def _joined(slabs: list[Diagonals]) -> Diagonals:
    diagonals = values = 0
    for slab in slabs:
        slab.start[:] += diagonals
        slab.entries[1::2] += values
        diagonals, values = int(slab.start[-1]), values + len(slab.patterns)
    return Diagonals(
        np.concatenate([*(slab.first_state[:-1] for slab in slabs), slabs[-1].first_state[-1:]]),
        np.concatenate([*(slab.start[:-1] for slab in slabs), slabs[-1].start[-1:]]),
        np.concatenate([slab.entries for slab in slabs]),
        np.concatenate([slab.patterns for slab in slabs], out=aligned_zeros(values)),
    )


@kernel_with(_nrt=False)
def _cut_blocks(
    row_start: Ints,
    target: Ints,
    begin: int,
    end: int,
    first: int,
    for_sweeps: bool,
    place: Ints,
    feeder: Ints,
    first_state: Ints,
    start: Ints,
) -> int:
    """Give each state of the slab its `place`, WIDTH × block + lane, and each block room for all its transitions."""
    for source in range(begin, end):
        for k in range(np.uint64(row_start[source]), np.uint64(row_start[source + 1])):
            state = np.int64(target[k]) - first
            if 0 <= state < len(place) and target[k] != source:
                place[state] += 1
                if for_sweeps and source < target[k]:
                    feeder[state] = source + 1
    blocks, lane, inflows = 0, WIDTH, 0
    for j in range(len(place)):
        if lane == WIDTH or feeder[j] > first + j - lane:
            first_state[blocks], start[blocks] = first + j, inflows
            blocks, lane = blocks + 1, 0
        inflows += int(place[j])
        place[j] = WIDTH * (blocks - 1) + lane
        lane += 1
    start[blocks] = inflows
    return blocks


@kernel_with(_nrt=False)
def _deal(
    row_start: Ints,
    target: Ints,
    begin: int,
    end: int,
    first: int,
    rate_index: Ints,
    place: Ints,
    free: Ints,
    entries: Ints,
) -> None:
    """List each block's transitions by source, as their diagonal's first place and WIDTH × rate index + lane."""
    for source in range(begin, end):
        for k in range(np.uint64(row_start[source]), np.uint64(row_start[source + 1])):
            state = np.int64(target[k]) - first
            if 0 <= state < len(place) and target[k] != source:
                block, lane = np.uint32(place[state] // WIDTH), int(place[state]) & (WIDTH - 1)
                entry = free[block]
                free[block] = entry + 1
                entries[entry, 0] = WIDTH + source - lane
                entries[entry, 1] = WIDTH * int(rate_index[k]) + lane


@kernel_with(_nrt=False)
def _merge(
    start: Ints,
    entries: Ints,
    rates: Floats,
    rate_bits: Ints,
    patterns: Floats,
    index: Ints,
    open_rates: Floats,
    open_keys: Ints,
) -> int:
    """Merge each block's transitions into diagonals, in place. Returns the number of patterns, or -1 if too many.

    Sources ascend, so at most WIDTH diagonals are open at a time. `open_keys` has their first places and hashes.
    """
    written = kept = 0
    for block in range(len(start) - 1):
        begin, end = int(start[block]), int(start[block + 1])
        start[block] = written
        for k in range(begin, end + WIDTH):  # the last turns close what is still open
            place, code = (int(entries[k, 0]), int(entries[k, 1])) if k < end else (_CLOSED, 0)
            slot = np.uint64((place if k < end else k) & (WIDTH - 1))
            if open_keys[0, slot] != place:
                if open_keys[0, slot] != _CLOSED:
                    pattern = _number_pattern(patterns, kept, index, open_rates, WIDTH * int(slot), open_keys[1, slot])
                    if pattern < 0:
                        return -1
                    entries[written, 0], entries[written, 1] = open_keys[0, slot], WIDTH * pattern
                    written, kept = written + 1, kept + (pattern == kept)
                open_keys[0, slot], open_keys[1, slot] = place, 0
            if k < end:
                lane, rate = code & (WIDTH - 1), np.uint64(code // WIDTH)
                open_rates[np.uint64(WIDTH * int(slot) + lane)] += rates[rate]
                open_keys[1, slot] += mixed(rate_bits[rate] + lane)
    start[len(start) - 1] = written
    return kept


@inner_kernel
def _number_pattern(patterns: Floats, kept: int, index: Ints, open_rates: Floats, first: int, key: int) -> int:
    """The number of an open pattern, which is `kept` if it is new, or -1 if there is no room. It is cleared."""
    place = np.uint64((key >> 32) & (len(index) - 1))
    while index[place]:
        known, differences = WIDTH * (int(index[place]) - 1), 0
        for lane in range(WIDTH):
            differences += patterns[np.uint64(known + lane)] != open_rates[np.uint64(first + lane)]
        if not differences:
            break
        place = np.uint64((int(place) + 1) & (len(index) - 1))
    number = int(index[place]) - 1
    if number < 0:
        if WIDTH * kept == len(patterns):
            return -1
        number = kept
        store(patterns, WIDTH * kept, load(open_rates, first))
        if 2 * kept < len(index):
            index[place] = kept + 1
    store(open_rates, first, filled(0.0))
    return number
