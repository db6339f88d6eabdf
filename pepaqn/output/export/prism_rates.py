"""PEPA's rate rule in PRISM, where commands with one label move together at the product of their rates.

Each set of components that can perform an action together gets a label. A further command with that label
multiplies by what turns the product into PEPA's rate: at each cooperation, its apparent rate divided by those of
its parts.
"""

from dataclasses import dataclass, field
from functools import reduce
from itertools import product as combinations
from math import prod
from typing import NamedTuple

from pepaqn.errors import NotApplicableError
from pepaqn.output.export.prism_expressions import Expressions
from pepaqn.system.automaton import Activity
from pepaqn.system.rates.channels import Channel, Junction, Party
from pepaqn.system.rates.formula import Value, add

_MOST_LABELS = 20_000
_UNBOUNDED = "1.0e300"


class Way(NamedTuple):
    """Components that move together, the factors of the correction, and the apparent rates that it divides by."""

    components: tuple[int, ...]
    factors: tuple[str, ...] = ()
    divisors: tuple[str, ...] = ()

    def joined(self, other: "Way") -> "Way":
        return Way(self.components + other.components, self.factors + other.factors, self.divisors + other.divisors)


@dataclass
class _Offer:
    """A party's apparent rate as expressions, which are 0 while it cannot move. None stands for always 0."""

    active: str | None
    passive: str | None
    ways: list[Way] = field(repr=False)

    @property
    def total(self) -> str:
        return " + ".join(filter(None, (self.active, self.passive)))


def total_rate(activities: list[Activity]) -> Value:
    return add(activity.rate for activity in activities)


class ChannelRates:
    """The commands of the `normalised` components carry probabilities, and those of the others rates or weights.

    `doubtful` means that only the reachable states can tell whether passive rates are used soundly.
    """

    def __init__(self, channel: Channel, expressions: Expressions) -> None:
        self.action, self.expressions = channel.action, expressions
        self.components = expressions.system.components
        self.normalised: set[int] = set()
        self.doubtful = False
        offers: dict[Party, _Offer] = {}
        for party, _ in reversed(list(channel.parties())):
            if isinstance(party, int):
                offer = self._component(party)
            else:
                parts = [offers.pop(part) for part in party.parts]
                offer = self._all_of(party, parts) if party.together else self._one_of(parts)
            if party is not channel.root:
                offer.active, offer.passive = (self._named(rate) for rate in (offer.active, offer.passive))
            self.doubtful |= bool(offer.passive and (offer.active or party is channel.root))
            offers[party] = offer
        self.apparent = offer.active
        self.ways = offer.ways if offer.active else []

    def _named(self, expression: str | None) -> str | None:
        return expression and self.expressions.define(f"{self.action}_rate", expression)

    def _component(self, number: int) -> _Offer:
        component, text = self.components[number], self.expressions.text
        offers = component.automaton.offers[self.action]
        by_mode = [
            {
                state: text(total_rate(own))
                for state, activities in offers.items()
                if (own := [activity for activity in activities if activity.passive == passive])
            }
            for passive in (False, True)
        ]
        if not component.moves_together(self.action):
            active, passive = (self.expressions.summed(number, rates) if rates else None for rates in by_mode)
            return _Offer(active, passive, [Way((number,))])
        # Such copies have one mode and one target for each state, or they would have been spelled out.
        counts, rates = self.expressions.variables[number], by_mode[0] or by_mode[1]
        slowest = _least([f"({counts[state]}>0 ? {rate} : {_UNBOUNDED})" for state, rate in rates.items()])
        slowest = slowest if len(set(rates.values())) > 1 else next(iter(rates.values()))
        rate = f"({' + '.join(counts[state] for state in rates)} = {component.copies} ? {slowest} : 0.0)"
        self.normalised.add(number)
        return _Offer(rate if by_mode[0] else None, None if by_mode[0] else rate, [Way((number,), (rate,))])

    def _one_of(self, parts: list[_Offer]) -> _Offer:
        active = " + ".join(part.active for part in parts if part.active)
        passive = " + ".join(part.passive for part in parts if part.passive)
        return _Offer(active or None, passive or None, [way for part in parts for way in part.ways])

    def _all_of(self, junction: Junction, parts: list[_Offer]) -> _Offer:
        if prod(len(part.ways) for part in parts) > _MOST_LABELS:
            raise NotApplicableError(
                f"PRISM needs a label for each set of components that can do {self.action} together, and there are "
                f"more than {_MOST_LABELS:,}\n  hint: write alike components as arrays, or use --format mtx"
            )
        offer = _slowest(parts)
        drivers = [part for part in parts if part.active]
        # The rates of the only active part are the cooperation's own.
        driver = drivers[0] if len(drivers) == 1 and not drivers[0].passive else None
        choices = [[Way((), () if driver else (self._named(offer.total) or "",))]]
        for party, part in zip(junction.parts, parts, strict=True):
            if part is driver:
                choices.append(part.ways)
            elif isinstance(party, int) and (party in self.normalised or self.components[party].copies == 1):
                self.normalised.add(party)
                choices.append([Way((party,))])
            else:
                choices.append([way.joined(Way((), (), (part.total,))) for way in part.ways])
        offer.ways = [reduce(Way.joined, ways) for ways in combinations(*choices)]
        return offer


def _slowest(parts: list[_Offer]) -> _Offer:
    """The apparent rate of a cooperation, in which a passive rate is above any active one."""
    passive = _least([part.passive or "" for part in parts]) if all(part.passive for part in parts) else None
    rates = [
        f"({part.active} > 0 ? {part.active} : {_UNBOUNDED})" if part.passive else part.active
        for part in parts
        if part.active
    ]
    if not rates:
        return _Offer(None, passive, [])
    tests = [f"{part.total} > 0" for part in parts if part.passive]
    tests += [f"{_least(rates)} < {_UNBOUNDED}"] if passive else []
    return _Offer(f"({' & '.join(tests)} ? {_least(rates)} : 0.0)" if tests else _least(rates), passive, [])


def _least(expressions: list[str]) -> str:
    distinct = list(dict.fromkeys(expressions))
    return distinct[0] if len(distinct) == 1 else f"min({', '.join(distinct)})"
