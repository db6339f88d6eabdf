"""What a formula becomes when one whole number n grows without bound, and from which n on.

A rational function of n keeps one sign beyond its last root. So every comparison, `min`, `max`, `abs` and `if` of such
functions settles, and leaves a rational function again. The arithmetic is exact, and nothing is sampled. Roots are
bounded as in Kioustelidis, "Bounds for positive roots of polynomials".
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import zip_longest
from typing import Any, TypeAlias

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.system.rates.decimals import COMPARISONS, ratio_of
from pepaqn.system.rates.formula import (
    Apply,
    Form,
    Linear,
    Value,
    apply,
    count,
    evaluate,
    names_counted,
    subformulas,
)

Polynomial: TypeAlias = tuple[Fraction, ...]  # from the constant term up, with no leading zero

LEVEL_NAME = "\0index"  # no text holds a NUL, so no local state's name does
LEVEL = count(LEVEL_NAME)

_ONE: Polynomial = (Fraction(1),)
_HIGHEST_DEGREE = 12
_FURTHEST = 2**53


@dataclass(frozen=True)
class RationalFunction:
    """A quotient of polynomials in n, in lowest terms. The leading coefficient `below` is 1."""

    above: Polynomial
    below: Polynomial = _ONE

    @classmethod
    def of(cls, number: float) -> "RationalFunction":
        return cls(_trimmed([Fraction(*ratio_of(number))]))

    @property
    def is_polynomial(self) -> bool:
        return len(self.below) == 1

    @property
    def constant(self) -> float | None:
        """Its value, if that does not depend on n."""
        return float(sum(self.above)) if self.is_polynomial and len(self.above) <= 1 else None

    @property
    def limit(self) -> float:
        if len(self.above) < len(self.below):
            return 0.0
        return float(self.above[-1]) if len(self.above) == len(self.below) else math.copysign(math.inf, self.above[-1])

    def __add__(self, other: "RationalFunction") -> "RationalFunction":
        if self.below == other.below:
            return _reduced(_sum(self.above, other.above), self.below)
        above = _sum(_product(self.above, other.below), _product(other.above, self.below))
        return _reduced(above, _product(self.below, other.below))

    def __neg__(self) -> "RationalFunction":
        return RationalFunction(tuple(-each for each in self.above), self.below)

    def __sub__(self, other: "RationalFunction") -> "RationalFunction":
        return self + -other

    def __mul__(self, other: "RationalFunction") -> "RationalFunction":
        return _reduced(_product(self.above, other.above), _product(self.below, other.below))

    def __truediv__(self, other: "RationalFunction") -> "RationalFunction":
        return _reduced(_product(self.above, other.below), _product(self.below, other.above))


ZERO, IDENTITY = RationalFunction(()), RationalFunction((Fraction(0), Fraction(1)))


def level_alone(form: Form) -> RationalFunction | None:
    """The value of a form that counts nothing but `LEVEL`."""
    return RationalFunction.of(form[0][1]) * IDENTITY if len(form) == 1 and form[0][0] == LEVEL_NAME else None


class Asymptotics:
    """Gives formulas as rational functions of n, all of which hold for n >= `start`.

    `form_value` gives each weighted count as a function of n, or None if it is unknown.
    """

    def __init__(self, form_value: Callable[[Form], RationalFunction | None] = level_alone, start: int = 0) -> None:
        self.form_value, self.start = form_value, start
        self.known: dict[Value, RationalFunction | None] = {}

    def of(self, value: Value) -> RationalFunction | None:
        """None if the value is no rational function in the end, as `sqrt(n)` and `mod(n, 2)` are not."""
        if not isinstance(value, Linear | Apply):
            return RationalFunction.of(value) if math.isfinite(value) else None
        if value not in self.known:
            for part in subformulas([value]):
                if part not in self.known:
                    found = self._sum(part) if isinstance(part, Linear) else self._applied(part)
                    is_small = found is not None and len(found.above) + len(found.below) <= 2 * _HIGHEST_DEGREE
                    self.known[part] = found if is_small else None
        return self.known[value]

    def sign(self, function: RationalFunction) -> int:
        """The sign that the function keeps from `start` on."""
        if not function.above:
            return 0
        self.start = max(self.start, _past_roots(function.above), _past_roots(function.below))
        return 1 if function.above[-1] > 0 else -1

    def _sum(self, value: Linear) -> RationalFunction | None:
        terms = [(self.of(other), weight) for other, weight in value.others]
        terms.append((self.form_value(value.form) if value.form else ZERO, 1.0))
        total = self.of(value.constant)
        for term, weight in terms:
            if total is None or term is None or not math.isfinite(weight):
                return None
            total += term if weight == 1 else term * RationalFunction.of(weight)
        return total

    def _applied(self, value: Apply) -> RationalFunction | None:
        operator, operands = value.operator, [self.of(operand) for operand in value.operands]
        first, last = operands[0], operands[-1]
        if operator == "if":
            return None if first is None else operands[1] if self.sign(first) else last
        if operator == "*" and ZERO in operands:
            return ZERO
        if operator in COMPARISONS and math.inf in value.operands and (first or last):
            return self.of(apply(operator, *(each if each == math.inf else 0.0 for each in value.operands)))
        if first is None or last is None:
            return None
        constants: list[Any] = [each and each.constant for each in operands]
        if operator == "*":
            return first * last
        if operator == "/":
            return first / last if self.sign(last) else None
        if operator in COMPARISONS:
            return self.of(float(COMPARISONS[operator](self.sign(first - last), 0)))
        if operator in ("min", "max"):
            return first if (self.sign(first - last) < 0) == (operator == "min") else last
        if operator == "abs":
            return first if self.sign(first) >= 0 else -first
        if None not in constants:
            return self.of(apply(operator, *constants))
        if operator == "^" and constants[1] in range(_HIGHEST_DEGREE + 1):
            return math.prod([first] * int(constants[1]), start=RationalFunction(_ONE))
        is_whole = first.is_polynomial and all(each.denominator == 1 for each in first.above)
        return first if operator in ("floor", "ceil") and is_whole else None


def depends_on_level_alone(value: Value) -> bool:
    return all(name == LEVEL_NAME for name in names_counted([value]))


def at_levels(value: Value, first: int, end: int) -> Floats:
    """The values of a formula of `LEVEL` alone."""
    levels = np.arange(first, end, dtype=float)
    values: Floats = evaluate(value, lambda form: form[0][1] * levels) + np.zeros(len(levels))
    return values


def last_change(values: Sequence[Value], furthest: int) -> int:
    """A level by which the formulas have shown all that they do as `LEVEL` grows.

    A part that never settles, such as `floor(n / 1000)`, has shown it when it first changes, if that is by `furthest`.
    """
    asymptotics, level = Asymptotics(), 0
    for value in values:
        asymptotics.of(value)
    for part, function in asymptotics.known.items():
        if function is not None and function.constant is None:
            asymptotics.sign(function)
        elif function is None and depends_on_level_alone(part):
            early = at_levels(part, 1, 4)
            course = early if early[0] != early[-1] else at_levels(part, 1, furthest)
            level = max(level, 1 + int(np.argmax(course != course[0])))
    return max(level, asymptotics.start)


def _past_roots(polynomial: Polynomial) -> int:
    """A whole number beyond all positive roots."""
    degree, leading = len(polynomial) - 1, polynomial[-1]
    opposed = {degree - power: -each / leading for power, each in enumerate(polynomial) if each * leading < 0}
    if not opposed:
        return int(not polynomial[0])
    if len(opposed) == 1 and 1 in opposed:
        return min(math.floor(opposed[1]) + 1, _FURTHEST)
    logarithms = ((math.log(each.numerator) - math.log(each.denominator)) / gap for gap, each in opposed.items())
    return min(math.floor(min(len(opposed), 2) * math.exp(min(max(logarithms), 40.0))) + 2, _FURTHEST)


def _trimmed(coefficients: list[Fraction]) -> Polynomial:
    while coefficients and not coefficients[-1]:
        coefficients.pop()
    return tuple(coefficients)


def _sum(left: Polynomial, right: Polynomial) -> Polynomial:
    return _trimmed([a + b for a, b in zip_longest(left, right, fillvalue=Fraction(0))])


def _product(left: Polynomial, right: Polynomial) -> Polynomial:
    if left is _ONE or right is _ONE:
        return right if left is _ONE else left
    coefficients = [Fraction(0)] * (len(left) + len(right))
    for i, a in enumerate(left):
        for j, b in enumerate(right):
            coefficients[i + j] += a * b
    return _trimmed(coefficients)


def _divided(dividend: Polynomial, divisor: Polynomial) -> tuple[Polynomial, Polynomial]:
    """The quotient and the remainder."""
    quotient: Polynomial = ()
    while len(dividend) >= len(divisor):
        term = (*[Fraction(0)] * (len(dividend) - len(divisor)), dividend[-1] / divisor[-1])
        quotient, dividend = _sum(quotient, term), _sum(dividend, tuple(-each for each in _product(term, divisor)))
    return quotient, dividend


def _reduced(above: Polynomial, below: Polynomial) -> RationalFunction:
    if below == _ONE:
        return RationalFunction(above)
    common, rest = below, above
    while rest:
        common, rest = rest, _divided(common, rest)[1]
    common = tuple(each * below[-1] / common[-1] for each in common)
    return RationalFunction(_divided(above, common)[0], _divided(below, common)[0])
