"""Functions of the global state: what is left of a rate or a measure once the parameters are known.

Formulas are interned, so equal ones are one object and `is` compares them. Build them only through `count`,
`add`, `scale` and `apply`, which fold constants and keep sums flat. Arithmetic follows IEEE 754, and a NaN
spreads through everything but the branch that `if`, `and` or `or` does not take. A model's own expressions are built
through `exact`, which keeps their decimals from being rounded on the way.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, TypeAlias
from weakref import WeakValueDictionary

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.system.rates.decimals import LARGEST_WHOLE, from_ratio, is_exact, ratio_of

# Σ coefficient × (number of sequential components in the named local state), sorted by name
Form: TypeAlias = tuple[tuple[str, float], ...]


@dataclass(frozen=True, eq=False)
class Linear:
    """`constant` + the weighted counts of `form` + Σ coefficient × other formula."""

    constant: float
    form: Form
    others: tuple[tuple["Formula", float], ...]
    whole: bool = field(init=False, repr=False)

    def __post_init__(self) -> None:
        whole = all(map(is_whole, self.coefficients())) and all(other.whole for other, _ in self.others)
        object.__setattr__(self, "whole", whole)

    def coefficients(self) -> list[float]:
        """The constant, and the weight of each term."""
        return [self.constant, *[weight for _, weight in self.form], *[weight for _, weight in self.others]]

    @cached_property
    def _primitive(self) -> tuple[Fraction, "Value"] | None:
        return _extract_content(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return linear, (self.constant, self.form, self.others)


@dataclass(frozen=True, eq=False)
class Apply:
    """One of `OPERATORS` applied to operands, of which at least one depends on the state."""

    operator: str
    operands: tuple["Value", ...]
    whole: bool = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "whole", _gives_whole(self.operator, self.operands))

    def __reduce__(self) -> tuple[Any, ...]:
        return apply, (self.operator, *self.operands)


Formula: TypeAlias = Linear | Apply
Value: TypeAlias = float | Linear | Apply

_THROUGHPUT = "\0throughput "  # no text holds a NUL, so no local state's name does
_interned: WeakValueDictionary[Any, Any] = WeakValueDictionary()
_ONE = Fraction(1)


def _test(comparison: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda left, right: _undefined_where(np.isnan(left) | np.isnan(right), comparison(left, right))


def _choose(condition: Any, yes: Any, no: Any) -> Any:
    return _undefined_where(np.isnan(condition), np.where(condition != 0, yes, no))


def _undefined_where(undefined: Any, values: Any) -> Any:
    return np.where(undefined, np.nan, values) if undefined.any() else np.asarray(values, dtype=float)


def _lookup(index: Any, *entries: float) -> Any:
    return np.interp(index, np.arange(1, len(entries) + 1), entries, left=np.nan, right=np.nan)


# `not`, `and` and `or` are written with `==`, `!=` and `if`. `lookup(i, a, b, ...)` gives the i-th of some
# constants, counted from 1; it interpolates between them for the fluid equations and is NaN outside them.
OPERATORS: dict[str, Callable[..., Any]] = {
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "mod": np.mod,
    "<": _test(np.less),
    "<=": _test(np.less_equal),
    "==": _test(np.equal),
    "!=": _test(np.not_equal),
    "abs": np.abs,
    "floor": np.floor,
    "ceil": np.ceil,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "if": _choose,
    "lookup": _lookup,
}


COMPARISONS = ("<", "<=", "==", "!=")


def linear(constant: float, form: Iterable[tuple[str, float]], others: Iterable[tuple[Formula, float]] = ()) -> Value:
    """The sum with these terms, each of which is listed once."""
    counts = tuple(sorted(term for term in form if term[1]))
    rest = tuple(term for term in others if term[1])
    if not counts and not rest:
        return float(constant)
    if not counts and not constant and len(rest) == 1 and rest[0][1] == 1:
        return rest[0][0]
    key = (constant, counts, frozenset(rest))
    found: Linear = _interned.get(key) or _interned.setdefault(key, Linear(constant, counts, rest))
    return found


def as_linear(value: Value) -> Linear:
    """Any value seen as a sum. The result is for reading: it is not interned."""
    if isinstance(value, Linear):
        return value
    return Linear(0.0, (), ((value, 1.0),)) if isinstance(value, Apply) else Linear(value, (), ())


def count(state: str) -> Value:
    return linear(0.0, [(state, 1.0)])


def throughput_key(action: str) -> str:
    """The pseudo-state whose count is the total rate of `serve(2)`, or of all the indices of a bare `serve`."""
    return _THROUGHPUT + action


def action_of_key(name: str) -> str | None:
    """The inverse of `throughput_key`, or None for the name of a local state."""
    return name.removeprefix(_THROUGHPUT) if name.startswith(_THROUGHPUT) else None


def add(values: Iterable[Value]) -> Value:
    constant = 0.0
    form: dict[str, float] = {}
    others: dict[Formula, float] = {}
    for value in values:
        if not isinstance(value, Linear | Apply):
            constant += value
            continue
        term = as_linear(value)
        constant += term.constant
        for state, coefficient in term.form:
            form[state] = form.get(state, 0.0) + coefficient
        for other, coefficient in term.others:
            others[other] = others.get(other, 0.0) + coefficient
    return linear(constant, form.items(), others.items()) if form or others else constant


def scale(value: Value, factor: float) -> Value:
    if not isinstance(value, Linear | Apply):
        return value * factor
    term = as_linear(value)
    numbers = [number for _, number in (*term.form, *term.others)] + ([term.constant] if term.constant else [])
    # Distributing would round each term apart, and 0.1 * (n - #A - #B) would miss its zero.
    if len(numbers) > 1 and not all(float(number).is_integer() for number in (factor, *numbers)):
        return linear(0.0, (), [(value, factor)])
    return _distribute(term, factor)


def minus(left: Value, right: Value) -> Value:
    return add([left, scale(right, -1.0)])


@lru_cache(maxsize=128, typed=True)  # many local states scale one long sum
def _distribute(term: Linear, factor: float, divisor: float = 1.0) -> Value:
    return linear(
        term.constant * factor / divisor,
        ((state, coefficient * factor / divisor) for state, coefficient in term.form),
        ((other, coefficient * factor / divisor) for other, coefficient in term.others),
    )


def apply(operator: str, *operands: Value) -> Value:
    """`operator` is a key of `OPERATORS`, or `>`, `>=`, `not`, `and` or `or`. `min` and `max` take two operands."""
    if operator in (">", ">="):
        return apply(operator.replace(">", "<"), *reversed(operands))
    if operator == "not":
        return apply("==", operands[0], 0.0)
    if operator in ("and", "or"):
        second = apply("!=", operands[1], 0.0)
        return apply("if", operands[0], *((second, 0.0) if operator == "and" else (1.0, second)))
    if not any(map(is_formula, operands)):
        with np.errstate(all="ignore"):
            return float(OPERATORS[operator](*operands))
    first, last = operands[0], operands[-1]
    if operator == "if" and not isinstance(first, Linear | Apply) and not math.isnan(first):
        return operands[1] if first else last
    if operator == "*" and not isinstance(first, Linear | Apply):
        return scale(last, first)
    if operator == "*" and not isinstance(last, Linear | Apply):
        return scale(first, last)
    key = (operator, operands)
    found: Apply = _interned.get(key) or _interned.setdefault(key, Apply(operator, operands))
    return found


def expanded(value: Value) -> Linear:
    """The value with constant factors and divisors multiplied out: what remains in `others` is not linear."""
    known: dict[Value, Linear] = {}
    for part in subformulas([value]):
        if isinstance(part, Linear):
            inner = (_distribute(known[other], coefficient) for other, coefficient in part.others)
            known[part] = as_linear(add([linear(part.constant, part.form), *inner]))
        elif part.operator == "/" and isinstance(divisor := part.operands[1], float | int) and divisor:
            known[part] = as_linear(_distribute(known[part.operands[0]], 1.0, divisor))
        else:
            known[part] = as_linear(part)
    return known.get(value) or as_linear(value)


def split_factor(value: Value) -> tuple[float, Formula | None]:
    """A constant factor of the value, and the formula that it multiplies, if any.

    The factor of a formula is positive, and the multiples of one formula all give the same formula.
    """
    if not isinstance(value, Linear | Apply):
        return value, None
    content, part = primitive_part(value)
    assert isinstance(part, Linear | Apply)
    return (1.0 if content is _ONE else float(from_ratio(content.numerator, content.denominator))), part


def primitive_part(value: Value) -> tuple[Fraction, Value]:
    """A positive fraction, and what it multiplies: -1, 0, 1, or a formula whose coefficients have no common factor.

    Coefficients are read as the decimals that they print as. A sum stays as it is if no whole numbers up to 2^53 are
    in the ratio of its coefficients. A constant must be finite.
    """
    if isinstance(value, Linear):
        return value._primitive or (_ONE, value)
    if not isinstance(value, Apply):
        return (abs(Fraction(*ratio_of(value))), math.copysign(1.0, value)) if value else (_ONE, 0.0)
    divisor = value.operands[-1]
    if value.operator == "/" and not isinstance(divisor, Linear | Apply) and 0 < divisor < math.inf:
        content, part = primitive_part(value.operands[0])
        return content / Fraction(*ratio_of(divisor)), part
    return _ONE, value


def _extract_content(value: Linear) -> tuple[Fraction, Value] | None:
    numbers = value.coefficients()
    if not all(map(is_exact, numbers)):
        return None
    ratios = [ratio_of(number) for number in numbers]
    above, below = math.gcd(*[numerator for numerator, _ in ratios]), 1
    for denominator in {denominator for numerator, denominator in ratios if numerator}:
        below = math.lcm(below, denominator)
        if below // denominator > LARGEST_WHOLE:
            return None
    if not above:
        return _ONE, 0.0
    wholes = [numerator * below // (denominator * above) for numerator, denominator in ratios]
    if above == below or max(map(abs, wholes)) > LARGEST_WHOLE:
        return None
    weights = map(float, wholes)
    constant, form = next(weights), [(name, next(weights)) for name, _ in value.form]
    part = linear(constant, form, [(other, next(weights)) for other, _ in value.others])
    if len(value.others) == 1 and part is value.others[0][0]:
        inner, part = primitive_part(part)
        return inner * Fraction(above, below), part
    return Fraction(above, below), part


def is_whole(value: Value) -> bool:
    """Whether a value can be seen to be a whole number in every state."""
    if isinstance(value, Linear | Apply):
        return value.whole
    return value % 1 == 0 and (type(value) is float or (is_exact(value) and ratio_of(value)[1] == 1))


def _gives_whole(operator: str, operands: tuple[Value, ...]) -> bool:
    if operator in ("if", "lookup"):
        return all(map(is_whole, operands[1:]))
    if operator in ("*", "min", "max", "mod", "abs"):
        return all(map(is_whole, operands))
    if operator == "^":
        return all(map(is_whole, operands)) and not isinstance(operands[1], Linear | Apply) and operands[1] >= 0
    return operator in ("floor", "ceil", *COMPARISONS)


def is_formula(value: Value) -> bool:
    return isinstance(value, Linear | Apply)


def subformulas(values: Iterable[Value]) -> Iterator[Formula]:
    """Every formula within `values`, once, each after its operands."""
    seen: set[Formula] = set()
    stack: list[tuple[Value, bool]] = [(value, False) for value in reversed(list(values))]
    while stack:
        value, expanded = stack.pop()
        if not isinstance(value, Linear | Apply):
            continue
        if expanded:
            yield value
        elif value not in seen:
            seen.add(value)
            inner = value.operands if isinstance(value, Apply) else [other for other, _ in value.others]
            stack += [(value, True), *((operand, False) for operand in reversed(inner))]


def forms_in(values: Iterable[Value]) -> list[Form]:
    """The weighted counts through which `values` depend on the state."""
    return list(dict.fromkeys(part.form for part in subformulas(values) if isinstance(part, Linear) and part.form))


def names_counted(values: Iterable[Value]) -> list[str]:
    """The local states and pseudo-states that `values` count."""
    return list(dict.fromkeys(name for form in forms_in(values) for name, _ in form))


def evaluate(value: Value, form_value: Callable[[Form], Any]) -> Any:
    """Evaluate with NumPy, given the value of each form as a number or as an array over many states."""
    known: dict[Value, Any] = {}
    with np.errstate(all="ignore"):
        for part in subformulas([value]):
            if isinstance(part, Apply):
                known[part] = OPERATORS[part.operator](*(known.get(operand, operand) for operand in part.operands))
            else:
                total = part.constant + (form_value(part.form) if part.form else 0.0)
                known[part] = sum((coefficient * known[other] for other, coefficient in part.others), total)
    return known.get(value, value)


def evaluate_rows(value: Value, forms: Sequence[Form], rows: Floats) -> Any:
    """The value in each row of a table that has a column for each of the `forms`."""
    return evaluate(value, dict(zip(forms, rows.T, strict=True)).__getitem__)


def substitute(value: Value, replace: Callable[[Form], Value]) -> Value:
    """The formula with each form replaced by another value."""
    known: dict[Value, Value] = {}
    for part in subformulas([value]):
        if isinstance(part, Apply):
            known[part] = apply(part.operator, *(known.get(operand, operand) for operand in part.operands))
        else:
            others = (scale(known[other], coefficient) for other, coefficient in part.others)
            known[part] = add([part.constant, replace(part.form) if part.form else 0.0, *others])
    return known.get(value, value)
