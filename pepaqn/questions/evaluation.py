"""The value of an expression, from the answers to its questions.

Evaluating an expression also finds its questions: one that has no answer yet is noted, and stands as an unknown. A
question may depend on another's answer, as `probability(jobs > 2 * mean(jobs))` does, so this can take several rounds.
"""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

from pepaqn.diagnostics import Source, listing
from pepaqn.errors import ModelError
from pepaqn.language import syntax
from pepaqn.language.faults import deep_work, did_you_mean, quote
from pepaqn.language.names import is_throughput
from pepaqn.language.syntax import Reference, Term
from pepaqn.questions.expression import Expression
from pepaqn.questions.quantities import Accumulated, Passage, StateFunction, TimeTo
from pepaqn.questions.reduction import RandomQuantities
from pepaqn.questions.stations import declared_column
from pepaqn.questions.statistics import Mean, Question, StationColumn
from pepaqn.questions.throughputs import labels_named
from pepaqn.questions.vocabulary import COLUMNS, QUANTITIES, STATISTICS, word_of
from pepaqn.system.expansion.arithmetic import Passive, Quantity, show
from pepaqn.system.expansion.evaluator import Indices
from pepaqn.system.expansion.numbers import Numbers
from pepaqn.system.expansion.overrides import blaming_user
from pepaqn.system.instance import Instance
from pepaqn.system.rates import formula
from pepaqn.system.rates.formula import Value

_UNKNOWN = "\0answer "
# Faults that only an unknown in place of a number may have caused.
_OF_UNKNOWNS = {"bad-count", "not-whole", "index-range", "division-by-zero", "not-a-number", "overflow"}


class ExpressionEvaluator(Numbers):
    """Evaluates expressions on `answers`. Outside a statistic, a count, a throughput or a measure stands for its mean.

    `missing` collects the questions that have no answer, and `used` those that have. `network_stations` gives a count
    of the jobs at each station of the networks that are solved.
    """

    counts_are_formulas = formulas_are_finite = False

    def __init__(
        self,
        instance: Instance,
        answers: Mapping[Question, Any],
        network_stations: Callable[[], Mapping[str, Value]] = dict,
    ) -> None:
        super().__init__(instance.tree, instance.overrides, instance.limits)
        self.instance, self.answers, self._network_stations = instance, answers, network_stations
        self.missing: dict[Question, Value] = {}
        self.used: dict[Question, None] = {}
        self._queries: dict[str, Quantity] = {}
        self._rules[syntax.Total] = self._mean_of_term
        self.quantities = RandomQuantities(self.ask)

    def result(self, expression: Expression) -> float | None:
        """None while an answer is missing. Raises `UsageError` for a fault in the user's text, or else `ModelError`."""
        with deep_work(self.limits), blaming_user(self.tree):
            self.source = expression.source
            try:
                value = self.value(expression.term, {})
                return None if formula.is_formula(value) else self.as_constant(value, expression.term, "the result")  # type: ignore[arg-type]
            except ModelError as error:
                if self.missing and all(each.code in _OF_UNKNOWNS for each in error.diagnostics):
                    return None
                raise

    def ask(self, question: Question) -> Value:
        if question in self.answers:
            self.used[question] = None
            return float(self.answers[question])
        return self.missing.setdefault(question, formula.count(f"{_UNKNOWN}{len(self.missing)}"))

    @cached_property
    def random(self) -> "_RandomTerms":
        return _RandomTerms(self)

    def count(self, state: Reference, indices: Indices) -> Quantity:
        name = self.expanded(state, indices)
        return self.ask(Mean(StateFunction(formula.count(name), None, f"#{name}")))

    def named(self, term: Reference, indices: Indices) -> Quantity:
        name, tree, word = term.name, self.tree, word_of(term, self.tree)
        if word in STATISTICS:
            return self._statistic(term, indices)
        if word in COLUMNS:
            return self._column(term, indices)
        if name in tree.queries:
            if name not in self._queries:
                self._queries[name] = self.value_in(tree.source, tree.queries[name].body, {})
            return self._queries[name]
        if name in tree.measures and not term.arguments and (name not in tree.numbers or not self._active):
            return self.ask(Mean(StateFunction(self.instance.specification.measures[name], None, name)))
        if is_throughput(term, tree.numbers) and name not in tree.processes:
            return self._mean_of_term(term, indices)
        return super().named(term, indices)

    def unbounded_sum(self, term: syntax.Summation, indices: Indices) -> Quantity:
        return self._mean_of_term(term, indices)

    def _mean_of_term(self, term: Term, indices: Indices) -> Quantity:
        value = self.random.formula_of(self.source, term, indices)
        return value if has_unknown(value) else self.quantities.mean(value, self.span(term).text)

    def _statistic(self, term: Reference, indices: Indices) -> Quantity:
        subject, name = term.arguments[0], self.span(term.arguments[0]).text
        value = self.random.formula_of(self.source, subject, indices)
        if has_unknown(value):
            return formula.count(_UNKNOWN)
        if term.name == "quantile":
            level = self.constant(term.arguments[1], indices, "the level of a quantile")
            if not 0 < level < 1:
                hint = "write the 95th percentile as 0.95" if level > 1 else None
                message = f"a quantile's level must lie between 0 and 1, and this is {show(level)}"
                raise self.fault("bad-quantile", message, term.arguments[1], indices, hint)
            return self.quantities.quantile(value, level, name)
        if term.name == "variance":
            return self.quantities.variance(value, name)
        return self.quantities.mean(_indicator(value) if term.name == "probability" else value, name)

    def _column(self, term: Reference, indices: Indices) -> Quantity:
        reference: Any = term.arguments[0]
        column: Any = term.name
        station, declared = self.expanded(reference, indices), self.instance.specification.stations
        if station in (of_networks := self._network_stations()):
            return self.ask(StationColumn(StateFunction(of_networks[station], None, station), station, column))
        for each in declared:
            if each.action == station:
                return declared_column(self.instance.system, each, column, self.quantities.mean)
        known = list(dict.fromkeys([*of_networks, *(each.action for each in declared)]))
        message = f"the model has no station {quote(station)}; it has {listing(known, 20) or 'none'}"
        hint = did_you_mean(station, known) or "a station that is not declared is known only to the product-form route"
        raise self.fault("undefined-name", message, reference, {}, hint)


def has_unknown(value: Value) -> bool:
    return any(name.startswith(_UNKNOWN) for name in formula.names_counted([value]))


def _indicator(value: Value) -> Value:
    is_test = isinstance(value, formula.Apply) and value.operator in formula.COMPARISONS
    return value if is_test else formula.apply("!=", value, 0.0)


class _RandomTerms(Numbers):
    """Evaluates what a statistic is taken of, to a formula over counts and random quantities."""

    formulas_are_finite = False  # a time may be infinite

    def __init__(self, outer: ExpressionEvaluator) -> None:
        instance = outer.instance
        super().__init__(instance.tree, instance.overrides, instance.limits)
        self.totals.resolve_against(instance.specification.local_states, instance.specification.window)
        self.outer, self.instance, self.read = outer, instance, outer.read

    def formula_of(self, source: Source, term: Term, indices: Indices) -> Value:
        value = self.value_in(source, term, indices)
        if isinstance(value, Passive):
            raise self.outer.fault("passive-arithmetic", "a question cannot be about a passive rate", term, {})
        return value

    def named(self, term: Reference, indices: Indices) -> Quantity:
        name, word = term.name, word_of(term, self.tree)
        if word in QUANTITIES:
            return self._quantity(term, indices)
        if word or name in self.tree.queries:
            return self.outer.value_in(self.source, term, indices)
        if name in self.tree.measures and not term.arguments and not self._active:
            return self.instance.specification.measures[name]
        return super().named(term, indices)

    def _quantity(self, term: Reference, indices: Indices) -> Value:
        arguments, name = term.arguments, self.span(term).text
        if term.name == "passage":
            *start, end = (self._labels(actions, indices) for actions in arguments[:2])
            tag = self.expanded(arguments[2], indices) if arguments[2:] else None  # type: ignore[arg-type]
            return self.outer.quantities.leaf(Passage(start[0] if start else frozenset(), end, tag, name))
        values = [self.condition(argument, indices) for argument in arguments]
        if any(map(has_unknown, values)):
            return formula.count(_UNKNOWN)
        given = list(zip(values, arguments, strict=True))
        quantity: StateFunction | TimeTo | Accumulated
        if term.name == "at":
            quantity = StateFunction(self._of_state(*given[1]), (self._time(*given[0]),), name)
        elif term.name == "time_to":
            conditions = [_indicator(self._of_state(*each)) for each in given[:2]]
            earliest = self._time(*given[2]) if given[2:] else 0.0
            quantity = TimeTo(conditions[0], conditions[1] if conditions[1:] else 1.0, earliest, name)
        else:
            quantity = Accumulated(self._of_state(*given[0]), self._horizon(*given[1]), name)
        return self.outer.quantities.leaf(quantity)

    def _of_state(self, value: Value, term: Term) -> Value:
        if self.outer.quantities.within(value):
            raise self.fault("bad-question", "a function of the present state belongs here", term, {})
        return value

    def _time(self, value: Value, term: Term) -> float:
        if formula.is_formula(value):
            hint = "the time comes first in `at(t, F)`, and last in `accumulated(F, t)` and `time_to(C, W, t)`"
            raise self.fault("bad-question", "a time belongs here, and it cannot be random", term, {}, hint)
        assert isinstance(value, float)
        if not 0 <= value < math.inf:
            raise self.fault("bad-question", f"a time must be finite and not negative, not {show(value)}", term, {})
        return value

    def _horizon(self, value: Value, term: Term) -> float | TimeTo:
        if value == math.inf:
            return TimeTo(0.0, name="unbounded")
        for key, quantity in self.outer.quantities.within(value).items():
            if isinstance(quantity, TimeTo) and value is formula.count(key):
                return quantity
        return self._time(value, term)

    def _labels(self, actions: Any, indices: Indices) -> frozenset[str]:
        labels: set[str] = set()
        for action in actions.actions if isinstance(actions, syntax.ActionSet) else [actions]:
            name = self.expanded(action, indices)
            if not (found := labels_named(self.instance.actions, name)):
                visible = listing(self.instance.actions, 20)
                message = f"{quote(name)} is not a visible action of the model; those are {visible}"
                raise self.fault("undefined-name", message, action, {})
            labels.update(found)
        if not labels:
            raise self.fault("bad-question", "a passage needs at least one action here", actions, {})
        return frozenset(labels)
