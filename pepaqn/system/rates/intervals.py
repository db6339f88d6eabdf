"""Formulas in interval arithmetic (Moore, "Interval Analysis")."""

import math
from collections.abc import Callable
from typing import TypeAlias

from pepaqn.system.rates.formula import COMPARISONS, Apply, Form, Linear, Value, apply, as_linear, subformulas

Range: TypeAlias = tuple[float, float]

_UNBOUNDED = -math.inf, math.inf


def value_range(formula: Value, form_range: Callable[[Form], Range], decides: bool = False) -> Range:
    """An interval that holds the formula's value wherever each weighted count lies in its `form_range`.

    Unless it `decides` them, every comparison may go either way, as it may beyond a window.
    """
    known: dict[Value, Range] = {}

    def of(value: Value) -> Range:
        return known[value] if isinstance(value, Linear | Apply) else (value, value)

    for part in subformulas([formula]):
        if isinstance(part, Apply) and part.operator in COMPARISONS:
            known[part] = _compared(part.operator, *map(of, part.operands)) if decides else (0.0, 1.0)
        elif isinstance(part, Apply):
            known[part] = _applied(part.operator, [of(operand) for operand in part.operands], decides)
        else:
            terms = [of(part.constant), form_range(part.form)]
            terms += [_applied("*", [of(other), of(weight)]) for other, weight in part.others]
            known[part] = sum(least for least, _ in terms), sum(most for _, most in terms)
    return of(formula)


def _applied(operator: str, operands: list[Range], decides: bool = False) -> Range:
    first, last = operands[0], operands[-1]
    if operator == "if" and decides and (first == (0, 0) or first[0] > 0 or first[1] < 0):
        return last if first == (0, 0) else operands[1]
    if operator in ("if", "lookup"):
        ends = [end for branch in operands[1:] for end in branch]
    elif operator in ("*", "min", "max") or (operator == "/" and last[0] > 0):
        ends = [as_linear(apply(operator, x, y)).constant for x in first for y in last]
    elif operator in ("floor", "ceil", "sqrt", "exp", "log"):
        ends = [as_linear(apply(operator, x)).constant for x in first]
    elif operator == "abs":
        ends = [0.0, *map(abs, first)]
    else:
        return _UNBOUNDED
    return _UNBOUNDED if any(map(math.isnan, ends)) else (min(ends), max(ends))


def _compared(operator: str, left: Range, right: Range) -> Range:
    if operator == "<":
        always, never = left[1] < right[0], left[0] >= right[1]
    elif operator == "<=":
        always, never = left[1] <= right[0], left[0] > right[1]
    else:
        equal, apart = left[0] == left[1] == right[0] == right[1], left[1] < right[0] or left[0] > right[1]
        always, never = (equal, apart) if operator == "==" else (apart, equal)
    return float(always), float(not never)
