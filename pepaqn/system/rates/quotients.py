"""A formula that divides by counts as one quotient of whole numbers, which floating point rounds correctly.

`1 - #A / #B - #C / #B` rounds three times and can miss its zero, where `(#B - #A - #C) / #B` cannot. Sums are not built
in this form, because the mean of a sum is cheaper term by term. It is used where the last bit decides something.
"""

from functools import lru_cache

from pepaqn.system.rates.decimals import is_exact, ratio_of
from pepaqn.system.rates.formula import (
    Apply,
    Linear,
    Value,
    add,
    apply,
    is_formula,
    is_whole,
    linear,
    scale,
    split_factor,
)

_MOST_OPERATIONS = 30  # beyond these, the products of denominators would not be exact in any case
_LONGEST_CONSTANT = 10**9


class _NoQuotient(Exception):
    """The formula is too long, or its constants are."""


def correctly_rounded(value: Value) -> Value:
    """An equal formula that gives the float nearest to the true value, or `value` if there is none of small size."""
    return _Quotients().rewritten(value)


@lru_cache(maxsize=128)  # many local states share a rate
def with_exact_zeros(value: Value) -> Value:
    """An equal formula that is 0 just where the true value is. Only a difference of fractions needs rewriting."""
    factor, part = split_factor(value)
    quotients = _Quotients()
    rewritten = quotients.rewritten(part or 1.0)
    return scale(rewritten, factor) if quotients.subtracts and rewritten is not part else value


def _rounds_once(value: Value) -> bool:
    if isinstance(value, Apply) and value.operator == "/":
        return all(map(is_whole, value.operands))
    return not is_formula(value) or is_whole(value)


class _Quotients:
    """Finds a whole numerator and denominator, within a budget of operations."""

    def __init__(self) -> None:
        self.left = _MOST_OPERATIONS
        self.subtracts = False

    def rewritten(self, value: Value) -> Value:
        if _rounds_once(value):
            return value
        try:
            numerator, denominator = self.of(value)
        except _NoQuotient:
            return value
        # Where a denominator is 0, the two forms may differ: 1/0 + 1/0 is infinite, but 0/0 is no number.
        return apply("if", denominator, apply("/", numerator, denominator), value)

    def of(self, value: Value) -> tuple[Value, Value]:
        if is_whole(value):
            return value, 1.0
        self.left -= 1
        if self.left < 0:
            raise _NoQuotient
        if isinstance(value, Apply):
            return self._operation(value)
        if isinstance(value, Linear):
            return self._sum(value)
        if not is_exact(value) or max(map(abs, ratio := ratio_of(value))) > _LONGEST_CONSTANT:
            raise _NoQuotient
        return float(ratio[0]), float(ratio[1])

    def _sum(self, value: Linear) -> tuple[Value, Value]:
        if not all(map(is_whole, value.coefficients())):
            raise _NoQuotient
        self.subtracts |= min(value.coefficients()) < 0 < max(value.coefficients())
        numerators: dict[Value, list[Value]] = {1.0: [linear(value.constant, value.form)]}
        for other, weight in value.others:
            above, below = self.of(other)
            numerators.setdefault(below, []).append(scale(above, weight))
        numerator: Value = 0.0
        denominator: Value = 1.0
        for below, terms in numerators.items():
            numerator = add([apply("*", numerator, below), apply("*", add(terms), denominator)])
            denominator = apply("*", denominator, below)
        return numerator, denominator

    def _operation(self, value: Apply) -> tuple[Value, Value]:
        operator, first, last = value.operator, value.operands[0], value.operands[-1]
        if operator == "if":
            return _choice(first, self.of(value.operands[1]), self.of(last))
        if operator in ("min", "max"):
            x, y = self.of(first), self.of(last)
            is_less = apply("<", apply("/", *x), apply("/", *y))
            return _choice(is_less, x, y) if operator == "min" else _choice(is_less, y, x)
        if operator in ("*", "/"):
            (a, b), (c, d) = self.of(first), self.of(last)
            return (apply("*", a, c), apply("*", b, d)) if operator == "*" else (apply("*", a, d), apply("*", b, c))
        if operator == "abs":
            above, below = self.of(first)
            return apply("abs", above), apply("abs", below)
        if operator == "^" and not is_formula(last) and last in (-3, -2, -1, 1, 2, 3):
            above, below = (apply("^", part, apply("abs", last)) for part in self.of(first))
            return (above, below) if last in (1, 2, 3) else (below, above)
        return value, 1.0


def _choice(condition: Value, yes: tuple[Value, Value], no: tuple[Value, Value]) -> tuple[Value, Value]:
    (a, b), (c, d) = yes, no
    return apply("if", condition, a, c), b if b == d else apply("if", condition, b, d)
