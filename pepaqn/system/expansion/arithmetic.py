"""The language's arithmetic on constants, formulas and passive rates."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeAlias

from pepaqn.language.syntax import UNBOUNDED
from pepaqn.system.rates import decimals, exact, formula
from pepaqn.system.rates.formula import Value


@dataclass(frozen=True, slots=True)
class Passive:
    """`weight * infty`."""

    weight: Value


Quantity: TypeAlias = Value | Passive


class Undefined(Exception):
    """An operation has no result. Its arguments are a code, a message and a hint."""


_PASSIVE_HINT = "a passive rate can be weighted, as in `3 * infty` or `infty / 2`, or added to another"


def calculate(name: str, operands: list[Any]) -> Quantity:
    """Apply an operator or a built-in function other than `+` and `-`."""
    if name in ("min", "max") and len(operands) != 2:
        return reduce(lambda left, right: calculate(name, [left, right]), operands)
    if name in ("/", "mod") and operands[1] == 0:
        raise Undefined("division-by-zero", "division by zero", "guard it, as in `if x > 0 then 1 / x else 0`")
    if _has_infinity(operands):
        return _defined(formula.apply(name, *map(_plain, operands)))
    if all(isinstance(operand, float) for operand in operands):
        return _on_constants(name, operands)
    passive = [isinstance(operand, Passive) for operand in operands]
    if not any(passive):
        return _finite(exact.apply(name, *operands))
    if (name == "*" and not all(passive)) or (name == "/" and not passive[1]):
        weight: Any = calculate(name, [_weight(operand) for operand in operands])
        return Passive(weight)
    raise Undefined("passive-arithmetic", f"`{name}` cannot be applied to a passive rate in this way", _PASSIVE_HINT)


def negate(operand: Quantity) -> Value:
    if isinstance(operand, Passive):
        raise Undefined("passive-arithmetic", "a passive rate cannot be negated or subtracted", _PASSIVE_HINT)
    return exact.negated(operand)


def add(operands: list[Any]) -> Quantity:
    if _has_infinity(operands):
        return _defined(formula.add(map(_plain, operands)))
    if not any(isinstance(operand, Passive) for operand in operands):
        return _finite(exact.add(operands))
    if not all(isinstance(operand, Passive) or operand == 0 for operand in operands):
        raise Undefined("passive-arithmetic", "a passive rate cannot be added to an active one", _PASSIVE_HINT)
    return Passive(_finite(exact.add([_weight(operand) for operand in operands])))


def with_finite_formulas(name: str, operands: list[Any]) -> Quantity | None:
    """The result of an operation on `unbounded` and a formula, given that the formula is finite, if that decides it."""
    if len(operands) != 2 or not _has_infinity(operands) or not any(map(formula.is_formula, operands)):
        return None
    if name in ("min", "max"):
        finite, infinite = operands if formula.is_formula(operands[0]) else operands[::-1]
        return finite if (infinite > 0) == (name == "min") else infinite
    if name in decimals.COMPARISONS or (name == "/" and formula.is_formula(operands[0])):
        return formula.apply(name, *(0.0 if formula.is_formula(each) else float(each) for each in operands))
    return None


def choose(condition: Value, yes: Quantity, no: Quantity) -> Quantity:
    """`if` on a condition that depends on the state."""
    if not isinstance(yes, Passive) and not isinstance(no, Passive):
        return exact.apply("if", condition, yes, no)
    if not all(isinstance(branch, Passive) or branch == 0 for branch in (yes, no)):
        message = "a count cannot decide whether a rate is active or passive"
        raise Undefined("passive-arithmetic", message, "make both branches passive, or both active")
    return Passive(exact.apply("if", condition, _weight(yes), _weight(no)))


def size(quantity: Quantity) -> int:
    """The number of terms at the top of a formula, which is what it costs to scale it or add it."""
    value = _weight(quantity)
    return len(value.form) + len(value.others) if isinstance(value, formula.Linear) else 1


def show(number: float) -> str:
    return f"{number + 0.0:.15g}".replace("inf", UNBOUNDED)


def _has_infinity(operands: list[Any]) -> bool:
    for operand in operands:
        if isinstance(operand, float) and math.isinf(operand):
            return not any(isinstance(operand, Passive) for operand in operands)
    return False


def _plain(value: Value) -> Value:
    return float(value) if isinstance(value, float) else value


def _defined(value: Value) -> Value:
    """A sum with an infinite constant is that constant."""
    if isinstance(value, formula.Linear) and not math.isfinite(value.constant):
        value = value.constant
    if isinstance(value, float) and math.isnan(value):
        raise Undefined("not-a-number", "this has no value, as one of its terms is infinite", None)
    return value


def _weight(quantity: Quantity) -> Value:
    return quantity.weight if isinstance(quantity, Passive) else quantity


def _on_constants(name: str, operands: list[float]) -> Value:
    try:
        return _finite(decimals.calculate(name, *operands))
    except OverflowError:
        return _finite(math.inf)
    except ValueError:
        shown = [show(operand) for operand in operands]
        written = f"({shown[0]}) ^ {shown[1]}" if name == "^" else f"{name}({shown[0]})"
        raise Undefined("not-a-number", f"{written} is not a finite real number", None) from None


def _finite(value: Value) -> Value:
    if isinstance(value, float) and not math.isfinite(value):
        raise Undefined(
            "overflow", "the result is too large to be a finite number", "numbers reach up to about 1.8e308"
        )
    return value
