"""PEPA's rate rule (Hillston, "A Compositional Approach to Performance Modelling"), in any arithmetic.

A party's *apparent rate* is the sum of its parts' if one of them moves, and the least if all do. Rates of different
kinds are never added or compared as numbers: active is below immediate, and that below passive. A channel fires at the
apparent rate of its root, and each choice on the way down is made in proportion to apparent rates. So an activity
fires at its own rate times an *intensity*: the product, over the cooperations above it, of joint rate / own rate.
Active rates at a root apply only in the states in which no channel has an immediate one.

`kernel.py` is the compiled copy of this rule. It also finds the faults, which this one takes not to occur.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, NamedTuple, Protocol, TypeAlias, TypeVar

from pepaqn.system.automaton import Activity, RateKind
from pepaqn.system.rates.channels import Channel, Party
from pepaqn.system.rates.formula import Value
from pepaqn.system.system import System

T = TypeVar("T")

# A value for each kind of rate that a party can offer. It is 0 while the party does not offer that kind.
ByKind: TypeAlias = dict[RateKind, T]


class MinPlusArithmetic(Protocol[T]):
    """What apparent rates need. No operand is negative, and no list is empty."""

    def value(self, value: Value, /) -> T:
        """An activity's own rate, or one of the constants 0, 1 and infinity."""

    def total(self, terms: Sequence[T], /) -> T: ...

    def least(self, terms: Sequence[T], /) -> T: ...

    def when(self, condition: T, then: T, otherwise: T, /) -> T:
        """`then` if `condition` is positive. The branch not taken may be undefined."""


class Arithmetic(MinPlusArithmetic[T], Protocol[T]):
    """What intensities and firing rates need."""

    def times(self, amount: T, factor: T, /) -> T:
        """The product, which is 0 where `amount` is 0, even if `factor` is undefined there."""

    def ratio(self, part: T, whole: T, /) -> T:
        """The quotient, or 0 where `whole` is 0."""


class Firing(NamedTuple, Generic[T]):
    """The rate at which copies of a component leave a local state by one activity."""

    component: int
    state: int
    activity: Activity
    rate: T


def choice(parts: Sequence[ByKind[T]], arithmetic: MinPlusArithmetic[T]) -> ByKind[T]:
    """The apparent rate of parts of which one moves."""
    kinds = sorted({kind for part in parts for kind in part})
    return {kind: arithmetic.total([part[kind] for part in parts if kind in part]) for kind in kinds}


def cooperation(parts: Sequence[ByKind[T]], arithmetic: MinPlusArithmetic[T]) -> ByKind[T]:
    """The apparent rate of parts that all move: the least rate of the slowest kind, while each part offers one."""
    joint: ByKind[T] = {}
    parts = [_leading(part, arithmetic) for part in parts]
    for kind in sorted({kind for part in parts for kind in part}):
        if any(max(part) < kind for part in parts):
            break
        rates, conditions = [], []
        for part in parts:
            if max(part) == kind:
                rates.append(part[kind])
                continue
            conditions.append(arithmetic.total([rate for own, rate in part.items() if own >= kind]))
            if kind in part:
                rates.append(arithmetic.when(part[kind], part[kind], arithmetic.value(math.inf)))
        if len(conditions) == len(parts):
            conditions.append(arithmetic.total([part[kind] for part in parts if kind in part]))
        joint[kind] = _provided(conditions, arithmetic.least(rates), arithmetic)
    return joint


def slowdowns(
    parts: Sequence[ByKind[T]], joint: ByKind[T], intensity: ByKind[T], arithmetic: Arithmetic[T]
) -> list[ByKind[T]]:
    """The intensities of the `parts` of a cooperation, from its own apparent rate `joint` and its `intensity`."""
    flows = {kind: arithmetic.times(joint[kind], intensity[kind]) for kind in joint if kind in intensity}
    driver = sole_driver(parts)
    parts = [_leading(part, arithmetic) for part in parts]
    found: list[ByKind[T]] = []
    for place, part in enumerate(parts):
        if place == driver:
            partners = [arithmetic.total(list(other.values())) for other in (*parts[:place], *parts[place + 1 :])]
            found.append({kind: _provided(partners, intensity[kind], arithmetic) for kind in flows})
            continue
        found.append({})
        for kind, rate in part.items():
            if shares := [flow for own, flow in flows.items() if own <= kind]:
                found[-1][kind] = arithmetic.ratio(arithmetic.total(shares), rate)
    return found


def sole_driver(parts: Sequence[ByKind[T]]) -> int | None:
    """The place of the part whose rates are the cooperation's own, as all the others' are of a faster kind."""
    place = min(range(len(parts)), key=lambda place: max(parts[place]))
    rivals = sum(min(part) <= max(parts[place]) for part in parts)
    return place if len(parts[place]) == 1 and rivals == 1 else None


def _leading(rates: ByKind[T], arithmetic: MinPlusArithmetic[T]) -> ByKind[T]:
    """Beside an immediate rate, an active one counts for nothing."""
    if RateKind.ACTIVE not in rates or RateKind.IMMEDIATE not in rates:
        return rates
    timed = arithmetic.when(rates[RateKind.IMMEDIATE], arithmetic.value(0.0), rates[RateKind.ACTIVE])
    return rates | {RateKind.ACTIVE: timed}


def _provided(conditions: list[T], rate: T, arithmetic: MinPlusArithmetic[T]) -> T:
    return arithmetic.when(arithmetic.least(conditions), rate, arithmetic.value(0.0)) if conditions else rate


def apparent_rates(
    channel: Channel, offer: Callable[[int], ByKind[T]], arithmetic: MinPlusArithmetic[T]
) -> dict[Party, ByKind[T]]:
    """Each party's apparent rate, parts before their junctions. `offer` gives that of a component, by its number."""
    rates: dict[Party, ByKind[T]] = {}
    for party, _ in reversed(list(channel.parties())):
        if isinstance(party, int):
            rates[party] = offer(party)
        else:
            combine = cooperation if party.together else choice
            rates[party] = combine([rates[part] for part in party.parts], arithmetic)
    return rates


def intensities(
    channel: Channel, apparent: dict[Party, ByKind[T]], arithmetic: Arithmetic[T], kind: RateKind = RateKind.ACTIVE
) -> dict[Party, ByKind[T]]:
    """For each party, the factors on its own rates while the channel fires at a rate of this `kind`.

    `apparent` is the result of `apparent_rates`. A kind that is missing has the factor 0.
    """
    factors: dict[Party, ByKind[T]] = {channel.root: {kind: arithmetic.value(1.0)}}
    for party, _ in channel.parties():
        if isinstance(party, int):
            continue
        shares = [factors[party]] * len(party.parts)
        if party.together:
            shares = slowdowns([apparent[part] for part in party.parts], apparent[party], factors[party], arithmetic)
        factors.update(zip(party.parts, shares, strict=True))
    return factors


class ChannelFlows(Generic[T]):
    """The rule applied to one channel of a system, where `count(component, state)` copies are in each local state.

    `apparent` has each party's apparent rate.
    """

    def __init__(
        self, system: System, channel: Channel, count: Callable[[int, int], T], arithmetic: Arithmetic[T]
    ) -> None:
        self.components, self.channel, self.count, self.arithmetic = system.components, channel, count, arithmetic
        self.apparent = apparent_rates(channel, self._offer, arithmetic)

    def throughput(self, kind: RateKind = RateKind.ACTIVE) -> T:
        """The rate at which the channel fires."""
        return self.apparent[self.channel.root].get(kind, self.arithmetic.value(0.0))

    def firings(self, kind: RateKind = RateKind.ACTIVE) -> Iterator[Firing[T]]:
        """Each activity that can take part, with the mean number of copies that it moves in a unit of time."""
        arithmetic, action = self.arithmetic, self.channel.action
        for number, factors in intensities(self.channel, self.apparent, arithmetic, kind).items():
            if not isinstance(number, int):
                continue
            component, apparent = self.components[number], self.apparent[number]
            for state, row in component.automaton.offers[action].items():
                own = factors
                if component.moves_together(action):
                    # Each copy is a part of a cooperation, with a partner that stands for the others.
                    own = slowdowns([self._one_copy(row), apparent], apparent, factors, arithmetic)[0]
                for activity in row:
                    if activity.kind in own:
                        offered = arithmetic.times(self.count(number, state), arithmetic.value(activity.rate))
                        yield Firing(number, state, activity, arithmetic.times(offered, own[activity.kind]))

    def _one_copy(self, row: list[Activity]) -> ByKind[T]:
        return choice([{activity.kind: self.arithmetic.value(activity.rate)} for activity in row], self.arithmetic)

    def _offer(self, number: int) -> ByKind[T]:
        arithmetic, component = self.arithmetic, self.components[number]
        offers = component.automaton.offers[self.channel.action]
        if not component.moves_together(self.channel.action):
            parts = [
                {activity.kind: arithmetic.times(self.count(number, state), arithmetic.value(activity.rate))}
                for state, row in offers.items()
                for activity in row
            ]
            return choice(parts, arithmetic)
        # An empty local state is the weakest of partners: passive, and of infinite weight.
        zero, infinity, parts = arithmetic.value(0.0), arithmetic.value(math.inf), []
        for state in range(len(component.automaton.states)):
            own, count = self._one_copy(offers.get(state, [])), self.count(number, state)
            parts.append({kind: arithmetic.when(count, rate, zero) for kind, rate in own.items()})
            parts[-1][RateKind.PASSIVE] = arithmetic.when(count, own.get(RateKind.PASSIVE, zero), infinity)
        kinds = {activity.kind for row in offers.values() for activity in row}
        return {kind: rate for kind, rate in cooperation(parts, arithmetic).items() if kind in kinds}
