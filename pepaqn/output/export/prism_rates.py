"""PEPA's rate rule in PRISM, where commands with one label move together at the product of their rates.

Each set of components that can perform an action together gets a label. A further command with that label
multiplies by what turns the product into PEPA's rate: at each cooperation, its apparent rate divided by those of
its parts.
"""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import product as combinations
from typing import NamedTuple

from pepaqn.errors import NotApplicableError
from pepaqn.output.export.prism_expressions import Expressions
from pepaqn.system.automaton import Activity, RateKind
from pepaqn.system.rates.channels import Channel, Junction, Party
from pepaqn.system.rates.formula import Value, add
from pepaqn.system.rates.rule import ByKind, apparent_rates, sole_driver
from pepaqn.wording import option

_MOST_LABELS = 20_000
_UNBOUNDED = "1.0e300"


class Way(NamedTuple):
    """Components that move together, the factors of the correction, and the apparent rates that it divides by."""

    components: tuple[int, ...]
    factors: tuple[str, ...] = ()
    divisors: tuple[str, ...] = ()

    def joined(self, other: "Way") -> "Way":
        return Way(self.components + other.components, self.factors + other.factors, self.divisors + other.divisors)


class _Texts:
    """The arithmetic of PRISM expressions. A long one is defined as a formula, under a variant of `name`."""

    def __init__(self, expressions: Expressions, name: str) -> None:
        self.expressions, self.name = expressions, name

    def value(self, value: Value) -> str:
        return _UNBOUNDED if value == math.inf else self.expressions.text(value)

    def total(self, terms: Sequence[str]) -> str:
        return self.expressions.define(self.name, " + ".join(terms))

    def least(self, terms: Sequence[str]) -> str:
        distinct = list(dict.fromkeys(terms))
        return self.total(distinct if len(distinct) == 1 else [f"min({', '.join(distinct)})"])

    def when(self, condition: str, then: str, otherwise: str) -> str:
        return self.total([f"({condition} > 0 ? {then} : {otherwise})"])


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
        self._texts = _Texts(expressions, f"{self.action}_rate")
        self._rates = apparent_rates(channel, self._offer, self._texts)
        self.doubtful = any(
            RateKind.PASSIVE in rates and (len(rates) > 1 or party is channel.root)
            for party, rates in self._rates.items()
        )
        ways: dict[Party, list[Way]] = {}
        for party in self._rates:
            if isinstance(party, int):
                ways[party] = [Way((party,), (self._total(party),) if party in self.normalised else ())]
            elif party.together:
                ways[party] = self._joint_ways(party, [ways.pop(part) for part in party.parts])
            else:
                ways[party] = [way for part in party.parts for way in ways.pop(part)]
        self.apparent = self._rates[channel.root].get(RateKind.ACTIVE)
        self.ways = ways[channel.root] if self.apparent else []

    def _total(self, party: Party) -> str:
        return self._texts.total(list(self._rates[party].values()))

    def _offer(self, number: int) -> ByKind[str]:
        component, texts = self.components[number], self._texts
        rates: ByKind[dict[int, str]] = {}
        for state, activities in component.automaton.offers[self.action].items():
            for kind in sorted({activity.kind for activity in activities}):
                own = [activity for activity in activities if activity.kind is kind]
                rates.setdefault(kind, {})[state] = texts.value(total_rate(own))
        if not component.moves_together(self.action):
            return {kind: texts.total([self.expressions.summed(number, own)]) for kind, own in rates.items()}
        # Such copies have one kind of rate and one target for each state, or they would have been spelled out.
        ((kind, by_state),), counts = rates.items(), self.expressions.variables[number]
        slowest = next(iter(by_state.values()))
        if len(set(by_state.values())) > 1:
            slowest = texts.least([texts.when(counts[state], rate, _UNBOUNDED) for state, rate in by_state.items()])
        self.normalised.add(number)
        able = " + ".join(counts[state] for state in by_state)
        return {kind: texts.total([f"({able} = {component.copies} ? {slowest} : 0.0)"])}

    def _joint_ways(self, junction: Junction, parts: list[list[Way]]) -> list[Way]:
        if math.prod(map(len, parts)) > _MOST_LABELS:
            raise NotApplicableError(
                f"PRISM needs a label for each set of components that can do {self.action} together, and there are "
                f"more than {_MOST_LABELS:,}\n  hint: write identical components as arrays, "
                f"or use {option('format', 'mtx')}"
            )
        driver = sole_driver([self._rates[part] for part in junction.parts])
        choices = [[Way((), (self._total(junction),) if driver is None else ())]]
        for place, (party, ways) in enumerate(zip(junction.parts, parts, strict=True)):
            if place == driver:
                choices.append(ways)
            elif isinstance(party, int) and (party in self.normalised or self.components[party].copies == 1):
                self.normalised.add(party)
                choices.append([Way((party,))])
            else:
                choices.append([way.joined(Way((), (), (self._total(party),))) for way in ways])
        return [reduce(Way.joined, ways) for ways in combinations(*choices)]
