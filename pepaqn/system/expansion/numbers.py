"""The values of a model's numbers, functions and lists, each worked out once and only if it is needed."""

import math
from collections.abc import Collection
from typing import Any

from pepaqn.diagnostics import Source
from pepaqn.language import ModelTree, syntax
from pepaqn.language.checks import cycle_fault
from pepaqn.language.faults import quote
from pepaqn.language.names import arity, is_throughput
from pepaqn.language.syntax import BUILT_INS, UNBOUNDED, Definition, Reference, Term
from pepaqn.language.throughputs import throughput_fault
from pepaqn.limits import Limits
from pepaqn.system.automaton import TAU
from pepaqn.system.expansion.arithmetic import Passive, Quantity, calculate, choose, show
from pepaqn.system.expansion.evaluator import Evaluator, Indices
from pepaqn.system.expansion.overrides import Key, Overrides, read_overrides
from pepaqn.system.expansion.totals import Totals
from pepaqn.system.rates import decimals, formula

_CALL_STEPS = 10


class Numbers(Evaluator):
    """An evaluator that knows the model's definitions and the user's overrides. `read` are the overrides used.

    Totals range over `local_states`. To evaluate a term of a compiled model, pass those of its `Specification`.
    """

    allows_throughputs = True

    def __init__(
        self, tree: ModelTree, overrides: Overrides, limits: Limits, local_states: Collection[str] | None = None
    ) -> None:
        super().__init__(tree, limits)
        self.totals = Totals(self, local_states)
        self._rules[syntax.Total] = self.totals.value
        self.overrides = read_overrides(tree, overrides, limits)
        self.read: set[Key] = set()
        self._plain: dict[str, Quantity] = {}
        self._calls: dict[Any, Quantity] = {}
        self._active: dict[Any, None] = {}

    def named(self, term: Reference, indices: Indices) -> Quantity:
        name = term.name
        if not term.arguments and name in self._plain:
            return self._plain[name]
        if is_throughput(term, self.tree.numbers) and name not in self.tree.processes:
            return self._throughput(term, indices)
        definition = self.tree.numbers.get(name)
        if not definition and name not in self.tree.processes:
            definition = self.tree.measures.get(name)
        built_in = name in BUILT_INS and term.arguments and not (definition and arity(definition))
        if not definition and not built_in:
            is_infinity = name == UNBOUNDED and name not in self.tree.processes
            return math.inf if is_infinity else self.count(term, indices)
        arguments = [self.value(argument, indices) for argument in term.arguments]
        if built_in or not definition:
            return self.calculate(name, arguments, term)
        value = self.call(definition, tuple(arguments), term)
        if not arguments:
            self._plain[name] = value
        return value

    def unbounded_sum(self, term: syntax.Summation, indices: Indices) -> Quantity:
        return self.totals.unbounded_sum(term, indices)

    def call(self, definition: Definition, arguments: tuple[Quantity, ...], term: Term) -> Quantity:
        """The value of a definition at `arguments`. `term` is the place of the call."""
        key = (definition.name, *map(decimals.identity, arguments))
        if key in self._calls:
            return self._calls[key]
        self.spend(_CALL_STEPS, term)
        # Only constants can end a recursion, so calls that differ in nothing else never end.
        shape = (definition.name, tuple([each if isinstance(each, float) else None for each in arguments]))
        if shape in self._active:
            raise self._endless(shape, term)
        if len(self._active) >= self.limits.nesting:
            hint = "a function that calls itself needs an `if` that ends the recursion"
            raise self.past_limit("nesting", f"the calls of {quote(definition.name)} nest too deeply", term, hint)
        self._active[shape] = None
        try:
            value = self._calls[key] = self._evaluate(definition, arguments, term)
        finally:
            del self._active[shape]
        return value

    def body(self, definition: Definition) -> tuple[Source, Term]:
        """What stands for a definition as a whole, and the text in which it is written."""
        override = self.overrides.get((definition.name, ()))
        return (override.source, override.body) if override else (self.tree.source, definition.body)

    def value_in(self, source: Source, term: Term, indices: Indices) -> Quantity:
        outer, self.source = self.source, source
        try:
            return self.value(term, indices)
        finally:
            self.source = outer

    def _throughput(self, term: Reference, indices: Indices) -> Quantity:
        """The model's own text has been checked for these faults, but not what the user sets."""
        action: Any = term.arguments[0]
        if not self.allows_throughputs:
            raise throughput_fault(self.span(term))
        if action.name not in self.tree.actions and action.name != TAU:
            raise self.fault("undefined-name", f"the model has no action {quote(action.name)}", action, {})
        self.spend(_CALL_STEPS, term)
        return formula.count(formula.throughput_key(self.expanded(action, indices)))

    def _evaluate(self, definition: Definition, arguments: tuple[Any, ...], term: Term) -> Quantity:
        name = definition.name
        if override := self.overrides.get((name, arguments)):
            self.read.add((name, arguments))
            return self.value_in(override.source, override.body, {})
        self.read.add((name, ()))
        source, body = self.body(definition)
        if not isinstance(body, syntax.Entries):
            indices = dict(zip(definition.parameters, arguments, strict=True)) if body is definition.body else {}
            return self._with_exceptions(definition, arguments, self.value_in(source, body, indices), term)
        if formula.is_formula(arguments[0]):
            if not formula.is_whole(arguments[0]):
                message = f"the index of {quote(name)} depends on counts and may not be a whole number"
                raise self.fault("not-whole", message, term, {}, "round it with `floor` or `ceil`")
            entries = [self.call(definition, (float(at + 1),), term) for at in range(len(body.entries))]
            self.spend(len(entries), term)
            for entry in entries:
                self.as_constant(entry, term, "an entry that a count selects")
            return calculate("lookup", [arguments[0], *entries])
        index = self.as_whole(arguments[0], term, {}, "a list's index")
        if index != arguments[0]:
            return self.call(definition, (float(index),), term)
        if not 1 <= index <= len(body.entries):
            message = f"the index {index} is out of range: {quote(name)} has the indices 1 to {len(body.entries)}"
            raise self.fault("index-range", message, term, {}, "lists count from 1" if index < 1 else "extend the list")
        return self.value_in(source, body.entries[index - 1], {})

    def _with_exceptions(
        self, definition: Definition, arguments: tuple[Any, ...], value: Quantity, term: Term
    ) -> Quantity:
        """A function's value at counts, which must heed the overrides of single indices."""
        if not any(map(formula.is_formula, arguments)) or any(isinstance(each, Passive) for each in arguments):
            return value
        for name, indices in self.overrides:
            if name == definition.name and indices:
                point = tuple(map(float, indices))
                tests = [
                    self.calculate("==", [given, index], term) for given, index in zip(arguments, point, strict=True)
                ]
                matches: Any = self.calculate("min", list(tests), term)
                if matches != 0:
                    value = choose(matches, self.call(definition, point, term), value)
        return value

    def _endless(self, shape: Any, term: Term) -> Exception:
        name, arguments = shape
        if None in arguments:
            hint = "write it without recursion, or as a list"
            return self.fault("bad-count", f"the recursion of {quote(name)} cannot depend on a count", term, {}, hint)
        path = [
            each + (f"({', '.join('#' if v is None else show(v) for v in at)})" if at else "")
            for each, at in (*self._active, shape)
        ]
        return cycle_fault(self.tree, name, path, self.span(term))
