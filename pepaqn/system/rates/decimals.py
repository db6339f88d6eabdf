"""Exact rational arithmetic on constants, so that a number means the decimal that was written.

Every constant is a float, and can be used as one. A plain float stands for the decimal that it prints as. A `Rational`
is the nearest float to a fraction, which it remembers. A `Rounded` is only known as a float: it is irrational, or its
fraction grew past `_MOST_BITS`, which bounds the cost of each operation. What is made from one is `Rounded` too.
"""

import math
import operator
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import lru_cache
from typing import Any, TypeAlias

Ratio: TypeAlias = tuple[int, int]  # a numerator and a positive denominator; `Fraction` takes five times as long

LARGEST_WHOLE = 2**53  # floats hold every whole number up to here
_MOST_BITS = 2048


class Rational(float):
    """The float nearest to `ratio`."""

    __slots__ = ("ratio",)
    ratio: Ratio


class Rounded(float):
    """A float whose exact value is not known."""

    __slots__ = ()


COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
ON_FLOATS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    **COMPARISONS,
    "not": operator.not_,
    "min": min,
    "max": max,
    "mod": operator.mod,
    "abs": abs,
    "floor": math.floor,
    "ceil": math.ceil,
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
}
_ON_RATIOS: dict[str, Callable[..., Ratio | None]] = {
    "+": lambda a, b, c, d: (a * d + c * b, b * d),
    "-": lambda a, b, c, d: (a * d - c * b, b * d),
    "*": lambda a, b, c, d: (a * c, b * d),
    "/": lambda a, b, c, d: (a * d, b * c) if c > 0 else (-a * d, -b * c),
    "^": lambda a, b, c, d: _power(a, b, c, d),
    "min": lambda a, b, c, d: (a, b) if a * d <= c * b else (c, d),
    "max": lambda a, b, c, d: (a, b) if a * d >= c * b else (c, d),
    "mod": lambda a, b, c, d: (a * d % (c * b), b * d),
    "abs": lambda a, b: (abs(a), b),
    "floor": lambda a, b: (a // b, 1),
    "ceil": lambda a, b: (-(-a // b), 1),
    "sqrt": lambda a, b: _power(a, b, 1, 2),
    "exp": lambda a, b: (1, 1) if a == 0 else None,
    "log": lambda a, b: (0, 1) if a == b else None,
}
_CLOSED = frozenset(["+", "-", "*", "min", "max", "mod", "abs"])  # whole numbers give a whole number
_ALWAYS_WHOLE = frozenset([*COMPARISONS, "not", "floor", "ceil"])


def ratio_of(number: float) -> Ratio:
    """The fraction, in lowest terms, that a finite constant stands for."""
    if type(number) is Rational:
        return number.ratio
    if -LARGEST_WHOLE <= number <= LARGEST_WHOLE and number % 1 == 0:
        return int(number), 1
    return _as_printed(number)


@lru_cache(maxsize=4096)
def _as_printed(number: float) -> Ratio:
    return Decimal(repr(float(number))).as_integer_ratio()


def from_ratio(numerator: int, denominator: int) -> float:
    """The constant for a fraction. It is infinite if the fraction is beyond the floats, and 0 if it is below them."""
    divisor = math.gcd(numerator, denominator)
    numerator, denominator = numerator // divisor, denominator // divisor
    try:
        nearest = numerator / denominator
    except OverflowError:
        return math.inf if numerator > 0 else -math.inf
    if nearest == 0 or (denominator == 1 and -LARGEST_WHOLE <= numerator <= LARGEST_WHOLE):
        return nearest
    if denominator.bit_length() > _MOST_BITS:
        return Rounded(nearest)
    number = Rational(nearest)
    number.ratio = numerator, denominator
    return number


def as_written(text: str, nearest: float) -> float:
    """The constant for a numeral that may have more digits than `nearest`, its float, can hold."""
    try:
        is_numeral = float(text) == nearest
    except ValueError:
        return nearest
    if not is_numeral or not is_exact(nearest) or nearest == 0 or len(text) > _MOST_BITS:
        return nearest
    return from_ratio(*Decimal(text).as_integer_ratio())


def is_exact(number: float) -> bool:
    """Whether a constant stands for a fraction."""
    return type(number) is not Rounded and math.isfinite(number)


def identity(number: object) -> object:
    """A key that tells apart constants that have the same nearest float."""
    if type(number) is Rational:
        return number.ratio
    return (float(number),) if type(number) is Rounded else number


def calculate(name: str, *operands: float) -> float:
    """Apply an operation of `ON_FLOATS` to one or two constants. Raises what that raises, as for `log(0)`."""
    result = float(ON_FLOATS[name](*operands))
    first, last = operands[0], operands[-1]
    if type(first) is float and type(last) is float:
        if name in COMPARISONS:  # rounding keeps the order of decimals
            return result
        if name in _CLOSED and first % 1 == 0 == last % 1 and abs(first) + abs(last) + abs(result) < LARGEST_WHOLE:
            return result
    if name != "not" and is_exact(first) and is_exact(last):
        terms = ratio_of(first) + ratio_of(last) if len(operands) == 2 else ratio_of(first)
        if (exact := _exactly(name, terms)) is not None:
            return exact
    if name in _ALWAYS_WHOLE:
        return result
    if name in ("min", "max") and first != last:
        return first if result == first else last
    return Rounded(result) if result else result


@lru_cache(maxsize=1024)  # the states of an indexed process repeat most of each other's arithmetic
def _exactly(name: str, terms: tuple[int, ...]) -> float | None:
    if name in COMPARISONS:
        return float(COMPARISONS[name](terms[0] * terms[-1], terms[-2] * terms[1]))
    ratio = _ON_RATIOS[name](*terms)
    return from_ratio(*ratio) if ratio else None


def negated(number: float) -> float:
    """The constant with the other sign."""
    if type(number) is Rational:
        return from_ratio(-number.ratio[0], number.ratio[1])
    return type(number)(-number)


def total(numbers: Sequence[float]) -> float:
    """The sum of constants. Once the common denominator is too long, it is the sum of their floats, rounded once."""
    numerator, denominator = 0, 1
    for number in numbers:
        if not is_exact(number) or denominator.bit_length() > _MOST_BITS:
            return _rounded_total(numbers)
        above, below = ratio_of(number)
        if denominator % below:
            widening = below // math.gcd(below, denominator)
            numerator, denominator = numerator * widening, denominator * widening
        numerator += above * (denominator // below)
    return from_ratio(numerator, denominator)


def _rounded_total(numbers: Sequence[float]) -> float:
    try:
        result = math.fsum(numbers)
    except (OverflowError, ValueError):
        result = sum(numbers)
    return Rounded(result) if result else result


def _power(a: int, b: int, c: int, d: int) -> Ratio | None:
    """(a / b) ^ (c / d), if that is a fraction of bounded length."""
    if d > 1:
        if a < 0 or d > 64 or max(a, b).bit_length() > 1000:
            return None
        roots = [math.isqrt(x) if d == 2 else round(x ** (1 / d)) for x in (a, b)]
        if [root**d for root in roots] != [a, b]:
            return None
        a, b = roots
    if abs(c) * (max(abs(a), b).bit_length() - 1) > _MOST_BITS:
        return None
    if c < 0:
        a, b = (b, a) if a > 0 else (-b, -a)
    return a ** abs(c), b ** abs(c)
