"""Evaluates expressions, once the parameters are known, to constants, formulas or passive rates."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, TypeAlias

from pepaqn.diagnostics import Source, Span
from pepaqn.errors import LimitError, ModelError
from pepaqn.language import ModelTree, syntax
from pepaqn.language.faults import fault, past_limit, quote
from pepaqn.language.syntax import Reference, Term
from pepaqn.limits import Limits
from pepaqn.system.automaton import RateKind
from pepaqn.system.expansion import arithmetic
from pepaqn.system.expansion.arithmetic import Passive, Quantity, Undefined, show
from pepaqn.system.names import indexed_name
from pepaqn.system.rates import decimals, formula
from pepaqn.system.rates.quotients import with_exact_zeros

Indices: TypeAlias = Mapping[str, Quantity]

_LARGEST_WHOLE = 2.0**53
_ROUNDING = 1e-12  # how far, relatively, an index such as `log(1000) / log(10)` may be from a whole number
_FORMULA_STEPS = 12  # what making a formula costs, beside its terms
_RANGE_STEPS = 4
_SAFE_DIGITS = 15  # a decimal of this length survives as a float
_PASSIVE = Passive(1.0)


class UnboundedRange(ModelError):
    """A range has no end, which only a sum of counts allows."""


class Evaluator:
    """Evaluates the terms of `source`. A subclass gives meaning to the names that are not indices.

    Each node evaluated is a step, and costlier work is charged in proportion, so that `limits.steps` bounds the time.
    """

    counts_are_formulas = formulas_are_finite = True

    def __init__(self, tree: ModelTree, limits: Limits) -> None:
        self.tree, self.limits = tree, limits
        self.source: Source = tree.source
        self.renew_steps()
        self.is_symbolic = False
        self.symbolic_counts: dict[str, tuple[str, tuple[formula.Value, ...]]] = {}  # the process and indices of each
        self._rules: dict[type, Callable[[Any, Indices], Quantity]] = {
            syntax.Operation: self._operation,
            syntax.Top: lambda *_: _PASSIVE,
            syntax.Unary: self._unary,
            syntax.Conditional: self._conditional,
            syntax.Summation: self._summation,
            syntax.Count: lambda term, indices: self.count(term.state, indices),
        }

    def named(self, term: Reference, indices: Indices) -> Quantity:
        raise NotImplementedError

    def count(self, state: Reference, indices: Indices) -> Quantity:
        self.spend(_FORMULA_STEPS, state)
        if self.is_symbolic:
            counted = state.name, tuple(self.condition(each, indices) for each in state.arguments)
            if any(map(formula.is_formula, counted[1])):
                name = f"\0{counted}"
                self.symbolic_counts[name] = counted
                return formula.count(name)
        return formula.count(self.expanded(state, indices))

    def unbounded_sum(self, term: syntax.Summation, indices: Indices) -> Quantity:
        raise NotImplementedError

    @contextmanager
    def symbolic_indices(self) -> Iterator[None]:
        """Indices may be formulas within the block. The count of a state with such an index is that of a stand-in."""
        outer, self.is_symbolic = self.is_symbolic, True
        try:
            yield
        finally:
            self.is_symbolic = outer

    def renew_steps(self) -> None:
        self.steps_left = self.limits.steps + 2 * len(self.tree.source.text)

    def span(self, term: Term) -> Span:
        return Span(self.source, term.start, term.end)

    def fault(self, code: str, message: str, term: Term, indices: Indices, hint: str | None = None) -> ModelError:
        known = [f"{name} = {show(value)}" for name, value in indices.items() if isinstance(value, float)]
        return fault(code, message + (f", where {', '.join(known[:8])}" if known else ""), self.span(term), hint)

    def past_limit(self, name: str, what: str, term: Term, hint: str | None = None) -> LimitError:
        return past_limit(self.limits, name, what, self.span(term), hint)

    def spend(self, steps: int, term: Term) -> None:
        self.steps_left -= steps
        if self.steps_left < 0:
            raise self.past_limit("steps", "expanding the model takes too many steps", term)

    def spend_on_walk(self, value: formula.Value, term: Term, per_part: int = 4) -> None:
        """Pay for going through a whole formula."""
        self.spend(sum(per_part + arithmetic.size(part) for part in formula.subformulas([value])), term)

    def value(self, term: Term, indices: Indices) -> Quantity:
        self.steps_left -= 1
        if type(term) is syntax.Number:
            if term.end - term.start <= _SAFE_DIGITS:
                return term.value
            return decimals.as_written(self.span(term).text, term.value)
        if type(term) is Reference and term.name in indices and not term.arguments:
            return indices[term.name]
        try:
            if type(term) is Reference:
                return self.named(term, indices)
            return self._rules[type(term)](term, indices)
        except Undefined as undefined:
            code, message, hint = undefined.args
            raise self.fault(code, message, term, indices, hint) from None

    def constant(self, term: Term, indices: Indices, role: str) -> float:
        """The value of a term that may not depend on the state. `role` is what it is, as in `a guard`."""
        value = self.value(term, indices)
        return value if type(value) is float else self.as_constant(value, term, role)

    def as_constant(self, value: Quantity, term: Term, role: str) -> float:
        if isinstance(value, float):
            return float(value)
        if isinstance(value, Passive):
            raise self.fault("passive-arithmetic", f"{role} cannot be a passive rate", term, {})
        hint = (
            "counts belong in rates and measures; to offer an activity only at times, write `if #P > 0 then (a, r).Q`"
        )
        raise self.fault("bad-count", f"{role} cannot depend on a count", term, {}, hint)

    def rate(self, term: syntax.Prefix, indices: Indices) -> tuple[formula.Value, RateKind]:
        """The rate or weight of an activity, and its kind."""
        tree = self.tree
        if term.rate is None or syntax.is_immediate(term.rate, indices, tree.numbers, tree.processes, tree.measures):
            return 1.0, RateKind.IMMEDIATE
        quantity = self.value(term.rate, indices)
        if not isinstance(quantity, Passive):
            return self.settled(quantity), RateKind.IMMEDIATE if term.kind else RateKind.ACTIVE
        if term.kind:
            raise self.fault("passive-arithmetic", "a weight cannot be a passive rate", term.rate, indices)
        return self.settled(quantity.weight), RateKind.PASSIVE

    def whole(self, term: Term, indices: Indices, role: str) -> int:
        value = self.value(term, indices)
        if type(value) is float and value.is_integer() and -_LARGEST_WHOLE < value < _LARGEST_WHOLE:
            return int(value)
        return self.as_whole(value, term, indices, role)

    def as_whole(self, quantity: Quantity, term: Term, indices: Indices, role: str) -> int:
        value = self.as_constant(quantity, term, role)
        if math.isinf(value):
            hint = "for jobs without number, write `open((arrive, rate).Job)`" if "array" in role else None
            raise self.fault("unbounded", f"{role} cannot be unbounded", term, indices, hint)
        if not abs(value) < _LARGEST_WHOLE:
            raise self.fault("overflow", f"{role} of {show(value)} is too large to be exact", term, indices)
        if abs(value - round(value)) > min(_ROUNDING * max(1.0, abs(value)), 1e-6):
            message = f"{role} must be a whole number, but {quote(self.span(term).text)} is {show(value)}"
            raise self.fault("not-whole", message, term, indices, "round it with `floor` or `ceil`")
        return round(value)

    def expanded(self, term: Reference, indices: Indices) -> str:
        """The name under which a process or an action is reported."""
        if not term.arguments:
            return term.name
        self.steps_left -= len(term.name) // 32
        return indexed_name(term.name, [self.whole(each, indices, "an index") for each in term.arguments])

    def bindings(self, ranges: list[syntax.Range], indices: Indices) -> Iterator[Indices]:
        """The indices with each combination of the ranges' values added. A range may use those before it.

        The ends are all worked out here and not in a generator, because they may recurse.
        """
        rows = [(indices, self._values(ranges[0], indices))]
        for outer, inner in pairwise(ranges):
            self.spend(_RANGE_STEPS * sum([len(values) for _, values in rows]), inner)
            rows = [(bound, self._values(inner, bound)) for bound in self._each(outer, rows)]
        return self._each(ranges[-1], rows)

    def _values(self, term: syntax.Range, indices: Indices) -> range:
        ends = [(self.value(end, indices), end) for end in (term.low, term.high)]
        if ends[0][0] == -math.inf or ends[1][0] == math.inf:
            message, hint = "this range is unbounded", "only a sum of counts can have such a range"
            raise UnboundedRange(*self.fault("unbounded", message, term, indices, hint).args)
        low, high = [self.as_whole(value, end, indices, "the end of a range") for value, end in ends]
        if high - low >= self.limits.range_length:
            raise self.past_limit("range_length", f"this range has {high - low + 1:,} values", term)
        self.spend(_RANGE_STEPS + 2 * max(0, high - low), term)
        return range(low, high + 1)

    def _each(self, term: syntax.Range, rows: list[tuple[Indices, range]]) -> Iterator[Indices]:
        for indices, values in rows:
            for index in values:
                self.spend(len(indices) // 16, term)
                yield {**indices, term.variable: float(index)}

    def calculate(self, name: str, operands: list[Quantity], term: Term) -> Quantity:
        result = arithmetic.with_finite_formulas(name, operands) if self.formulas_are_finite else None
        if result is None:
            result = arithmetic.calculate(name, operands)
        self.spend(3 if isinstance(result, float) else _FORMULA_STEPS * len(operands) + arithmetic.size(result), term)
        return result

    def add(self, operands: list[Any], term: Term) -> Quantity:
        for operand in operands:
            if not isinstance(operand, float):
                self.spend(_FORMULA_STEPS + sum(map(arithmetic.size, operands)), term)
                return arithmetic.add(operands)
        total = decimals.total(operands)
        return total if math.isfinite(total) else arithmetic.add(operands)

    def _operation(self, term: syntax.Operation, indices: Indices) -> Quantity:
        level = term.level
        if level == "and" or level == "or":
            return self._logic(term, indices)
        left = self.value(term.operands[0], indices)
        if len(term.operators) == 1:
            operands = [left, right := self.value(term.operands[1], indices)]
            is_safe = level != "power" and (right or level != "factors")
            if is_safe and isinstance(left, float) and isinstance(right, float):
                result = decimals.calculate(term.operators[0], left, right)
                if math.isfinite(result):
                    return result
        else:
            operands = [left] + [self.value(operand, indices) for operand in term.operands[1:]]
        pairs = list(zip(term.operators, operands[1:], strict=True))
        if level == "terms":
            return self.add([left] + [each if sign == "+" else arithmetic.negate(each) for sign, each in pairs], term)
        if level == "comparison":
            # `a < b < c` is `a < b and b < c`.
            tests = [self.calculate(name, operands[at : at + 2], term) for at, name in enumerate(term.operators)]
            return tests[0] if len(tests) == 1 else self.calculate("min", tests, term)
        for name, right in pairs:
            left = self.calculate(name, [left, right], term)
        return left

    def condition(self, term: Term, indices: Indices) -> formula.Value:
        value = self.value(term, indices)
        return self.as_constant(value, term, "a condition") if isinstance(value, Passive) else self.settled(value)

    def settled(self, value: formula.Value) -> formula.Value:
        """A rate or a condition as later stages take it: a plain float, or a formula whose zeros are exact."""
        return float(value) if isinstance(value, float) else with_exact_zeros(value)

    def _logic(self, term: syntax.Operation, indices: Indices) -> Quantity:
        result: formula.Value = float(term.level == "and")
        for operand in term.operands:
            value = self.condition(operand, indices)
            if not isinstance(value, float):
                self.spend(2 * _FORMULA_STEPS, term)
                result = formula.apply(term.level, result, value)
            elif bool(value) == (term.level == "or"):
                return float(bool(value))
        return result

    def _unary(self, term: syntax.Unary, indices: Indices) -> Quantity:
        operand = self.value(term.operand, indices)
        if term.operator == "not":
            return self.calculate("not", [operand], term)
        return self.add([arithmetic.negate(operand)], term) if term.operator == "-" else operand

    def _conditional(self, term: syntax.Conditional, indices: Indices) -> Quantity:
        condition = self.condition(term.condition, indices)
        if isinstance(condition, float):
            return self.value(term.yes if condition else term.no, indices)
        self.spend(_FORMULA_STEPS, term)
        return arithmetic.choose(condition, self.value(term.yes, indices), self.value(term.no, indices))

    def _summation(self, term: syntax.Summation, indices: Indices) -> Quantity:
        try:
            body, bindings = term.body, self.bindings(term.ranges, indices)
        except UnboundedRange:
            return self.unbounded_sum(term, indices)
        if isinstance(body, syntax.Operation) and body.operators[-1] == "*" and type(body.operands[-1]) is syntax.Count:
            return self.add([self._weighted_count(body, bound) for bound in bindings], term)
        return self.add([self.value(body, bound) for bound in bindings], term)

    def _located(self, name: str, operands: list[Quantity], term: Term, indices: Indices) -> Quantity:
        """`calculate`, with a fault placed at `term`."""
        try:
            return self.calculate(name, operands, term)
        except Undefined as undefined:
            code, message, hint = undefined.args
            raise self.fault(code, message, term, indices, hint) from None

    def _weighted_count(self, term: Any, indices: Indices) -> Quantity:
        """`j * #Queue(j)`, the usual term of a long sum, without the cost of interning it."""
        first, *weights, count = term.operands
        factor = self.value(first, indices)
        for name, weight in zip(term.operators, weights, strict=False):
            factor = self._located(name, [factor, self.value(weight, indices)], term, indices)
        if not isinstance(factor, float) or not self.counts_are_formulas or self.is_symbolic:
            return self.calculate("*", [factor, self.count(count.state, indices)], term)
        self.steps_left -= _FORMULA_STEPS // 2
        return formula.Linear(0.0, ((self.expanded(count.state, indices), factor),), ())
