"""Bounds on apparent rates, by the rate rule in interval arithmetic, and what a flow needs to know of each party.

A partner whose rate is never the least matters only by whether it can take part, which is why passive cooperation
decomposes.
"""

import math
from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

from pepaqn.system.automaton import Activity, RateKind
from pepaqn.system.rates.channels import Channel, Junction, Party
from pepaqn.system.rates.formula import Value, add
from pepaqn.system.rates.rule import ByKind, apparent_rates
from pepaqn.system.system import System


class Need(IntEnum):
    """What must be known of a party to a channel."""

    ENABLED = 0  # whether it can take part
    RATE = 1  # its apparent rate
    SCALE = 2  # the factor by which its partners speed up or slow down its own rates
    FLOW = 3  # the rate at which each of a component's activities fires


class Interval(NamedTuple):
    """`low` and `high` bound a rate whenever it is positive, which it may be known to be `always`."""

    low: float
    high: float
    always: bool


_ZERO = Interval(math.inf, 0.0, always=False)


class _Intervals:
    """The arithmetic of bounds."""

    def value(self, value: Value) -> Interval:
        if isinstance(value, float | int):
            return Interval(value, value, always=True) if value else _ZERO
        return Interval(0.0, math.inf, always=False)

    def total(self, terms: Sequence[Interval]) -> Interval:
        lows, highs, always = zip(*terms, strict=True)
        return Interval(min(lows), sum(highs), any(always))

    def least(self, terms: Sequence[Interval]) -> Interval:
        lows, highs, always = zip(*terms, strict=True)
        return Interval(min(lows), min(highs), all(always))

    def when(self, condition: Interval, then: Interval, otherwise: Interval) -> Interval:
        if condition.always:
            return then
        return Interval(min(then.low, otherwise.low), max(then.high, otherwise.high), then.always and otherwise.always)


def apparent_rate(activities: list[Activity], kind: RateKind) -> Value:
    """The sum of the rates of one kind, which does not depend on their order."""
    rates = [activity.rate for activity in activities if activity.kind is kind]
    constants = [rate for rate in rates if isinstance(rate, float | int)]
    return math.fsum(constants) if len(constants) == len(rates) else add(rates)


class ChannelBounds:
    """Bounds on the apparent rate of each party to a channel.

    The channel is `suspect` if it may stay passive, or if a party has rates of several kinds. Only the whole channel
    shows what comes of that, so no part of it is left out.
    """

    def __init__(self, system: System, channel: Channel) -> None:
        self.channel = channel
        self.components = system.components
        self.parent = dict(channel.parties())
        self.bounds = apparent_rates(channel, self._offer, _Intervals())
        mixed = any(len(bounds) > 1 for bounds in self.bounds.values())
        self.suspect = mixed or RateKind.PASSIVE in self.bounds[channel.root]
        self.may_be_immediate = RateKind.IMMEDIATE in self.bounds[channel.root]
        self._slowest = {
            party: min(party.parts, key=lambda part: max((kind, own.high) for kind, own in self.bounds[part].items()))
            for party in self.parent
            if isinstance(party, Junction) and party.together
        }

    def _offer(self, number: int) -> ByKind[Interval]:
        component, action = self.components[number], self.channel.action
        offers = component.automaton.offers[action].values()
        movers = 1 if component.moves_together(action) else component.copies
        bounds = {}
        for kind in {activity.kind for row in offers for activity in row}:
            rates = [_Intervals().value(rate) for row in offers if (rate := apparent_rate(row, kind))]
            always = len(rates) == len(component.automaton.states) and all(rate.always for rate in rates)
            bounds[kind] = Interval(min(rate.low for rate in rates), max(rate.high for rate in rates) * movers, always)
        return bounds

    def _always(self, party: Party) -> bool:
        return any(bounds.always for bounds in self.bounds[party].values())

    def _held_back(self, part: Party, junction: Junction) -> bool:
        """Whether another part sets the joint rate whenever all are enabled. The channel must not be suspect."""
        slowest = self._slowest[junction]
        ((kind, bounds),), ((own_kind, own),) = self.bounds[slowest].items(), self.bounds[part].items()
        return part != slowest and kind is not RateKind.PASSIVE and (kind, bounds.high) <= (own_kind, own.low)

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
                if together:
                    yield party, Need.RATE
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
            every = party.together or not self._always(party)
            yield from ((part, need) for part in party.parts if every or self._always(part))

    def _gates(self, parts: Iterator[Party]) -> Iterator[tuple[Party, Need]]:
        return ((part, Need.ENABLED) for part in parts if not self._always(part))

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
