"""What formulas say about whole counts, for the routes that take the counts to be real."""

from collections.abc import Callable, Sequence
from functools import lru_cache

from pepaqn.system.rates.formula import (
    COMPARISONS,
    Apply,
    Form,
    Linear,
    Value,
    add,
    apply,
    as_linear,
    is_formula,
    is_whole,
    linear,
    minus,
    primitive_part,
    scale,
    subformulas,
)


@lru_cache(maxsize=4096)
def whole_form(form: Form) -> tuple[float, Form] | None:
    """`form` as a factor times whole weights with no common divisor, of which the first is positive, if it is one."""
    content, part = primitive_part(linear(0.0, form))
    if not form or not is_whole(part):
        return None
    sign = 1.0 if form[0][1] > 0 else -1.0
    return sign * float(content), tuple((name, sign * weight) for name, weight in as_linear(part).form)


def is_condition(value: Value) -> bool:
    """Whether it can be seen to be 0 or 1 in every state."""
    if isinstance(value, Apply):
        return value.operator in COMPARISONS or (value.operator == "if" and all(map(is_condition, value.operands[1:])))
    return not isinstance(value, Linear) and value in (0, 1)


def rewritten(values: Sequence[Value], change: Callable[[Apply, list[Value]], Value]) -> list[Value]:
    """The formulas with `change(operation, its rewritten operands)` in place of each operation."""
    known: dict[Value, Value] = {}
    for part in subformulas(values):
        if isinstance(part, Apply):
            known[part] = change(part, [known.get(operand, operand) for operand in part.operands])
        else:
            others = (scale(known[other], weight) for other, weight in part.others)
            known[part] = add([linear(part.constant, part.form), *others])
    return [known.get(value, value) for value in values]


def compared_with_zero(value: Value) -> Value:
    """The formula with `#A == #B` written as `#A - #B == 0`, so that the difference is a weighted count of its own."""

    def change(part: Apply, operands: list[Value]) -> Value:
        if part.operator in COMPARISONS and all(map(is_formula, operands)):
            return apply(part.operator, minus(*operands), 0.0)
        return apply(part.operator, *operands)

    return rewritten([value], change)[0]
