"""The law of several independent parts."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial, reduce
from typing import Any

from pepaqn.routes.ctmc.law import ChainLaw
from pepaqn.routes.independence.convolution import Tabulated, sum_of_copies
from pepaqn.routes.independence.elimination import joint_distribution
from pepaqn.routes.independence.factors import chain_factors
from pepaqn.routes.law import Law, require_light_tail
from pepaqn.system.rates.formula import Apply, Form, Linear, Value, apply, forms_in, is_formula, linear, names_counted
from pepaqn.system.system import System


class IndependentLaw(Law):
    """Each part is a system with its law. One law may be listed many times, for parts that are identical."""

    def __init__(self, parts: Iterable[tuple[System, Law]]) -> None:
        self.parts = list(parts)
        self.parts_of: dict[str, list[int]] = {}
        for place, (system, law) in enumerate(self.parts):
            for name in dict.fromkeys([*system.holders, *law.further_names]):
                self.parts_of.setdefault(name, []).append(place)
        self._refined: dict[tuple[Form, ...], IndependentLaw] = {}

    @cached_property
    def population(self) -> dict[str, Any]:  # type: ignore[override]
        return added(law.population for _, law in self.parts)

    @cached_property
    def throughput(self) -> dict[str, Any]:  # type: ignore[override]
        return added(law.throughput for _, law in self.parts)

    def shares(self, form: Form) -> dict[int, Form]:
        """The terms of a form that each part can contribute to."""
        terms: dict[int, list[tuple[str, float]]] = {}
        for term in form:
            for place in self.parts_of.get(term[0], ()):
                terms.setdefault(place, []).append(term)
        return {place: tuple(own) for place, own in sorted(terms.items())}

    def places(self, formulas: Iterable[Value]) -> set[int]:
        """The parts that the formulas count."""
        return {place for name in names_counted(formulas) for place in self.parts_of.get(name, ())}

    def variance(self, form: Form) -> Any:
        return sum(self.parts[place][1].variance(share) for place, share in self.shares(form).items())

    def distribution(self, forms: Sequence[Form]) -> Tabulated:
        return self.joint([linear(0.0, form) for form in forms])

    def joint_size(self, forms: Sequence[Form]) -> int:
        finest = self.refined(forms)
        return math.prod(finest.parts[place][1].joint_size(own) for place, own in finest._by_part(forms).items())

    def joint(self, formulas: Sequence[Value]) -> Tabulated:
        """The values that some functions of the counts take together, a row for each, and their probabilities."""
        forms = forms_in(formulas)
        finest = self.refined(forms)
        copies = Counter(law for _, law in finest.parts)
        first = {law: place for place, (_, law) in reversed(list(enumerate(finest.parts)))}

        def distribution_of(place: int, own: list[Form]) -> Tabulated:
            law = finest.parts[place][1]
            return law.distribution(own) if copies[law] == 1 else sum_of_copies(law.distribution(own), copies[law])

        kept = set(first.values())
        shares = {form: {place: own for place, own in finest.shares(form).items() if place in kept} for form in forms}
        return joint_distribution(formulas, shares, distribution_of)

    def expectation(self, formula: Value) -> Any:
        if len(factors := self.independent_factors(formula)) > 1:
            finest = self.refined(forms_in([formula]))
            return math.prod(finest._mean(factor, self.is_unbounded(factor)) for factor in factors)
        return self.refined(forms_in([formula]))._mean(formula, self.is_unbounded(formula))

    def _mean(self, formula: Value, is_unbounded: bool) -> Any:
        if len(places := self.places([formula])) == 1:
            return self.parts[places.pop()][1].expectation(formula)
        values, probability = self.joint([formula])
        if is_unbounded:
            require_light_tail(values[:, 0], probability)
        return values[:, 0] @ probability

    def is_unbounded(self, formula: Value) -> bool:
        """Whether it counts a part whose distribution leaves out a tail."""
        return any(self.parts[place][0].cuts for place in self.places([formula]))

    def joins_unbounded_parts(self, formula: Value) -> bool:
        """Whether its mean takes a joint distribution from which tails are left out."""
        finest, factors = self.refined(forms_in([formula])), self.independent_factors(formula)
        return any(self.is_unbounded(factor) and len(finest.places([factor])) > 1 for factor in factors)

    def independent_factors(self, formula: Value) -> list[Value]:
        """The formula as a product of factors of which no two count the same part."""
        if len(multiplied := _multiplied(formula)) == 1:
            return [formula]
        finest = self.refined(forms_in([formula]))
        groups: list[tuple[set[int], list[Value]]] = []
        for factor in multiplied:
            places, factors = finest.places([factor]), [factor]
            for group in [group for group in groups if not places.isdisjoint(group[0])]:
                groups.remove(group)
                places, factors = places | group[0], factors + group[1]
            groups.append((places, factors))
        if sum(bool(places) for places, _ in groups) < 2:
            return [formula]
        return [reduce(partial(apply, "*"), factors) for _, factors in groups]

    def refined(self, forms: Sequence[Form]) -> "IndependentLaw":
        """The law of these forms alone, in parts that are as small as they can be."""
        if (key := tuple(forms)) not in self._refined:
            parts: list[tuple[System, Law]] = []
            factors_of: dict[Law, list[tuple[System, Law]] | None] = {}
            for place, own in self._by_part(forms).items():
                law = self.parts[place][1]
                if law not in factors_of:
                    factors_of[law] = _factors(law, own)
                parts += factors_of[law] or [self.parts[place]]
            self._refined[key] = _Finest(parts)
        return self._refined[key]

    def _by_part(self, forms: Sequence[Form]) -> dict[int, list[Form]]:
        found: dict[int, list[Form]] = {}
        for form in forms:
            for place, share in self.shares(form).items():
                found.setdefault(place, []).append(share)
        return found


class _Finest(IndependentLaw):
    def refined(self, forms: Sequence[Form]) -> IndependentLaw:
        return self


def _multiplied(formula: Value) -> list[Value]:
    """The factors of a product or quotient. Constants stay beside the factors that they keep from overflowing."""
    factors, pending = [], [formula]
    while pending:
        match factor := pending.pop():
            case Apply("*", operands):
                pending += operands
            case Apply("/", (above, below)) if is_formula(above):
                pending += [above, apply("/", 1.0, below)]
            case Linear(0.0, (), ((other, weight),)):
                pending += [other, weight]
            case _:
                factors.append(factor)
    return factors


def _factors(law: Law, forms: Sequence[Form]) -> list[tuple[System, Law]] | None:
    if isinstance(law, IndependentLaw):
        return law.refined(forms).parts
    return chain_factors(law, forms) if isinstance(law, ChainLaw) else None


def added(tables: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """The sum under each name."""
    totals: dict[str, Any] = {}
    for table in tables:
        for name, value in table.items():
            totals[name] = totals.get(name, 0.0) + value
    return totals
