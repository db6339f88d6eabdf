"""The spelling in which each component is a station that counts its jobs, and each action moves one job."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.routes.product_form.recognition.draft import Draft, DraftClass, DraftPlace, DraftStation
from pepaqn.routes.product_form.recognition.levels import Line, line_of
from pepaqn.routes.product_form.recognition.refusal import RefusedError, listed
from pepaqn.routes.product_form.recognition.routing import recurrent_class
from pepaqn.routes.product_form.recognition.sharing import stays_passive
from pepaqn.routes.product_form.recognition.speeds import TOLERANCE, speed_of
from pepaqn.system.automaton import RateKind
from pepaqn.system.rates.channels import Channel, Junction, Party
from pepaqn.system.rates.formula import Value, add, apply, count
from pepaqn.system.rates.rule import ByKind, cooperation
from pepaqn.system.rates.symbolic import Formulas
from pepaqn.system.system import System

_MOST_COPIES = 200


@dataclass(frozen=True, eq=False)
class _Transfer:
    """A channel in which one counter of each side takes part, and `servers` that never change."""

    channel: Channel
    sides: tuple[list[int], list[int]]
    servers: list[ByKind[Value]]


def read_counters(system: System, numbers: list[int], channels: list[Channel], draft: Draft) -> None:
    """Add a class for each connected network among the components in `numbers`, which take part in `channels`."""
    transfers = [_transfer(system, channel) for channel in channels if isinstance(channel.root, Junction)]
    lone = [channel for channel in channels if isinstance(channel.root, int)]
    for channel in lone:
        _check_lone(system, channel)
    line = cache(line_of)
    by_size = sorted(numbers, key=lambda number: len(system.components[number].automaton.states))
    lines = {number: line(system.components[number].automaton) for number in by_size}
    links: dict[int, list[_Transfer]] = {number: [] for number in numbers}
    for transfer in transfers:
        for number in (*transfer.sides[0], *transfer.sides[1]):
            links[number].append(transfer)
    done: set[int] = set()
    for number in numbers:
        if number not in done:
            network = _CounterNetwork(system, _oriented(lines, links, number), links, lone)
            done.update(network.lines)
            try:
                network.read(draft)
            except RefusedError as first:
                # Jobs one way are vacancies the other way, and either may be what queues.
                try:
                    _CounterNetwork(system, {n: line.flipped() for n, line in network.lines.items()}, links, lone).read(
                        draft
                    )
                except RefusedError:
                    raise first from None


def _transfer(system: System, channel: Channel) -> _Transfer:
    assert isinstance(channel.root, Junction)
    sides = []
    servers: list[ByKind[Value]] = []
    for part in channel.root.parts:
        members: list[Party] = part.parts if isinstance(part, Junction) else [part]
        numbers = [member for member in members if isinstance(member, int)]
        moving = [len(system.components[number].automaton.states) > 1 for number in numbers]
        if len(numbers) < len(members) or len(set(moving)) > 1:
            raise RefusedError(f"{channel.action} does not simply move a job from one counter to another")
        for component in (system.components[number] for number in numbers):
            if component.moves_together(channel.action) or component.copies > _MOST_COPIES:
                raise RefusedError(f"the copies in {component.name} are not counters that take turns")
        if moving[0]:
            sides.append(numbers)
            continue
        lines = {number: Line(system.components[number].automaton, (0,)) for number in numbers}
        rate = sum(system.components[n].copies * lines[n].rates(channel.action, range(1), 0)[0] for n in numbers)
        servers.append({_kind(list(lines.values()), channel): float(rate)})
    if len(sides) != 2:
        raise RefusedError(f"{channel.action} does not move a job between exactly two counters")
    return _Transfer(channel, (sides[0], sides[1]), servers)


def _kind(lines: list[Line], channel: Channel) -> RateKind:
    modes = {line.is_passive(channel.action) for line in lines}
    if len(modes) > 1:
        raise RefusedError(f"{listed(line.name for line in lines)} offer {channel.action} actively and passively")
    return RateKind.PASSIVE if modes.pop() else RateKind.ACTIVE


def _check_lone(system: System, channel: Channel) -> None:
    component = system.components[channel.components()[0]]
    if component.moves_together(channel.action):
        raise RefusedError(f"the copies in {component.name} are not counters that take turns")
    for state, activities in component.automaton.offers[channel.action].items():
        name = component.automaton.states[state]
        if any(activity.target != state for activity in activities):
            raise RefusedError(f"{name} does {channel.action} alone, so they are not counters that only pass jobs on")
        if any(activity.passive for activity in activities):
            raise stays_passive(channel.action, name)


def _oriented(lines: dict[int, Line], links: dict[int, list[_Transfer]], start: int) -> dict[int, Line]:
    """The counters connected to `start`, turned so that each transfer lowers one side and raises the other."""
    action = links[start][0].channel.action
    sends = lines[start].direction(action) < 0
    oriented = {start: lines[start].flipped() if sends == lines[start].is_passive(action) else lines[start]}
    order, seen = [start], set[_Transfer]()
    for number in order:
        for transfer in (transfer for transfer in links[number] if transfer not in seen):
            seen.add(transfer)
            action = transfer.channel.action
            step = oriented[number].direction(action) * (1 if number in transfer.sides[0] else -1)
            for wanted, side in zip((step, -step), transfer.sides, strict=True):
                for other in side:
                    if other not in oriented:
                        line = lines[other]
                        oriented[other] = line if line.direction(action) == wanted else line.flipped()
                        order.append(other)
                    if not wanted or oriented[other].direction(action) != wanted:
                        raise RefusedError(f"{action} does not move one job from one counter to another")
    return dict(sorted(oriented.items()))


class _CounterNetwork:
    def __init__(
        self, system: System, lines: dict[int, Line], links: dict[int, list[_Transfer]], lone: list[Channel]
    ) -> None:
        self.lines = lines
        self.transfers = list(dict.fromkeys(transfer for number in lines for transfer in links[number]))
        self.lone = [channel for channel in lone if channel.root in lines]
        self.owners = [number for number in lines for _ in range(system.components[number].copies)]
        self.copies: dict[int, list[int]] = {}
        for counter, number in enumerate(self.owners):
            self.copies.setdefault(number, []).append(counter)
        self.jobs = sum(lines[number].level[0] for number in self.owners)

    def read(self, draft: Draft) -> None:
        lines = [self.lines[number] for number in self.owners]
        if not self.jobs:
            raise RefusedError(f"{listed(line.name for line in lines)} hold no jobs")
        exits: list[list[tuple[Channel, int, Floats]]] = [[] for _ in lines]
        for transfer in self.transfers:
            for source, target, rates in self._flows(transfer):
                exits[source].append((transfer.channel, target, rates))
        successors = {source: [target for _, target, _ in row] for source, row in enumerate(exits)}
        starts = [counter for counter, line in enumerate(lines) if line.level[0]]
        closed = recurrent_class(successors, starts, [line.name for line in lines])
        keys = [f"{number}/{counter}" for counter, number in enumerate(self.owners)]
        places = {keys[counter]: self._place(lines[counter], exits[counter], keys) for counter in closed}
        if all(place.station is None for place in places.values()) and len(places) > 1:
            first = places[keys[closed[0]]]
            first.station = DraftStation(first.name, speed_of(np.arange(1.0, self.jobs + 1)))
        loops = [
            (channel.label, counter, lines[counter].rates(channel.action, self._levels(lines[counter]), 0))
            for channel in self.lone
            for counter in self.copies[channel.components()[0]]
        ]
        # Nothing above has touched the draft, so a refusal leaves it as it was.
        draft.classes.append(DraftClass(lines[starts[0]].name, self.jobs, places))
        draft.left_queues += [line.name for counter, line in enumerate(lines) if counter not in closed]
        draft.tallies += [([key], line.members(self.jobs)) for key, line in zip(keys, lines, strict=True)]
        for label, counter, rates in loops:
            draft.rewards.append((label, apply("lookup", add([count(keys[counter]), 1.0]), *map(float, rates))))

    def _levels(self, line: Line) -> range:
        return range(min(self.jobs + 1, len(line.states)))

    def _flows(self, transfer: _Transfer) -> Iterator[tuple[int, int, Floats]]:
        """(from, to, rate with 1, 2, ... jobs at the sender) for each pair of counters."""
        channel, action = transfer.channel, transfer.channel.action
        senders, receivers = sorted(transfer.sides, key=lambda side: self.lines[side[0]].direction(action))
        targets = [(counter, self.lines[number]) for number in receivers for counter in self.copies[number]]
        sources = [(counter, self.lines[number]) for number in senders for counter in self.copies[number]]
        sending, receiving = (_kind([line for _, line in side], channel) for side in (sources, targets))
        # The weights of a lone passive receiver cancel, provided that some other party is active.
        steady = len(targets) > 1 or receiving is RateKind.ACTIVE
        weights = [self._intake(line, action, steady) for _, line in targets]
        limit = cooperation([{receiving: sum(weights)}, *transfer.servers], Formulas()).get(RateKind.ACTIVE)
        if limit is None and sending is RateKind.PASSIVE:
            raise stays_passive(action, targets[0][1].name)
        if len(sources) > 1 and limit is not None:
            raise RefusedError(f"{listed(line.name for _, line in sources)} compete for one partner in {action}")
        for source, line in sources:
            rates = line.rates(action, self._levels(line), -1)[1:]
            if not rates.all():
                stuck = line.name_at(1 + int(np.argmin(rates)))
                raise RefusedError(f"{stuck} holds jobs but does not offer {action}, so routing is load-dependent")
            if limit is not None:
                rates = np.minimum(rates if sending is RateKind.ACTIVE else np.inf, np.full(len(rates), limit))
            for (target, _), weight in zip(targets, weights, strict=True):
                yield source, target, rates * (weight / sum(weights))

    def _intake(self, line: Line, action: str, steady: bool) -> float:
        if len(line.states) <= self.jobs:
            raise RefusedError(
                f"{line.name} is full with {len(line.states) - 1:,} of the {self.jobs:,} jobs, "
                f"so there is blocking on {action}"
            )
        rates = line.rates(action, range(self.jobs), 1)
        if not rates.all():
            raise RefusedError(f"{line.name_at(int(np.argmin(rates)))} refuses {action}, so there is blocking")
        if steady and not np.allclose(rates, rates[0], rtol=TOLERANCE, atol=0):
            raise RefusedError(
                f"{line.name} takes {action} at a rate that follows its count: routing is load-dependent"
            )
        return float(rates[0])

    def _place(self, line: Line, exits: list[tuple[Channel, int, Floats]], keys: list[str]) -> DraftPlace:
        place = DraftPlace(
            line.name, moves=[(way.label, keys[target], float(rates[0])) for way, target, rates in exits]
        )
        speeds = [rates / rates[0] for _, _, rates in exits]
        for (channel, _, _), speed in zip(exits, speeds, strict=True):
            if not np.allclose(speed, speeds[0], rtol=TOLERANCE, atol=0):
                raise RefusedError(
                    f"the odds of {exits[0][0].action} against {channel.action} change with the jobs at {line.name}, "
                    "so routing is load-dependent"
                )
        in_parallel = np.arange(1, self.jobs + 1)
        if speeds and not (self.jobs > 1 and np.allclose(speeds[0], in_parallel, rtol=TOLERANCE, atol=0)):
            place.station = DraftStation(line.name, speed_of(speeds[0]).scaled(1.0))
        return place
