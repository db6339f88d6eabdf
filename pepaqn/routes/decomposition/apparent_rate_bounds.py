"""What can be said of each party's apparent rate without exploring, and who needs to know what of it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

from pepaqn.system.automaton import Activity, RateKind
from pepaqn.system.rates.channels import Channel, Junction, Party
from pepaqn.system.rates.formula import Value, add
from pepaqn.system.system import System


class Need(IntEnum):
    """What must be known of a party to a channel."""

    ENABLED = 0  # whether it can take part
    RATE = 1  # its apparent rate
    SCALE = 2  # the factor by which its partners speed up or slow down its own rates
    FLOW = 3  # the rate at which each of a component's activities fires


@dataclass(frozen=True)
class RateBounds:
    """`low` and `high` bound the apparent rate whenever the party is enabled."""

    active: bool
    passive: bool
    low: float
    high: float
    always: bool

    def holds_back(self, other: "RateBounds") -> bool:
        """Whether this party sets the joint rate whenever both are enabled."""
        return not self.passive and (not other.active or (not other.passive and self.high <= other.low))


def apparent_rate(activities: list[Activity], kind: RateKind) -> Value:
    rates = [activity.rate for activity in activities if activity.kind is kind]
    constants = [rate for rate in rates if isinstance(rate, float | int)]
    return math.fsum(constants) if len(constants) == len(rates) else add(rates)


class ChannelBounds:
    def __init__(self, system: System, channel: Channel) -> None:
        self.channel = channel
        self.components = system.components
        self.parent = dict(channel.parties())
        self.pace: dict[Party, RateBounds] = {}
        self._slowest: dict[Junction, Party] = {}
        for party in reversed(self.parent):
            self.pace[party] = self._leaf(party) if isinstance(party, int) else self._junction(party)
        # Only the whole channel shows whether a passive or mixed offer is a fault, so no part of it is left out.
        self.suspect = self.pace[channel.root].passive or any(p.active and p.passive for p in self.pace.values())

    def _leaf(self, number: int) -> RateBounds:
        component = self.components[number]
        offers = component.automaton.offers[self.channel.action].values()
        modes = {activity.passive for row in offers for activity in row}
        rates = [apparent_rate(row, row[0].kind) for row in offers]
        constants = [rate for rate in rates if isinstance(rate, float)]
        if len(constants) < len(rates):
            return RateBounds(False in modes, True in modes, 0.0, math.inf, always=False)
        high = max(constants) * (1 if component.moves_together(self.channel.action) else component.copies)
        return RateBounds(
            False in modes, True in modes, min(constants), high, len(rates) == len(component.automaton.states)
        )

    def _junction(self, junction: Junction) -> RateBounds:
        channel_bounds = [self.pace[part] for part in junction.parts]
        active = any(pace.active for pace in channel_bounds)
        if not junction.together:
            low, high = min(pace.low for pace in channel_bounds), sum(pace.high for pace in channel_bounds)
            return RateBounds(
                active, any(p.passive for p in channel_bounds), low, high, any(pace.always for pace in channel_bounds)
            )
        slowest = min(junction.parts, key=lambda part: (self.pace[part].passive, self.pace[part].high))
        self._slowest[junction] = slowest
        low = min(pace.low for pace in channel_bounds if pace.active == active)
        return RateBounds(
            active,
            all(p.passive for p in channel_bounds),
            low,
            self.pace[slowest].high,
            all(p.always for p in channel_bounds),
        )

    def _held_back(self, part: Party, junction: Junction) -> bool:
        slowest = self._slowest[junction]
        return part != slowest and self.pace[slowest].holds_back(self.pace[part])

    def implied(self, party: Party, need: Need) -> Iterator[tuple[Party, Need]]:
        """The needs that follow directly from one. Those of a component's ENABLED and RATE lie in its states."""
        parent = self.parent[party]
        if need == Need.FLOW:
            assert isinstance(party, int)
            together = self.components[party].moves_together(self.channel.action)
            as_one = together or self.components[party].copies == 1
            if self.suspect:
                yield self.channel.root, Need.RATE
            elif as_one and parent is not None and parent.together:
                yield from ((parent, Need.SCALE), (parent, Need.RATE))
            else:
                yield party, Need.SCALE
                yield from [(party, Need.RATE)] if together else ()
        elif need == Need.SCALE and parent is not None:
            yield parent, Need.SCALE
            if parent.together and all(part == party or self._held_back(part, parent) for part in parent.parts):
                yield from self._gates(part for part in parent.parts if part != party)
            elif parent.together:
                yield from ((party, Need.RATE), (parent, Need.RATE))
        elif need == Need.RATE and isinstance(party, Junction):
            gating = party.together and not self.suspect
            yield from ((part, need) for part in party.parts if not (gating and self._held_back(part, party)))
            yield from self._gates(part for part in party.parts if gating and self._held_back(part, party))
        elif need == Need.ENABLED and isinstance(party, Junction):
            every = party.together or not self.pace[party].always
            yield from ((part, need) for part in party.parts if every or self.pace[part].always)

    def _gates(self, parts: Iterator[Party]) -> Iterator[tuple[Party, Need]]:
        return ((part, Need.ENABLED) for part in parts if not self.pace[part].always)

    def observers(self) -> list[int]:
        """Components of which exactly one takes part in each firing, so that their flows add up to the throughput.

        Those whose state the action changes are preferred: their own submodels already know its rate.
        """
        choice: dict[Party, tuple[int, list[int]]] = {}
        for party in reversed(self.parent):
            if isinstance(party, int):
                choice[party] = int(self.channel.action not in self.components[party].automaton.moving), [party]
                continue
            options = [choice.pop(part) for part in party.parts]
            if party.together:
                choice[party] = min(options, key=lambda option: (option[0], len(option[1])))
            else:
                choice[party] = sum(cost for cost, _ in options), [n for _, numbers in options for n in numbers]
        return choice[self.channel.root][1]
