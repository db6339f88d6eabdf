"""What the kernel watches for beside the means, and the log in which it notes that.

A row of the log has the span, the time in it, what happened, and two details. What happened is the number of a channel
that fired, with the source and target of the followed copy, or else one of the codes below.
"""

from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Bools, Floats, Ints
from pepaqn.routes.population.slots import Slots
from pepaqn.routes.simulation.path import (
    AGE,
    LEAST_PATIENCE,
    LOGGED,
    MOVES,
    PATIENCE,
    SPAN,
    VALUES,
    Path,
    finish,
    reset_clock,
)
from pepaqn.runtime.jit import inner_kernel

IN_SPAN, TIME, WHAT, SOURCE, TARGET = range(5)
# A row that is HELD has a weight for its time, and for details the place in `Watch.sampled` and the value.
REACHED, NEVER, RESTARTED, HELD = -1, -2, -3, -4
NO_VALUE, IMPATIENT = -102, -103  # faults


class Watch(NamedTuple):
    logged: Bools  # by channel: a firing is logged if a followed copy takes part
    followed: Bools  # by slot
    sampled: Ints  # the quantities whose values are logged, from `first_span` on
    first_span: int = 0
    tally: int = VALUES
    stops: bool = False  # whether a replication ends at a logged firing, at its goal, or when it can reach neither
    goal: int = -1  # a quantity, which counts only in the last span. The next one is the invariant.
    room: int = 0  # the rows that one event may need


def blank_watch(slots: Slots) -> Watch:
    return Watch(np.zeros(len(slots.system.channels), bool), np.zeros(slots.size, bool), np.zeros(0, np.int64))


@inner_kernel
def note(path: Path, log: Floats, time: float, what: int, source: float, target: float) -> None:
    row = path.counters[LOGGED]
    log[row, IN_SPAN], log[row, TIME], log[row, WHAT] = path.counters[SPAN], time, what
    log[row, SOURCE], log[row, TARGET] = source, target
    path.counters[LOGGED] += 1


@inner_kernel
def note_firing(path: Path, watch: Watch, log: Floats, channel: int) -> bool:
    """Log the planned event, and give True, if a followed copy takes part."""
    for move in range(path.counters[MOVES]):
        if watch.followed[path.move_source[move]]:
            note(path, log, path.now[0] + path.now[1], channel, path.move_source[move], path.move_target[move])
            return True
    return False


@inner_kernel
def note_values(path: Path, watch: Watch, log: Floats, weight: float) -> None:
    if weight > 0 and path.counters[SPAN] >= watch.first_span:
        for place in range(len(watch.sampled)):
            note(path, log, weight, HELD, place, path.value[watch.sampled[place]])


@inner_kernel
def verdict(path: Path, watch: Watch, spans: int) -> int:
    """REACHED, NEVER, a fault, or 0 to go on. It is for a state without immediate activities."""
    counters = path.counters
    is_last = counters[SPAN] == spans - 1
    if watch.goal >= 0:
        goal, invariant = path.value[watch.goal], path.value[watch.goal + 1]
        if np.isnan(goal) or np.isnan(invariant):
            return NO_VALUE
        if is_last and goal != 0:
            return REACHED
        if invariant == 0:
            return NEVER
    if is_last and path.tree[1] == 0:
        return NEVER
    if counters[AGE] < counters[PATIENCE]:
        counters[AGE] += 1
        return 0
    for slot in range(len(path.dead_end)):
        if path.value[slot] > 0 and not path.dead_end[slot]:
            return IMPATIENT
    counters[PATIENCE] = max(LEAST_PATIENCE, counters[PATIENCE] * 7 // 8)
    return NEVER


@inner_kernel
def stop(path: Path, tally: Floats) -> None:
    """End a replication before its time, with its integrals so far."""
    reset_clock(path)
    for quantity in range(len(path.value)):
        tally[path.counters[SPAN], quantity] += path.area[quantity]
        path.area[quantity] = 0.0
    path.now[1], path.counters[MOVES] = 0.0, 0
    finish(path)
