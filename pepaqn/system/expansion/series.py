"""A sum over an unbounded range, such as `sum(j in 1..unbounded: j * #Queue(j))`.

It has a value because each term is 0 unless a component is in a state that the range's variable selects. The body is
evaluated once, with that variable as a symbol, and the sum is then taken over the local states, as a `total` is.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pepaqn.errors import ModelError
from pepaqn.language import syntax
from pepaqn.system.expansion.evaluator import Evaluator, Indices
from pepaqn.system.rates import exact, formula
from pepaqn.system.rates.asymptotics import LEVEL_NAME
from pepaqn.system.rates.formula import Apply, Form, Linear, Value


class _Summand(NamedTuple):
    """`value` holds the pseudo-count `counted`, which stands for `#process(indices)`, and it is 0 when that is."""

    value: Value
    counted: str
    process: str
    indices: tuple[Value, ...]
    conditions: tuple[Value, ...]


class UnboundedSum:
    """Raises `ModelError` unless the sum has that form."""

    def __init__(self, evaluator: Evaluator, term: syntax.Summation, indices: Indices) -> None:
        self.evaluator, self._term, self._indices = evaluator, term, indices
        ranges, self._body = list(term.ranges), term.body
        while isinstance(self._body, syntax.Summation):
            ranges, self._body = ranges + self._body.ranges, self._body.body
        with evaluator.symbolic_indices():
            self._summands = list(self._over(ranges, indices, (), ()))
        self.processes = {summand.process for summand in self._summands}

    def term(self, process: str, indices: Sequence[Value], count: Value) -> Value:
        """What `count` components in one state add to the sum."""
        own = (summand for summand in self._summands if summand.process == process)
        return exact.add([_at_state(summand, indices, count) for summand in own])

    def _over(
        self, ranges: list[syntax.Range], indices: Indices, variables: tuple[str, ...], conditions: tuple[Value, ...]
    ) -> Iterator[_Summand]:
        evaluator = self.evaluator
        if not ranges:
            yield from self._split(evaluator.condition(self._body, indices), variables, conditions)
            return
        first, *rest = ranges
        low, high = (evaluator.condition(end, indices) for end in (first.low, first.high))
        if all(isinstance(end, float) and math.isfinite(end) for end in (low, high)):
            for bound in evaluator.bindings([first], indices):
                yield from self._over(rest, bound, variables, conditions)
            return
        if not set(formula.names_counted([low, high])) <= set(variables):
            raise evaluator.fault("bad-count", "the end of a range cannot depend on a count", first, {})
        name = f"{LEVEL_NAME} {len(variables)}"
        variable = formula.count(name)
        within = [
            formula.apply("<=", a, b) for a, b in ((low, variable), (variable, high)) if -math.inf != a != b != math.inf
        ]
        yield from self._over(rest, {**indices, first.variable: variable}, (*variables, name), (*conditions, *within))

    def _split(self, body: Value, variables: tuple[str, ...], conditions: tuple[Value, ...]) -> Iterator[_Summand]:
        counts, parts = self.evaluator.symbolic_counts, [body]
        if len(counts.keys() & formula.names_counted([body])) > 1:
            total = formula.expanded(body)
            parts = [total.constant, *(formula.linear(0.0, [term]) for term in total.form)]
            parts += [formula.scale(other, weight) for other, weight in total.others]
        for part in (part for part in parts if part != 0):
            counted, *others = (counts.keys() & formula.names_counted([part])) or [""]
            if not counted or others or not _is_zero(_with(part, {counted: 0.0})):
                raise self._endless()
            process, indices = counts[counted]
            if not set(variables) <= {found[0] for index in indices if (found := _selector(index))}:
                raise self._endless()
            yield _Summand(part, counted, process, indices, conditions)

    def _endless(self) -> ModelError:
        message = "each term of a sum over an unbounded range must be a multiple of a count that the range selects"
        hint = "write it as in `sum(j in 1..unbounded: j * #Queue(j))` or `total(Queue(j): j)`"
        return self.evaluator.fault("unbounded", message, self._term, self._indices, hint)


def _at_state(summand: _Summand, indices: Sequence[Value], count: Value) -> Value:
    values: dict[str, Value] = {summand.counted: count}
    tests = []
    for wanted, index in zip(summand.indices, indices, strict=True):
        if isinstance(wanted, float) and not formula.is_formula(index) and wanted != index:
            return 0.0
        if (found := _selector(wanted)) and found[0] not in values:
            values[found[0]] = formula.scale(formula.add([index, -found[2]]), found[1])
        else:
            tests.append((wanted, index))
    conditions = [formula.apply("==", _with(wanted, values), index) for wanted, index in tests]
    conditions += [_with(condition, values) for condition in summand.conditions]
    value = 0.0 if 0.0 in conditions else _with(summand.value, values)
    for condition in conditions:
        value = formula.apply("if", condition, value, 0.0)
    return value


def _selector(index: Value) -> tuple[str, float, float] | None:
    """The variable, the sign and the offset of an index such as `j + 1`."""
    if isinstance(index, Linear) and not index.others and len(index.form) == 1 and abs(index.form[0][1]) == 1:
        return *index.form[0], index.constant
    return None


def _with(value: Value, values: dict[str, Value]) -> Value:
    def replaced(form: Form) -> Value:
        return formula.add(
            [formula.scale(values[name] if name in values else formula.count(name), weight) for name, weight in form]
        )

    return formula.substitute(value, replaced)


def _is_zero(value: Value) -> bool:
    if isinstance(value, Linear):
        return not value.constant and not value.form and all(_is_zero(other) for other, _ in value.others)
    if not isinstance(value, Apply):
        return value == 0
    if value.operator == "if":
        return all(map(_is_zero, value.operands[1:]))
    if value.operator == "*":
        return any(map(_is_zero, value.operands))
    return value.operator == "/" and _is_zero(value.operands[0])
