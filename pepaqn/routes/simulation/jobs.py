"""Which job moved. The simulator only counts copies, so each logged move is given to one of those that could make it.

The copies in a local state are interchangeable, so that is any of them with equal chance, or in an `fcfs` line any of
the first few. All that a job carries is its list of the passages that it has started and not ended.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Bools, Floats, Ints
from pepaqn.errors import LimitError
from pepaqn.routes.population.slots import Slots
from pepaqn.routes.simulation.stopping import outcome_by_channel
from pepaqn.routes.simulation.watch import SOURCE, TARGET, WHAT
from pepaqn.runtime.jit import kernel, run
from pepaqn.system.order import Queue

_OUTSIDE = -1  # the place of a stream's pool
_IDLE, _STRANGER = -1, -2  # a job with no passage under way, and one that is followed only to keep a line in order
_UNDER_WAY = -2  # in place of an outcome
_MOST_JOBS = 2_000_000


class JobPlaces(NamedTuple):
    """A place is the local states of one name, in all the components that are followed."""

    of_slot: Ints
    newcomer: Ints  # by slot: what a job that starts there carries
    initial: Ints  # by slot: its jobs at the start
    servers: Floats  # by place: how many share the service. It is 0 where no order is kept.
    service: Ints  # by place: its action's number
    action: Ints  # by channel
    starts: Bools  # by channel
    outcome: Ints  # by channel, or -1


def places_of(
    slots: Slots,
    start: Collection[str],
    ends: Sequence[Collection[str]],
    tagged: int | None = None,
    queues: Sequence[Queue] = (),
) -> JobPlaces:
    """For the copies of the component `tagged`, which join `queues`. Without it, all moves are one job's."""
    system, channels = slots.system, slots.system.channels
    of_slot, initial = np.zeros(slots.size, np.int64), np.zeros(slots.size, np.int64)
    names: dict[str, int] = {}
    newcomer = np.where(slots.owner == (tagged or 0), _IDLE, _STRANGER)
    if tagged is None:
        initial[0] = 1
    else:
        pools = {cut.name for cut in system.cuts if cut.is_stream}
        for slot in np.flatnonzero(np.isin(slots.owner, sorted(line_mates(tagged, queues)))):
            name = slots.states[slot]
            of_slot[slot] = _OUTSIDE if name in pools else names.setdefault(name, len(names))
            initial[slot] = 0 if name in pools else slots.initial[slot]
    if initial.sum() > _MOST_JOBS:
        raise LimitError(f"a simulation follows up to {_MOST_JOBS:,} jobs, and there are {initial.sum():,}")
    actions = {action: number for number, action in enumerate(dict.fromkeys(each.action for each in channels))}
    servers, service = np.zeros(max(len(names), 1)), np.full(max(len(names), 1), -1, np.int64)
    for queue in queues:
        servers[names[queue.name]], service[names[queue.name]] = queue.servers, actions[queue.action]
    action = np.array([actions[channel.action] for channel in channels], np.int64)
    starts = np.array([channel.label in start for channel in channels], bool)
    return JobPlaces(of_slot, newcomer, initial, servers, service, action, starts, outcome_by_channel(slots, ends))


def line_mates(tagged: int, queues: Sequence[Queue]) -> set[int]:
    """The component, and those that stand in its lines."""
    return {tagged, *(number for queue in queues for number in queue.waiting)}


class Jobs:
    """The jobs of one replication. `started` has the time at which each passage under way started."""

    def __init__(self, places: JobPlaces) -> None:
        self._places = places
        homes = np.flatnonzero(places.initial)
        homes = homes[np.argsort(places.of_slot[homes], kind="stable")]
        self._carried = np.repeat(places.newcomer[homes], places.initial[homes])  # by job, in order of place
        self._present = np.bincount(places.of_slot[homes], places.initial[homes], len(places.servers)).astype(np.int64)
        self.started, self._earlier = np.zeros(0), np.zeros(0, np.int64)

    def follow(self, log: Floats, times: Floats, random: np.random.Generator) -> tuple[Floats, Floats, Ints]:
        """The passages that these moves end: when each started and ended, and its outcome, or -1 if its job left."""
        places, (channels, sources, targets) = self._places, log[:, [WHAT, SOURCE, TARGET]].T.astype(np.int64, "C")
        room = self._present + np.bincount(places.of_slot[targets] + 1, minlength=len(self._present) + 1)[1:]
        heads = np.cumsum(room) - room
        tails, carried = heads + self._present, np.empty(room.sum(), np.int64)
        carried[_ranges(heads, self._present)] = self._carried

        known, started = len(self.started), np.append(self.started, times[places.starts[channels]])
        earlier = np.append(self._earlier, np.full(len(started) - known, _IDLE))
        last_move, outcome = np.zeros(len(started), np.int64), np.full(len(started), _UNDER_WAY, np.int64)
        moves, passages = (channels, sources, targets, random.random(len(log))), (earlier, last_move, outcome)
        run(_assign, places, *moves, carried, heads, tails, known, *passages, steps=40 * len(log))

        goes_on = outcome == _UNDER_WAY
        renumbered = np.append(np.cumsum(goes_on) - 1, [_STRANGER, _IDLE])
        self._present = tails - heads
        self._carried = renumbered[carried[_ranges(heads, self._present)]]
        self.started, self._earlier = started[goes_on], renumbered[earlier[goes_on]]
        ended = ~goes_on & (earlier != _STRANGER)
        return started[ended], times[last_move[ended]], outcome[ended]


def _ranges(firsts: Ints, lengths: Ints) -> Ints:
    return np.arange(lengths.sum()) + np.repeat(firsts - (np.cumsum(lengths) - lengths), lengths)


@kernel
def _assign(
    places: JobPlaces,
    channels: Ints,
    sources: Ints,
    targets: Ints,
    uniforms: Floats,
    carried: Ints,
    heads: Ints,
    tails: Ints,
    passage: int,
    earlier: Ints,
    last_move: Ints,
    outcome: Ints,
) -> None:
    """A job carries its latest passage, and `earlier` links each to the one before. New ones count from `passage`."""
    for move in range(len(channels)):
        channel, here, there = channels[move], places.of_slot[sources[move]], places.of_slot[targets[move]]
        job, seat = places.newcomer[sources[move]], -1
        if here != _OUTSIDE:
            is_served, among = places.action[channel] == places.service[here], float(tails[here] - heads[here])
            seat = heads[here] + int(uniforms[move] * (min(among, places.servers[here]) if is_served else among))
            job = carried[seat]
            if there != here or is_served:
                while places.servers[here] and seat > heads[here]:
                    carried[seat] = carried[seat - 1]
                    seat -= 1
                carried[seat], seat = carried[heads[here]], -1
                heads[here] += 1
        while places.outcome[channel] >= 0 and job >= 0:
            last_move[job], outcome[job] = move, places.outcome[channel]
            job = earlier[job]
        if places.starts[channel]:
            earlier[passage] = job
            if job == _STRANGER:
                outcome[passage] = -1
            else:
                job = passage
            passage += 1
        if there == _OUTSIDE:
            while job >= 0:
                last_move[job], outcome[job] = move, -1
                job = earlier[job]
        elif seat >= 0:
            carried[seat] = job
        else:
            carried[tails[there]] = job
            tails[there] += 1
