"""Global states packed into a few 64-bit words.

A lone copy has one bit field, for its local state. Counted copies have one field for each local state but the
first, which holds the rest. Either way a move adds a constant to the words.
"""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.errors import LimitError
from pepaqn.runtime.jit import inner_kernel
from pepaqn.system.symmetry.grouping import Group, find_groups
from pepaqn.system.system import System
from pepaqn.system.tree import Component

_WORD_BITS = 62


class Packing(NamedTuple):
    words: int
    copies: Ints  # by component
    first_slot: Ints  # by component
    field_start: Ints  # by component
    field_word: Ints
    field_shift: Ints
    field_mask: Ints
    slot_word: Ints
    slot_unit: Ints  # what one copy in the slot adds to that word
    sorted_fields: Ints  # rows of (first field, end): the states of interchangeable copies, kept in order


@dataclass(frozen=True, eq=False)
class Layout:
    """`system` has the components that the states are made of, which may merge or split those of the original."""

    system: System
    roles: list[Hashable]
    packing: Packing
    bits: int
    initial: Ints


def lay_out(system: System, roles: Sequence[Hashable], start: Sequence[Counter[int]] | None = None) -> Layout:
    """Aggregate the components of one role, and give them their bit fields.

    `start` has each component's copies in each local state, if those are not the initial ones. None is then aggregated.
    """
    groups = find_groups(system, roles)
    if start is not None:
        groups = {number: Group(part, roles[number], start[number]) for number, part in enumerate(system.components)}
    replacements: dict[int, list[Component]] = {}
    starts: list[dict[int, int]] = []
    stored_roles: list[Hashable] = []
    runs = []
    for number, group in groups.items():
        replacements[number] = [group.component]
        listed = _is_listed(group.component)
        if listed:
            runs.append((len(starts), len(starts) + group.component.copies))
            replacements[number] = [replace(group.component, copies=1)] * group.component.copies
        starts += [{state: 1} for state in sorted(group.initial.elements())] if listed else [group.initial]
        stored_roles += [group.role] * len(replacements[number])
    stored = system.rebuilt(replacements)

    fields: list[tuple[int, int, int]] = []
    slots: list[tuple[int, int]] = []
    field_start, first_slot = [0], []
    word = used = 0
    for component in stored.components:
        size, lone = len(component.automaton.states), component.copies == 1
        width = (size - 1 if lone else component.copies).bit_length()
        if width > 52:
            raise LimitError(f"{component.name} has more copies than a chain can count")
        first_slot.append(len(slots))
        slots += [] if lone else [(0, 0)]
        for _ in range(1 if lone else size - 1):
            word, used = (word + 1, 0) if used + width > _WORD_BITS else (word, used)
            fields.append((word, used, (1 << width) - 1))
            slots += [(word, state << used) for state in range(size)] if lone else [(word, 1 << used)]
            used += width
        field_start.append(len(fields))

    def columns(rows: Sequence[tuple[int, ...]], count: int) -> Ints:
        return np.array(rows, dtype=np.int64).reshape(-1, count).T.copy()

    field_word, field_shift, field_mask = columns(fields, 3)
    slot_word, slot_unit = columns(slots, 2)
    packing = Packing(
        words=word + 1,
        copies=np.array([component.copies for component in stored.components], dtype=np.int64),
        first_slot=np.array(first_slot, dtype=np.int64),
        field_start=np.array(field_start, dtype=np.int64),
        field_word=field_word,
        field_shift=field_shift,
        field_mask=field_mask,
        slot_word=slot_word,
        slot_unit=slot_unit,
        sorted_fields=np.array([(field_start[a], field_start[b]) for a, b in runs], dtype=np.int64).reshape(-1, 2),
    )
    initial = np.zeros(packing.words, dtype=np.int64)
    for first, counts in zip(first_slot, starts, strict=True):
        for state, copies in counts.items():
            initial[slots[first + state][0]] += copies * slots[first + state][1]
    return Layout(stored, stored_roles, packing, word * _WORD_BITS + used, initial)


def _is_listed(component: Component) -> bool:
    """Few copies of a large automaton are stored as a sorted list of their states, not as counts."""
    most = len(component.automaton.states) // 4
    return 1 < component.copies <= (min(most, 4) if component.shared else most)


@inner_kernel
def _field(packing: Packing, words: Ints, offset: int, field: int) -> int:
    return (words[offset + packing.field_word[field]] >> packing.field_shift[field]) & packing.field_mask[field]


@inner_kernel
def unpack(packing: Packing, states: Ints, state: int, slots: Ints, counts: Floats) -> int:
    """List the occupied slots of a state with their counts, and return how many there are."""
    occupied, offset = 0, state * packing.words
    for component in range(len(packing.copies)):
        rest, slot, first = packing.copies[component], packing.first_slot[component], packing.field_start[component]
        if rest == 1:
            slot += _field(packing, states, offset, first)
        else:
            for field in range(first, packing.field_start[component + 1]):
                count = _field(packing, states, offset, field)
                if count:
                    slots[occupied] = slot + 1 + field - first
                    counts[occupied] = count
                    occupied += 1
                    rest -= count
        if rest:
            slots[occupied] = slot
            counts[occupied] = rest
            occupied += 1
    return occupied


@inner_kernel
def sort_copies(packing: Packing, words: Ints, offset: int) -> None:
    for run in range(len(packing.sorted_fields)):
        first = packing.sorted_fields[run, 0]
        for last in range(first + 1, packing.sorted_fields[run, 1]):
            for field in range(last, first, -1):
                excess = _field(packing, words, offset, field - 1) - _field(packing, words, offset, field)
                if excess <= 0:
                    break
                words[offset + packing.field_word[field - 1]] -= excess << packing.field_shift[field - 1]
                words[offset + packing.field_word[field]] += excess << packing.field_shift[field]
