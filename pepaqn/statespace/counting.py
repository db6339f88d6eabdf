"""Sums over the copies in many packed states at once."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.markov.generator import row_entries, totals
from pepaqn.statespace.packing import Packing

_CACHED_NUMBERS = 1 << 16
_HISTOGRAM_BITS, _STATES_PER_BIN = 12, 8


def slot_means(packing: Packing, states: Ints, chance: Floats) -> Floats:
    """The sum over the states, which are rows of words, of their chance times the copies in each slot."""
    if 2 * np.count_nonzero(chance) < len(chance):
        states, chance = states[chance != 0], chance[chance != 0]
    means, others = np.zeros(len(packing.slot_word)), np.ones(len(packing.copies), np.bool_)
    for run in _narrow_runs(packing) if len(states) >= _STATES_PER_BIN << _HISTOGRAM_BITS else ():
        field = packing.field_start[run[0]]
        word, shift = packing.field_word[field], packing.field_shift[field]
        bits = sum(int(mask).bit_length() for mask in packing.field_mask[field : packing.field_start[run[-1] + 1]])
        histogram = totals(states[:, word] >> shift & (1 << bits) - 1, chance, 1 << bits)
        found = np.flatnonzero(histogram)
        distinct = np.zeros((len(found), packing.words), np.int64)
        distinct[:, word], others[run] = found << shift, False
        means += _Reader(packing, np.array(run)).means(distinct, histogram[found])
    if others.any():
        means += _Reader(packing, np.flatnonzero(others)).means(states, chance)
    return means


def weighted_counts(packing: Packing, states: Ints, weights: Floats) -> Floats:
    """In each state, the sum of the weights of the copies' slots."""
    weighted = np.logical_or.reduceat(weights != 0, packing.first_slot)
    return _Reader(packing, np.flatnonzero(weighted)).values(states, weights)


def _narrow_runs(packing: Packing) -> Iterator[list[int]]:
    """Neighbouring components whose fields have few bits in all, so that one histogram counts them."""
    run: list[int] = []
    word = first_bit = -1
    for component, (first, end) in enumerate(pairwise(packing.field_start.tolist())):
        if first == end:
            continue
        last_bit = packing.field_shift[end - 1] + int(packing.field_mask[end - 1]).bit_length()
        if packing.field_word[end - 1] != word or last_bit - first_bit > _HISTOGRAM_BITS:
            if run:
                yield run
            run, word, first_bit = [], packing.field_word[first], packing.field_shift[first]
        if packing.field_word[end - 1] == word and last_bit - first_bit <= _HISTOGRAM_BITS:
            run.append(component)
    if run:
        yield run


class _Reader:
    """Reads some components out of states."""

    def __init__(self, packing: Packing, components: Ints) -> None:
        self._packing = packing
        is_lone = packing.copies[components] == 1
        lone, counted = components[is_lone], components[~is_lone]
        self._lone_fields, self._lone_slots = packing.field_start[lone], packing.first_slot[lone, None]
        starts, self._fields = row_entries(packing.field_start, counted)
        first_slots = packing.first_slot[counted]  # these hold the copies that no field counts
        field_to_slot = np.repeat(first_slots + 1 - packing.field_start[counted], np.diff(starts))
        self._slots = np.append(self._fields + field_to_slot, first_slots)
        self._copies, self._rows = packing.copies[counted], list(pairwise(starts))

    def means(self, states: Ints, chance: Floats) -> Floats:
        means = np.zeros(len(self._packing.slot_word))
        for part, slots, counts in self._read(states):
            means += totals(slots.ravel(), np.tile(chance[part], len(slots)), len(means))
            means[self._slots] += counts @ chance[part]
        return means

    def values(self, states: Ints, weights: Floats) -> Floats:
        values = np.empty(len(states))
        for part, slots, counts in self._read(states):
            values[part] = weights.take(slots).sum(axis=0) + weights[self._slots] @ counts
        return values

    def _read(self, states: Ints) -> Iterator[tuple[slice, Ints, Floats]]:
        """Slices of the states, with a row for each lone component's slot, and for the count in each other slot."""
        packing = self._packing
        length = max(_CACHED_NUMBERS // (len(self._lone_fields) + len(self._slots) + 1), 64)
        for first in range(0, len(states), length):
            words = states[first : first + length].T
            slots, stored = (
                words[packing.field_word[each]] >> packing.field_shift[each, None] & packing.field_mask[each, None]
                for each in (self._lone_fields, self._fields)
            )
            rest = [copies - stored[a:b].sum(axis=0) for copies, (a, b) in zip(self._copies, self._rows, strict=True)]
            yield slice(first, first + length), slots + self._lone_slots, np.vstack([stored, *rest], dtype=np.float64)
