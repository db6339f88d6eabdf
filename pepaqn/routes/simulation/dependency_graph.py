"""What depends on what, so that the simulator works out anew only what an event has changed.

The simulator follows *quantities*: the count in each slot, the rate of each channel, each measure, and the square of
each measure's distance from its initial value. A *seat* is the offers of one slot to one channel. The rate rule is
given seats for slots, so it rates one channel at a time. A *block* is a connected piece of the formulas.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.routes.population.slots import Slots, sparse_matrix
from pepaqn.runtime.jit import run
from pepaqn.system.rates.formula import Value, is_formula
from pepaqn.system.rates.program import Program, execute
from pepaqn.system.rates.tables import ACTIVE, ONE_COPY, Tables, Tabulation, tabulate
from pepaqn.system.system import System


class DependencyGraph(NamedTuple):
    initial: Floats  # by slot
    seat_start: Ints  # by slot
    seat_slot: Ints
    seat_channel: Ints
    seat_target: Ints  # if the seat is one activity, with a constant rate and no partner; otherwise -1
    seat_rate: Floats  # that rate
    channel_start: Ints  # by channel: its room in the list of occupied seats
    term_start: Ints  # by slot: what one copy there adds to the registers of forms
    term_register: Ints
    term_coefficient: Floats
    register_block: Ints
    instruction_start: Ints  # by block
    instructions: Ints
    reader_start: Ints  # by block: the quantities that read it
    readers: Ints
    measure_register: Ints
    measure_origin: Floats


class CompiledSystem(NamedTuple):
    """All that a simulation needs of a system, as plain arrays."""

    tables: Tables
    graph: DependencyGraph
    registers: Floats  # those of the rates and then those of the measures, in the initial state


def tabulate_by_action(system: System) -> Tabulation:
    """Tables in which the offers of a seat lie side by side. Their system may list the channels in another order."""
    return tabulate(system.with_activities(lambda _, row: sorted(row, key=lambda activity: activity.action)))


def compile_system(tabulation: Tabulation, slots: Slots, measures: Iterable[Value]) -> CompiledSystem:
    """The arrays with which the kernel follows a tabulation from `tabulate_by_action`, and these measures."""
    from scipy.sparse.csgraph import connected_components

    tables, measures = tabulation.tables, list(measures)
    node_channel = np.cumsum(tables.node_parent < 0) - 1
    channels = len(tabulation.system.channels)
    offer_slot = np.repeat(np.arange(slots.size), np.diff(tables.offer_start))
    offer_channel = node_channel[tables.offer_node]
    first_offers = np.flatnonzero(np.diff(offer_slot * channels + offer_channel, prepend=-1))

    program = Program(measures)
    offset = len(tabulation.registers)
    constants = [0.0 if is_formula(measure) else measure for measure in measures]
    registers = np.concatenate([tabulation.registers, program.registers(), np.array(constants, dtype=float)])
    size = len(registers)
    measure_register = np.arange(size - len(measures), size)
    for number, measure in enumerate(measures):
        if is_formula(measure):
            measure_register[number] = offset + program.register[measure]
    shift = np.array([0, offset, offset, offset, offset])
    instructions = np.concatenate([tables.instructions, program.instructions() + shift]).astype(np.int32)

    forms = slots.matrix(program.forms).tocoo()
    terms = sparse_matrix(
        np.concatenate([np.repeat(np.arange(slots.size), np.diff(tables.term_start)), forms.col]),
        np.concatenate([tables.term_register, offset + 1 + forms.row]),
        np.concatenate([tables.term_coefficient, forms.data]),
        (slots.size, size),
    )
    registers += slots.initial @ terms
    run(execute, instructions, registers, steps=10 * len(instructions))

    varies = np.zeros(size, dtype=bool)
    varies[terms.indices] = varies[instructions[:, 1]] = True
    results, operands = np.repeat(instructions[:, 1], 3), instructions[:, 2:].ravel()
    links = sparse_matrix(results[varies[operands]], operands[varies[operands]], 1.0, (size, size))
    blocks, register_block = connected_components(links, directed=False)
    instruction_block = register_block[instructions[:, 1]]
    read = np.concatenate([tables.activity_register, measure_register])
    activity_channel = np.repeat(offer_channel, np.diff(tables.activity_start))
    reader = slots.size + np.concatenate([activity_channel, channels + np.arange(len(measures))])
    shape = (blocks, slots.size + channels + len(measures))
    readers = sparse_matrix(register_block[read[varies[read]]], reader[varies[read]], 1.0, shape)

    node, activity = tables.offer_node[first_offers], tables.activity_start[first_offers]
    plain = (tables.node_parent[node] < 0) & (tables.node_kind[node] == ONE_COPY)
    plain &= (tables.offer_mode[first_offers] == ACTIVE) & (tables.offer_rate[first_offers] > 0)
    plain &= np.diff(activity, append=len(tables.activity_target)) == 1

    graph = DependencyGraph(
        initial=slots.initial,
        seat_start=_starts(offer_slot[first_offers], slots.size),
        seat_slot=offer_slot[first_offers],
        seat_channel=offer_channel[first_offers],
        seat_target=np.where(plain, tables.activity_target[activity], -1),
        seat_rate=tables.offer_rate[first_offers],
        channel_start=_starts(offer_channel[first_offers], channels),
        term_start=terms.indptr,
        term_register=terms.indices,
        term_coefficient=terms.data,
        register_block=register_block,
        instruction_start=_starts(instruction_block, blocks),
        instructions=instructions[np.argsort(instruction_block, kind="stable")],
        reader_start=readers.indptr,
        readers=readers.indices,
        measure_register=measure_register,
        measure_origin=np.nan_to_num(registers[measure_register], posinf=0.0, neginf=0.0),
    )
    seats = tables._replace(offer_start=np.append(first_offers, len(offer_slot)), form_count=0)
    return CompiledSystem(seats, _with_unsigned_indices(graph), registers)


def _with_unsigned_indices(graph: DependencyGraph) -> DependencyGraph:
    """numba tests every signed index for counting from the end."""
    signed = ("initial", "seat_target", "seat_rate", "term_coefficient", "instructions", "measure_origin")
    return graph._replace(
        **{name: array.astype(np.uint32) for name, array in graph._asdict().items() if name not in signed}
    )


def _starts(groups: Ints, count: int) -> Ints:
    """Where each group starts once the items are sorted by group."""
    return np.concatenate([[0], np.cumsum(np.bincount(groups, minlength=count))])
