"""Arithmetic on formulas that keeps decimals exact, by clearing denominators.

`0.1 * #A + 0.25` is built as `(2 * #A + 5) / 20`. Floats are exact on whole numbers up to 2^53, and IEEE 754 rounds a
quotient correctly. So whatever evaluates the formula gets the float nearest to its true value, and a zero, a tie or a
whole number is never missed. Each operation splits its operands into a rational *content* and a *primitive part* with
whole coefficients, as for polynomials (Knuth, "The Art of Computer Programming", 4.6.1), and works on those.
Where the whole numbers would pass 2^53, or a constant is irrational, it is the plain operation of `formula`.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

from pepaqn.system.rates import decimals, formula
from pepaqn.system.rates.decimals import COMPARISONS, LARGEST_WHOLE, from_ratio, is_exact, ratio_of
from pepaqn.system.rates.formula import Apply, Linear, Value, is_whole, primitive_part
from pepaqn.system.rates.quotients import correctly_rounded

_SELECTIONS = ("min", "max", "mod", "abs")
_HIGHEST_POWER = 53
_LARGEST_DIVISOR = 10**22  # the last power of ten that is a float


def add(values: Sequence[Value]) -> Value:
    """The sum of constants and formulas."""
    terms = [value for value in values if isinstance(value, Linear | Apply)]
    constant = decimals.total([value for value in values if not isinstance(value, Linear | Apply)])
    if not terms:
        return constant
    if all(map(is_whole, [constant, *terms])):
        return formula.add([float(constant), *terms])
    if common := _in_common_unit([constant, *_with_counts_joined(terms)]):
        unit, multiples = common
        return _scaled(formula.add(multiples), unit)
    return formula.add([float(constant), *map(_with_factor_outside, terms)])


def _with_counts_joined(terms: Sequence[Linear | Apply]) -> Sequence[Value]:
    """The terms, with those of the form `c * #P` as one. That saves building a formula for each term of a long sum."""
    weights: dict[str, float] = {}
    rest: list[Value] = []
    for term in terms:
        if isinstance(term, Linear) and len(term.form) == 1 and not (term.constant or term.others):
            name, weight = term.form[0]
            if name not in weights:
                weights[name] = weight
                continue
        rest.append(term)
    if len(weights) < 2:
        return terms
    joined = Linear(0.0, tuple(weights.items()), ())
    return [joined, *rest] if is_whole(primitive_part(joined)[1]) else terms


def negated(value: Value) -> Value:
    """The value with the other sign."""
    if not isinstance(value, Linear | Apply):
        return decimals.negated(value)
    return formula.scale(value, -1.0) if is_whole(value) else _scaled(value, Fraction(-1))


def apply(operator: str, *operands: Value) -> Value:
    """As `formula.apply`, for operands of which at least one depends on the state."""
    if operator in ("if", "lookup"):
        return _selection(operator, operands[:1], operands[1:])
    if operator in _SELECTIONS:
        return _selection(operator, (), operands)
    found: Value | None = None
    if all(isinstance(operand, Linear | Apply) or is_exact(operand) for operand in operands):
        if operator in COMPARISONS:
            found = _comparison(operator, *operands)
        elif operator in ("*", "/"):
            found = _product(operator, *operands)
        elif operator == "^":
            found = _power(*operands)
    if found is not None:
        return found
    if operator in ("*", "/"):
        return _plain(operator, *map(_with_factor_outside, operands))
    return _plain(operator, *map(correctly_rounded, operands))


def _plain(operator: str, *operands: Value) -> Value:
    """Formulas hold plain floats only."""
    return formula.apply(operator, *(each if isinstance(each, Linear | Apply) else float(each) for each in operands))


def _with_factor_outside(value: Value) -> Value:
    """`0.1 * #A` for `#A / 10`, so that plain sums of such terms stay flat."""
    if isinstance(value, Apply) and value.operator == "/" and not formula.is_formula(value.operands[1]):
        content, part = primitive_part(value)
        return formula.scale(part, float(_constant(content)))
    return value


def _constant(number: Fraction) -> float:
    return from_ratio(number.numerator, number.denominator)


def _fits(number: Fraction) -> bool:
    return max(abs(number.numerator), number.denominator) <= LARGEST_WHOLE


def _scaled(value: Value, factor: Fraction) -> Value:
    """factor × value, as a formula with whole coefficients over a whole number."""
    content, part = primitive_part(value)
    content *= factor
    if not isinstance(part, Linear | Apply):
        return _constant(content * Fraction(*ratio_of(part)))
    is_float = content.denominator <= _LARGEST_DIVISOR and float(content.denominator) == content.denominator
    if not is_float or abs(content.numerator) * _height(part) > LARGEST_WHOLE:
        return formula.scale(part, float(_constant(content)))
    numerator = part if content.numerator == 1 else formula.scale(part, float(content.numerator))
    return numerator if content.denominator == 1 else formula.apply("/", numerator, float(content.denominator))


def _height(value: Value) -> int:
    """The largest coefficient, in size."""
    return math.ceil(min(max(map(abs, formula.as_linear(value).coefficients())), 2 * LARGEST_WHOLE))


def _in_common_unit(values: Sequence[Value]) -> tuple[Fraction, list[Value]] | None:
    """A unit, and the values as multiples of it with whole coefficients. None if those would be too large."""
    if not all(isinstance(value, Linear | Apply) or is_exact(value) for value in values):
        return None
    parts = [primitive_part(value) for value in values]
    contents = {content for content, part in parts if part != 0}
    above, below = math.gcd(*(content.numerator for content in contents)) or 1, 1
    for content in contents:
        below = math.lcm(below, content.denominator)
        if below // content.denominator > LARGEST_WHOLE:
            return None
    multiples: list[Value] = []
    for content, part in parts:
        times = content.numerator * below // (content.denominator * above) if part != 0 else 1
        if times * _height(part) > LARGEST_WHOLE:
            return None
        multiples.append(part if times == 1 else formula.scale(part, float(times)))
    return Fraction(above, below), multiples


def _selection(operator: str, selector: Sequence[Value], choices: Sequence[Value]) -> Value:
    """An operation that commutes with a positive factor: min(c x, c y) = c min(x, y)."""
    if not all(map(is_whole, choices)):
        common = _in_common_unit(choices)
        if common and _fits(common[0]) and all(map(is_whole, common[1])):
            return _scaled(_plain(operator, *selector, *common[1]), common[0])
    return _plain(operator, *selector, *choices)


def _comparison(operator: str, left: Value, right: Value) -> Value | None:
    if is_whole(left) and is_whole(right):
        return None
    if not isinstance(left, Linear | Apply):
        content, part = primitive_part(right)
        return _plain(operator, _threshold(left, content), correctly_rounded(part))
    if not isinstance(right, Linear | Apply):
        content, part = primitive_part(left)
        return _plain(operator, correctly_rounded(part), _threshold(right, content))
    common = _in_common_unit([left, right])
    return _plain(operator, *map(correctly_rounded, common[1])) if common else None


def _threshold(constant: float, unit: Fraction) -> float:
    """constant / unit, as a float that is whole only if the fraction is."""
    exact = Fraction(*ratio_of(constant)) / unit
    nearest = float(_constant(exact))
    if nearest.is_integer() and nearest != exact and abs(nearest) < LARGEST_WHOLE / 2:
        return math.nextafter(nearest, math.inf if exact > nearest else -math.inf)
    return nearest


def _product(operator: str, left: Value, right: Value) -> Value | None:
    if operator == "*" and is_whole(left) and is_whole(right):
        return None
    (first, x), (second, y) = primitive_part(left), primitive_part(right)
    content = first * second if operator == "*" else first / second
    if not isinstance(y, Linear | Apply):
        return _scaled(x, content * int(y))
    if operator == "*" and not isinstance(x, Linear | Apply):
        return _scaled(y, content * int(x))
    return _scaled(formula.apply(operator, x, y), content) if _fits(content) else None


def _power(base: Value, exponent: Value) -> Value | None:
    if isinstance(exponent, Linear | Apply) or not is_whole(exponent) or abs(exponent) > _HIGHEST_POWER:
        return None
    if is_whole(base):
        return None
    content, part = primitive_part(base)
    content **= int(exponent)
    return _scaled(_plain("^", part, exponent), content) if _fits(content) else None
