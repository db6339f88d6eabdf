"""Expressions over the means of a solution: what sweeps show, and what optimisation aims at and keeps to."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from pepaqn.diagnostics import Source, listing
from pepaqn.errors import ModelError, UsageError
from pepaqn.language import ModelTree, source_from_text, syntax
from pepaqn.language.faults import Faults, deep_work, did_you_mean, quote
from pepaqn.language.names import NameChecker, Scope
from pepaqn.language.parser import parse_value
from pepaqn.language.syntax import Operation, Reference, Term
from pepaqn.limits import Limits
from pepaqn.system.automaton import TAU
from pepaqn.system.expansion.arithmetic import Quantity
from pepaqn.system.expansion.evaluator import Indices
from pepaqn.system.expansion.numbers import Numbers
from pepaqn.system.expansion.overrides import Overrides, blaming_user

__all__ = ["Means", "Query", "parse_query"]

_THROUGHPUT = "throughput"
_MOST_LISTED = 20
_DEPENDS_ON_MEANS = {"division-by-zero", "not-a-number", "overflow", "index-range", "not-whole"}


@dataclass(frozen=True)
class Means:
    """A solution's means by name. A state or an action that is left out has the mean 0."""

    population: Mapping[str, float] = field(default_factory=dict)
    throughput: Mapping[str, float] = field(default_factory=dict)
    measures: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Query:
    """An expression over parameters, measures, `#State` and `throughput(action)`."""

    text: str
    _source: Source = field(repr=False)
    _term: Term = field(repr=False)

    def check(
        self,
        tree: ModelTree,
        overrides: Overrides,
        limits: Limits,
        constraint: bool = False,
        known: Means | None = None,
    ) -> None:
        """Raise a `UsageError` for whatever is wrong with the query, whichever the means turn out to be.

        If `known` has a key for every state and action of the model, the indices in the query are checked too.
        """
        try:
            with self._evaluator(tree, overrides, Means(), limits) as evaluator:
                evaluator.known = known
                terms = [side for each in self._comparisons() for side in each.operands] if constraint else [self._term]
                for term in terms:
                    evaluator.constant(term, {}, "the result")
        except (UsageError, ModelError) as error:
            if not error.diagnostics or any(each.code not in _DEPENDS_ON_MEANS for each in error.diagnostics):
                raise

    def value(self, tree: ModelTree, overrides: Overrides, means: Means, limits: Limits) -> float:
        with self._evaluator(tree, overrides, means, limits) as evaluator:
            return evaluator.constant(self._term, {}, "the result")

    def comparisons(self) -> Iterator[tuple["Query", str, "Query"]]:
        """Each (left, relation, right) that a constraint requires."""
        for comparison in self._comparisons():
            sides = [parse_query(self._source.text[side.start : side.end]) for side in comparison.operands]
            for relation, (left, right) in zip(comparison.operators, pairwise(sides), strict=True):
                yield left, relation, right

    def __reduce__(self) -> tuple[Any, ...]:
        return parse_query, (self.text,)

    def _comparisons(self) -> list[Operation]:
        found, waiting = [], [self._term]
        while waiting:
            term = waiting.pop()
            if isinstance(term, syntax.Unary) and term.operator == "(":
                waiting.append(term.operand)
            elif isinstance(term, Operation) and term.level == "and":
                waiting += reversed(term.operands)
            elif isinstance(term, Operation) and term.level == "comparison" and "!=" not in term.operators:
                found.append(term)
            else:
                example = "as in `jobs <= 5 and throughput(serve) >= 2`"
                raise UsageError(f"{quote(self.text)} is no constraint: use `<`, `<=`, `>`, `>=` or `==`, {example}")
        return found

    @contextmanager
    def _evaluator(self, tree: ModelTree, overrides: Overrides, means: Means, limits: Limits) -> Iterator["_OnMeans"]:
        with deep_work(limits), blaming_user(tree):
            with Faults() as faults:
                names = _QueryNames(self._source, tree.numbers, tree.processes, tree.measures, tree.composites, faults)
                names.actions = {*tree.actions, TAU}
                names.number(self._term, ())
            yield _OnMeans(tree, overrides, limits, means, self._source)


def parse_query(text: str) -> Query:
    limits = Limits(states=1)
    try:
        source = source_from_text(text, "<expression>", limits)
        term = parse_value(source, limits)
    except ModelError as error:
        raise UsageError(*error.args) from None
    if isinstance(term, syntax.Entries):
        raise UsageError(f"{quote(text)} is a list, but one number is needed")
    return Query(text.strip(), source, term)


class _QueryNames(NameChecker):
    def number_name(self, term: Reference, scope: Scope, certain: bool) -> None:
        if term.name != _THROUGHPUT or not term.arguments:
            return super().number_name(term, scope, certain)
        action = term.arguments[0]
        if len(term.arguments) > 1 or not isinstance(action, Reference):
            return self.report("syntax", "`throughput` takes the name of one action", term)
        for argument in action.arguments:
            self.number(argument, scope)
        if action.name not in self.actions:
            actions = sorted(self.actions - {TAU})
            message = f"the model has no action {quote(action.name)}; it has {listing(actions, _MOST_LISTED) or 'none'}"
            self.report("undefined-name", message, action, did_you_mean(action.name, actions))

    def undefined_number(self, term: Reference, scope: Scope) -> None:
        known = [*self.measures, *self.numbers]
        hint = did_you_mean(term.name, [*known, *self.processes, _THROUGHPUT])
        if term.name in self.actions:
            hint = f"for the action's throughput, write `throughput({term.name})`"
        valid = listing([*known, "#State", "throughput(action)"][-_MOST_LISTED:], _MOST_LISTED)
        self.report("undefined-name", f"{quote(term.name)} is not defined; there are {valid}", term, hint)

    def undefined_process(self, term: Reference, hint: str | None) -> None:
        states = listing([name for name in self.processes if name not in self.composites], _MOST_LISTED)
        self.report("undefined-name", f"the model has no state {quote(term.name)}; it has {states}", term, hint)


class _OnMeans(Numbers):
    """Counts are replaced by their means, and so are measures."""

    counts_are_formulas = False
    known: Means | None = None

    def __init__(self, tree: ModelTree, overrides: Overrides, limits: Limits, means: Means, query: Source) -> None:
        super().__init__(tree, overrides, limits)
        self.means = means
        self.source = self._query = query

    def count(self, state: Reference, indices: Indices) -> Quantity:
        return self._mean("population", state, indices)

    def _mean(self, kind: str, term: Reference, indices: Indices) -> float:
        name = self.expanded(term, indices)
        if self.known and term.arguments and self.source is self._query and name not in getattr(self.known, kind):
            others = [other for other in getattr(self.known, kind) if other.rpartition("(")[0] == term.name]
            hint = f"it has {listing(others)}" if others else None
            raise self.fault("undefined-name", f"the model never gets to {quote(name)}", term, {}, hint)
        return float(getattr(self.means, kind).get(name, 0.0))

    def named(self, term: Reference, indices: Indices) -> Quantity:
        name, in_query = term.name, self.source is self._query
        if name in self.tree.measures and not term.arguments and (in_query or name not in self.tree.numbers):
            return float(self.means.measures.get(name, 0.0))
        if in_query and name == _THROUGHPUT and term.arguments and isinstance(term.arguments[0], Reference):
            if term.arguments[0].arguments:
                return self._mean("throughput", term.arguments[0], indices)
            action, throughputs = term.arguments[0].name, self.means.throughput.items()
            return float(sum(value for each, value in throughputs if action in (each, each.rpartition("(")[0])))
        return super().named(term, indices)
