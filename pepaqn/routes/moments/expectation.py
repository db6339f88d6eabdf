"""Formulas under a normal law of the counts.

A condition on whole counts is interpolated between them: `#A < 3` falls from 1 at 2 to 0 at 3. That is the continuity
correction. At the end of a count's range the line is continued, so that `#A > 0` is min(#A, 1), whose mean is right
even for a nearly empty state.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.routes.moments import normal_arithmetic as normal
from pepaqn.routes.moments.normal_arithmetic import Normal
from pepaqn.routes.population.slots import Slots
from pepaqn.routes.population.whole_counts import is_condition, rewritten
from pepaqn.system.rates.formula import (
    Apply,
    Form,
    Formula,
    Linear,
    Value,
    add,
    apply,
    as_linear,
    forms_in,
    is_whole,
    linear,
    minus,
    primitive_part,
    scale,
    subformulas,
    substitute,
)

_CERTAIN = 1e-14


class Expectations:
    """The means and mean gradients of `formulas` over the counts in `slots`."""

    def __init__(self, formulas: Sequence[Value], slots: Slots) -> None:
        self.slots = slots
        self._formulas = rewritten(formulas, self._rewritten)
        self._parts = list(subformulas(self._formulas))
        self._forms = forms_in(self._formulas)
        self._matrix = slots.matrix(self._forms).toarray()
        self._flat = np.zeros((2, slots.size))

    @property
    def nonlinear_forms(self) -> list[Form]:
        """The weighted counts within products, minima and the like."""
        return forms_in(part for part in self._parts if isinstance(part, Apply) and not _is_scaling(part))

    @property
    def conditions(self) -> list[Value]:
        """The comparisons within the formulas, other than with an end of a count's range."""
        return [part for part in self._parts if isinstance(part, Apply) and part.operator in ("<", "<=")]

    def at(self, mean: Floats, covariance: Floats, parts: list[Value] | None = None) -> tuple[Floats, Floats]:
        """The means of the formulas, or of some `parts` of them, and a row for each gradient. NaN if out of range."""
        wanted = self._formulas if parts is None else parts
        slopes = np.stack([self._matrix, self._matrix @ covariance], axis=1)
        forms = dict(zip(self._forms, map(Normal, (self._matrix @ mean).tolist(), slopes), strict=True))
        known: dict[Value, Normal] = {}

        def of(value: Value) -> Normal:
            return known[value] if isinstance(value, Formula) else Normal(value, self._flat)

        try:
            for part in self._parts:
                known[part] = _sum(part, forms, known) if isinstance(part, Linear) else _operation(part, of)
        except (OverflowError, ValueError):
            return np.full(len(wanted), np.nan), np.full((len(wanted), len(mean)), np.nan)
        results = [of(formula) for formula in wanted]
        gradients = np.array([result.slopes[0] for result in results]).reshape(len(results), len(mean))
        return np.array([result.mean for result in results]), gradients

    def _rewritten(self, part: Apply, operands: list[Value]) -> Value:
        """In terms of fewer operations. What is left of comparisons is `0 < x` for a whole x, and else `0 <= x`."""
        first, last = operands[0], operands[-1]
        match part.operator:
            case "<":
                return self._positive(minus(last, first))
            case "<=":
                return minus(1.0, self._positive(minus(first, last)))
            case "!=" | "==":
                plain = last == 0.0 and is_condition(part.operands[0])
                differs = first if plain else self._nonzero(minus(first, last))
                return differs if part.operator == "!=" else minus(1.0, differs)
            case "if":
                return apply("if", first if is_condition(part.operands[0]) else self._nonzero(first), *operands[1:])
            case "abs":
                return apply("max", first, scale(first, -1.0))
            case "ceil":
                return scale(apply("floor", scale(first, -1.0)), -1.0)
            case "mod":
                return minus(first, apply("*", last, apply("floor", apply("/", first, last))))
            case "^" if isinstance(last, Formula):
                return apply("exp", apply("*", last, apply("log", first)))
        return apply(part.operator, *operands)

    def _nonzero(self, value: Value) -> Value:
        return add([self._positive(value), self._positive(scale(value, -1.0))])

    def _positive(self, value: Value) -> Value:
        value = primitive_part(value)[1]
        if not isinstance(value, Linear) or not value.whole or value.others:
            return apply("<" if is_whole(value) or not isinstance(value, Formula) else "<=", 0.0, value)
        least, most = (value.constant + bound for bound in self.slots.bounds(value.form))
        if most <= 0 or least >= 1:
            return float(most > 0)
        # Of the values that it can take, the last that is not positive is taken to 0, and the next to 1.
        stride = self.slots.stride(value.form) or 1
        below = -(-(value.constant + float(self.slots.weights(value.form) @ self.slots.initial)) % stride)
        steps = apply("/", minus(value, below), float(stride))
        if least > below - stride:
            return apply("min", steps, 1.0)
        return apply("max", steps, 0.0) if most < below + 2 * stride else apply("<", 0.0, steps)


def vanishing_when_empty(rate: Value) -> Value:
    """The rate, with u / n for a number of jobs n made u min(n, 1) / n, if u is not 0 at n = 0.

    No whole count can tell the difference, but the jobs' total rate then falls to 0 as they run out.
    """

    def change(part: Apply, operands: list[Value]) -> Value:
        jobs = as_linear(primitive_part(operands[-1])[1] if part.operator == "/" else 0.0)
        is_count = jobs.form and jobs.whole and not (jobs.constant or jobs.others) and min(w for _, w in jobs.form) > 0
        if is_count and substitute(operands[0], _without({name for name, _ in jobs.form})) != 0.0:
            return apply("/", apply("*", operands[0], apply("min", linear(0.0, jobs.form), 1.0)), operands[1])
        return apply(part.operator, *operands)

    return rewritten([rate], change)[0]


def _without(names: set[str]) -> Callable[[Form], Value]:
    return lambda form: linear(0.0, (term for term in form if term[0] not in names))


def _is_scaling(part: Apply) -> bool:
    return part.operator == "/" and not isinstance(part.operands[1], Formula)


def _sum(part: Linear, forms: dict[Form, Normal], known: dict[Value, Normal]) -> Normal:
    terms = [(known[other], weight) for other, weight in part.others]
    total, weight = (forms[part.form], 1.0) if part.form else terms.pop()
    if weight != 1 or part.constant:
        total = total.affine(weight, part.constant)
    for term, weight in terms:
        total = total.plus(term, weight)
    return total


def _operation(part: Apply, of: Callable[[Value], Normal]) -> Normal:
    if part.operator == "lookup":
        return normal.lookup(of(part.operands[0]), part.operands[1:])  # type: ignore[arg-type]
    first, last = of(part.operands[0]), of(part.operands[-1])
    match part.operator:
        case "*":
            return normal.product(first, last)
        case "/" if _is_scaling(part):
            return first.affine(1 / last.mean if last.mean else math.nan)
        case "/":
            found = normal.share_of(of(1.0), first, last)
            found.quotient = first, last
            return found
        case "min" | "max":
            return normal.extreme(first, last, 1.0 if part.operator == "max" else -1.0)
        case "<":
            return normal.ramp(last, 0.0, 1.0)
        case "<=":
            width = last.stride or 1e-300
            return normal.ramp(last, -width / 2, width / 2)
        case "if":
            return _choice(first, of(part.operands[1]), last)
        case "floor":
            return normal.floor(first)
        case "exp":
            return normal.smooth(first, np.exp)
        case "log":
            return normal.smooth(first, lambda x: np.log(np.maximum(x, first.mean / 10)))
    power = 0.5 if part.operator == "sqrt" else last.mean
    least = first.mean / 10 if power < 0 < first.mean else -np.inf if power % 1 == 0 else 0.0
    return normal.smooth(first, lambda x: np.maximum(x, least) ** power)


def _choice(test: Normal, yes: Normal, no: Normal) -> Normal:
    """A branch that is all but never taken may be undefined."""
    if test.mean < _CERTAIN and not math.isfinite(yes.mean):
        return no
    if test.mean > 1 - _CERTAIN and not math.isfinite(no.mean):
        return yes
    gain = yes.plus(no, -1.0)
    return no.plus(normal.product(test, gain) if gain.slopes.any() else test.affine(gain.mean))
