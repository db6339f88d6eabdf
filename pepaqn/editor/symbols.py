"""What each name in a sound statement stands for, by the rules of `language.names`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from pepaqn.language import syntax
from pepaqn.language.hints import QUESTION_WORDS
from pepaqn.language.syntax import BUILT_INS, IMMEDIATE, STOP, THROUGHPUT, UNBOUNDED, Reference, Term
from pepaqn.questions.vocabulary import COLUMNS

SymbolKind = Literal["process", "number", "measure", "query", "action", "index", "built-in"]
Usage = Literal["definition", "use", "count", "activity", "passive activity", "cooperation", "hiding", "declaration"]

FUNCTIONS = {*BUILT_INS, *QUESTION_WORDS, THROUGHPUT}
CONSTANTS = {STOP, IMMEDIATE, UNBOUNDED, *syntax.PASSIVE_NAMES}
ACTION_FUNCTIONS = {THROUGHPUT, "passage", *COLUMNS}


class Symbol(NamedTuple):
    """Indices of the same name are told apart by `binder`, the offset at which each is introduced."""

    kind: SymbolKind
    name: str
    binder: int = -1


class Occurrence(NamedTuple):
    """The name that begins at the offset `start`."""

    symbol: Symbol
    start: int
    role: Usage = "use"


Bindings = Mapping[str, Symbol]


@dataclass
class Namespace:
    """For each kind of definition, how many indices each of its names takes."""

    arities: dict[str, dict[str, int]]

    def process(self, name: str) -> Symbol:
        is_stop = name == STOP and name not in self.arities["process"]
        return Symbol("built-in" if is_stop else "process", name)

    def value(self, name: str, is_call: bool, bindings: Bindings) -> Symbol:
        """The meaning of a name in an expression. One that is not defined is taken to be what its case suggests."""
        if name in bindings and not is_call:
            return bindings[name]
        if is_call and name in FUNCTIONS and not self.arities["number"].get(name):
            return Symbol("process" if name in self.arities["process"] else "built-in", name)
        kind: SymbolKind
        for kind in ("number", "process", "measure", "query"):
            if name in self.arities[kind]:
                return Symbol(kind, name)
        if name in CONSTANTS:
            return Symbol("built-in", name)
        return Symbol("process" if name[0].isupper() else "number", name)


class Resolver:
    """Walks terms, and collects the names in them in `found`."""

    def __init__(self, namespace: Namespace) -> None:
        self.namespace = namespace
        self.found: list[Occurrence] = []

    def bind(self, names: Iterable[tuple[str, int]], bindings: Bindings) -> Bindings:
        """Introduce indices, each a name at an offset."""
        inner = dict(bindings)
        for name, start in names:
            inner[name] = Symbol("index", name, start)
            self.found.append(Occurrence(inner[name], start, "definition"))
        return inner

    def action(self, term: Term, bindings: Bindings, role: Usage = "use") -> None:
        """An action, or a set of them."""
        if isinstance(term, syntax.ActionSet):
            for action in term.actions:
                self.action(action, bindings, role)
        elif isinstance(term, Reference):
            self._name(Symbol("action", term.name), term, bindings, role)

    def process(self, term: Term, bindings: Bindings) -> None:
        while isinstance(term, syntax.Prefix):
            self.action(term.action, bindings, "passive activity" if _is_passive(term.rate) else "activity")
            if term.rate:
                self.number(term.rate, bindings)
            term = term.then
        if isinstance(term, Reference):
            self._name(self.namespace.process(term.name), term, bindings)
        elif isinstance(term, syntax.Choice):
            for option in term.options:
                self.process(option, bindings)
        elif isinstance(term, syntax.Parallel):
            for part in term.parts:
                self.process(part, bindings)
            for actions in term.sets:
                self.action(actions, bindings, "cooperation")
        elif isinstance(term, syntax.Guard):
            self.number(term.condition, bindings)
            self.process(term.body, bindings)
        elif isinstance(term, syntax.Summation | syntax.Composition):
            if isinstance(term, syntax.Composition):
                self.action(term.actions, bindings, "cooperation")
            self.process(term.body, self._ranges(term.ranges, bindings))
        elif isinstance(term, syntax.Array):
            self.action(term.actions, bindings, "cooperation")
            self.number(term.size, bindings)
            self.process(term.body, bindings)
        elif isinstance(term, syntax.Hide):
            self.action(term.actions, bindings, "hiding")
            self.process(term.body, bindings)
        elif isinstance(term, syntax.OpenStream):
            self.process(term.body, bindings)

    def number(self, term: Term, bindings: Bindings) -> None:
        parts: Iterable[Term] = ()
        if isinstance(term, Reference):
            self._value(term, bindings)
        elif isinstance(term, syntax.Operation):
            parts = term.operands
        elif isinstance(term, syntax.Unary):
            parts = [term.operand]
        elif isinstance(term, syntax.Conditional):
            parts = term.condition, term.yes, term.no
        elif isinstance(term, syntax.Entries):
            parts = term.entries
        elif isinstance(term, syntax.Count):
            self._name(self.namespace.process(term.state.name), term.state, bindings, "count")
        elif isinstance(term, syntax.Summation):
            self.number(term.body, self._ranges(term.ranges, bindings))
        elif isinstance(term, syntax.Total):
            bound = syntax.bound_by(term.pattern, bindings).items()
            inner = self.bind([(name, term.pattern.arguments[at].start) for name, at in bound], bindings)
            self._name(self.namespace.process(term.pattern.name), term.pattern, inner, "count")
            self.number(term.body, inner)
        elif isinstance(term, syntax.ActionSet):
            self.action(term, bindings)
        for part in parts:
            self.number(part, bindings)

    def _value(self, term: Reference, bindings: Bindings) -> None:
        symbol = self.namespace.value(term.name, bool(term.arguments), bindings)
        if symbol.kind != "built-in" or term.name not in ACTION_FUNCTIONS:
            return self._name(symbol, term, bindings, "count" if symbol.kind == "process" else "use")
        self.found.append(Occurrence(symbol, term.start))
        for action in term.arguments[:2]:
            self.action(action, bindings)
        for tag in term.arguments[2:]:
            self.process(tag, bindings)

    def _name(self, symbol: Symbol, term: Reference, bindings: Bindings, role: Usage = "use") -> None:
        self.found.append(Occurrence(symbol, term.start, role))
        for argument in term.arguments:
            self.number(argument, bindings)

    def _ranges(self, ranges: list[syntax.Range], bindings: Bindings) -> Bindings:
        for each in ranges:
            self.number(each.low, bindings)
            self.number(each.high, bindings)
            bindings = self.bind([(each.variable, each.start)], bindings)
        return bindings


def _is_passive(rate: Term | None) -> bool:
    """Whether a rate is written as `infty`, with or without a weight."""
    factors = rate.operands if isinstance(rate, syntax.Operation) else [rate]
    return any(isinstance(factor, syntax.Top) for factor in factors)
