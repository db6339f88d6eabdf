"""The arithmetic of formulas, for the rate rule."""

from collections.abc import Sequence
from functools import partial, reduce

from pepaqn.system.rates.formula import Value, add, apply, is_formula, scale, split_factor


def while_positive(amount: Value, factor: Value) -> Value:
    """amount × factor, where the factor may be undefined when the amount is 0."""
    return apply("if", amount, apply("*", amount, factor), 0.0) if is_formula(factor) else apply("*", amount, factor)


class Formulas:
    """Sums collect the amounts that one formula multiplies, so that a station's load stays one weighted count."""

    def __init__(self) -> None:
        self._amounts: dict[Value, dict[Value, Value]] = {}  # for the sums made so far: each factor's amount

    def value(self, value: Value) -> Value:
        return value

    def total(self, terms: Sequence[Value]) -> Value:
        if len(terms) == 1:
            return terms[0]
        amounts: dict[Value, list[Value]] = {}
        for term in terms:
            for factor, amount in self._amounts.get(term, {1.0: term}).items():
                amounts.setdefault(factor, []).append(amount)
        return self._collected({factor: add(parts) for factor, parts in amounts.items()})

    def least(self, terms: Sequence[Value]) -> Value:
        return reduce(partial(apply, "min"), dict.fromkeys(terms))

    def when(self, condition: Value, then: Value, otherwise: Value) -> Value:
        return apply("if", condition, then, otherwise)

    def times(self, amount: Value, factor: Value) -> Value:
        constant, formula = split_factor(factor)
        return self._collected({formula: scale(amount, constant)}) if formula else scale(amount, constant)

    def ratio(self, part: Value, whole: Value) -> Value:
        return apply("if", whole, apply("/", part, whole), 0.0)

    def _collected(self, amounts: dict[Value, Value]) -> Value:
        result = add(while_positive(amount, factor) for factor, amount in amounts.items())
        if is_formula(result):
            self._amounts[result] = amounts
        return result
