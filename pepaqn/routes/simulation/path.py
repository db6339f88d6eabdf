"""All that changes as a stream is simulated. So a run gives the same numbers however it is cut into calls."""

from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Bools, Floats, Ints
from pepaqn.routes.simulation.dependency_graph import CompiledSystem
from pepaqn.runtime.jit import inner_kernel

# The places in `Path.counters`. EFFORT counts the steps of work done, and so stands in for the time taken.
FINISHED, SPAN, EVENTS, EFFORT, DEADLOCKS, STALE, STALE_FORMS, RESTART, IN_WORK = range(9)
# A burst is the immediate events since the last timed one. It is credited to the spans from CREDITED up to OWING.
BURST, LONGEST_BURST, CREDITED, OWING = range(9, 13)
# Once the AGE of a replication that should stop passes PATIENCE, in events, it is checked for a dead end.
AGE, PATIENCE, LOGGED, MOVES = range(13, 17)
LONG_BURST, LEAST_PATIENCE = 4096, 32
# What the tally takes of each span.
VALUES, MEANS, INTEGRALS = range(3)


class Path(NamedTuple):
    counters: Ints
    now: Floats  # the clock, and the time in this span at which it was last reset
    value: Floats  # by quantity
    area: Floats  # by quantity: its integral over this span, up to `since`
    since: Floats
    tree: Floats  # the second half holds the channels' rates, and each earlier entry i the sum of 2i and 2i + 1
    weights: Floats  # the same for the channels that are immediate
    credit: Floats  # the total rate at the last timed event
    seats: Ints  # the occupied seats, by channel
    seats_taken: Ints  # by channel
    seat_place: Ints
    form_total: Floats  # by register
    form_error: Floats
    stale: Ints  # the quantities to work out anew
    is_stale: Bools
    stale_forms: Ints
    is_stale_form: Bools
    is_stale_block: Bools
    move_source: Ints  # the moves of one event
    move_target: Ints
    move_copies: Floats
    dead_end: Bools  # by slot: the last one that was found


def new_path(compiled: CompiledSystem) -> Path:
    """A path with no copies anywhere, whose first call will put it in the initial state."""
    graph, registers = compiled.graph, len(compiled.registers)
    slots, channels, seats = len(graph.initial), len(graph.channel_start) - 1, len(graph.seat_slot)
    derived = channels + len(graph.measure_register)
    quantities = slots + derived + len(graph.measure_register)
    moves = len(compiled.tables.activity_target) + slots
    counters = np.zeros(MOVES + 1, dtype=np.int64)
    counters[STALE], counters[RESTART], counters[LONGEST_BURST] = derived, 1, LONG_BURST
    counters[PATIENCE] = LEAST_PATIENCE
    return Path(
        counters=counters,
        now=np.zeros(2),
        value=np.zeros(quantities),
        area=np.zeros(quantities),
        since=np.zeros(quantities),
        tree=np.zeros(2 << max(channels - 1, 0).bit_length()),
        weights=np.zeros(2 << max(channels - 1, 0).bit_length()),
        credit=np.zeros(1),
        seats=np.zeros(seats, dtype=np.uint32),
        seats_taken=np.zeros(channels, dtype=np.uint32),
        seat_place=np.zeros(seats, dtype=np.uint32),
        form_total=np.zeros(registers),
        form_error=np.zeros(registers),
        stale=np.arange(slots, slots + derived, dtype=np.uint32),
        is_stale=np.ones(quantities, dtype=bool),
        stale_forms=np.zeros(registers, dtype=np.uint32),
        is_stale_form=np.zeros(registers, dtype=bool),
        is_stale_block=np.zeros(registers, dtype=bool),
        move_source=np.zeros(moves, dtype=np.int64),
        move_target=np.zeros(moves, dtype=np.int64),
        move_copies=np.zeros(moves),
        dead_end=np.zeros(slots, dtype=bool),
    )


@inner_kernel
def set_quantity(path: Path, quantity: int, value: float) -> None:
    if path.now[0] > path.since[quantity]:
        path.area[quantity] += path.value[quantity] * (path.now[0] - path.since[quantity])
    path.since[quantity] = path.now[0]
    path.value[quantity] = value


@inner_kernel
def mark_stale(path: Path, quantity: int) -> None:
    if not path.is_stale[quantity]:
        path.is_stale[quantity] = True
        path.stale[path.counters[STALE]] = quantity
        path.counters[STALE] += 1


@inner_kernel
def reset_clock(path: Path) -> None:
    """Bring every area up to the present, and count time from here."""
    for quantity in range(len(path.value)):
        set_quantity(path, quantity, path.value[quantity])
        path.since[quantity] = 0.0
    path.now[0], path.now[1] = 0.0, path.now[0] + path.now[1]
    path.counters[EFFORT] += 1 + len(path.value) // 4


@inner_kernel
def close_span(path: Path, spans: Floats, tally: Floats, snapshots: Floats, taken: int) -> None:
    span = path.counters[SPAN]
    path.now[0] = max(path.now[0], spans[span] - path.now[1])
    reset_clock(path)
    for quantity in range(len(path.value)):
        area = path.area[quantity] / spans[span] if taken == MEANS else path.area[quantity]
        tally[span, quantity] += path.value[quantity] if taken == VALUES else area
        path.area[quantity] = 0.0
    row = span - len(spans) + len(snapshots)
    for slot in range(snapshots.shape[1] if row >= 0 else 0):
        snapshots[row, slot] = path.value[slot]
    path.now[1] = 0.0
    path.counters[SPAN] += 1
    if span + 1 == len(spans):
        path.counters[DEADLOCKS] += path.tree[1] == 0


@inner_kernel
def finish(path: Path) -> None:
    """End a replication."""
    path.counters[FINISHED] += 1
    path.counters[RESTART], path.counters[AGE] = 1, 0
    path.counters[SPAN] = path.counters[BURST] = path.counters[CREDITED] = path.counters[OWING] = 0
