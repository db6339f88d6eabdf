"""One version of a text in an editor: its faults, its statements and the names in them, however broken it is."""

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pepaqn.diagnostics import Diagnostic, Source
from pepaqn.editor import unfinished
from pepaqn.editor.positions import PositionMap
from pepaqn.editor.symbols import Namespace, Occurrence, Resolver, Symbol
from pepaqn.errors import LimitError, PepaqnError
from pepaqn.language import ModelTree, parse, source_from_text, syntax
from pepaqn.language.faults import deep_work
from pepaqn.language.incremental import StatementCache
from pepaqn.language.scanner import Token
from pepaqn.language.syntax import Reference, Term
from pepaqn.limits import Limits

DEFINITIONS = ("process", "number", "measure", "query")
LIMITS = Limits()


@dataclass(eq=False, slots=True)
class Clause:
    """A statement at `start:end`. Its `kind` is one of `DEFINITIONS`, or `station`, `fcfs` or `system`.

    `head` is the name that it defines or declares. One that does not parse has `tokens` and no `body`.
    """

    kind: str
    start: int
    end: int
    head: Reference | None
    body: Sequence[Term] = ()
    tokens: Sequence[Token] = ()
    occurrences: list[Occurrence] | None = None

    @property
    def symbol(self) -> Symbol | None:
        """What it defines."""
        kind: Any = self.kind
        return Symbol(kind, self.head.name) if self.head and kind in DEFINITIONS else None


class Document:
    """`tree` is None if the text has errors of syntax or names. `diagnostics` are those, or else the tree's warnings.

    A document that is given the `cache` of an earlier one parses only what has changed, and spoils the earlier one.
    """

    def __init__(self, name: str, typed: str, encoding: str = "utf-16", cache: StatementCache | None = None) -> None:
        self.positions = PositionMap(typed, encoding)
        self.text = self.positions.text
        self.source = Source(name, self.text)
        self.cache = cache or StatementCache()
        self.tree: ModelTree | None = None
        self.diagnostics: tuple[Diagnostic, ...]
        try:
            self.source = source_from_text(self.text, name, LIMITS)
            self.tree = parse(self.source, LIMITS, self.cache)
            self.diagnostics = self.tree.warnings
        except PepaqnError as error:
            self.diagnostics = error.diagnostics
        if self.cache.scanner.source is not self.source:  # it is not text, and was never read
            self.cache = StatementCache()
        self.scanner = self.cache.scanner
        self._name = re.compile(self.scanner.name_pattern)

    @cached_property
    def clauses(self) -> list[Clause]:
        return sorted([*self._sound_clauses(), *self._broken_clauses()], key=lambda clause: clause.start)

    @cached_property
    def definitions(self) -> dict[Symbol, Clause]:
        """The first definition of each name."""
        found: dict[Symbol, Clause] = {}
        for clause in self.clauses:
            if symbol := clause.symbol:
                found.setdefault(symbol, clause)
        return found

    @cached_property
    def namespace(self) -> Namespace:
        arities: dict[str, dict[str, int]] = {kind: {} for kind in DEFINITIONS}
        for symbol, clause in self.definitions.items():
            is_list = bool(clause.body) and isinstance(clause.body[0], syntax.Entries)
            arities[symbol.kind][symbol.name] = 1 if is_list else len(clause.head.arguments if clause.head else ())
        return Namespace(arities)

    def name_end(self, start: int) -> int:
        """Where the name that begins at `start` ends, with its quotes."""
        name = self._name.match(self.scanner.text, start)
        return name.end() if name else start

    def written(self, start: int) -> str:
        """The name that begins at `start`, as it is written."""
        return self.text[start : self.name_end(start)]

    def clause_at(self, offset: int) -> Clause | None:
        return next((each for each in reversed(self.clauses) if each.start <= offset <= each.end), None)

    def occurrence_at(self, offset: int) -> Occurrence | None:
        """The name under a cursor, or just before it."""
        clause = self.clause_at(offset)
        before = [each for each in self.names_in(clause) if each.start <= offset] if clause else []
        return before[-1] if before and offset <= self.name_end(before[-1].start) else None

    def mentions(self, name: str) -> Iterator[tuple[Clause, Occurrence]]:
        """Each place that has a name, whatever it stands for there."""
        part = max(re.findall(r"[A-Za-z0-9_]*", name), key=len)  # typography never touches these
        for clause in self.clauses:
            if self.text.find(part, clause.start, clause.end) >= 0:
                yield from ((clause, each) for each in self.names_in(clause) if each.symbol.name == name)

    def occurrences(self, symbol: Symbol) -> list[Occurrence]:
        return [each for _, each in self.mentions(symbol.name) if each.symbol == symbol]

    def names_in(self, clause: Clause) -> list[Occurrence]:
        """In the order of the text."""
        if clause.occurrences is None:
            resolver = Resolver(self.namespace)
            if clause.head and (symbol := clause.symbol):
                resolver.found.append(Occurrence(symbol, clause.head.start, "definition"))
            if clause.tokens:
                resolver.found += unfinished.guessed_occurrences(self.scanner, clause.tokens, self.namespace)
            else:
                try:
                    self._resolve(clause, resolver)
                except RecursionError:
                    with suppress(LimitError), deep_work(LIMITS):
                        self._resolve(clause, resolver)
            by_start = {each.start: each for each in reversed(resolver.found)}
            clause.occurrences = [by_start[start] for start in sorted(by_start)]
        return clause.occurrences

    def _resolve(self, clause: Clause, resolver: Resolver) -> None:
        indices = clause.head.arguments if clause.head else ()
        names = [(each.name, each.start) for each in indices if isinstance(each, Reference) and not each.arguments]
        if clause.head and clause.kind in ("station", "fcfs"):
            numbers = self.namespace.arities["number"]
            binds = len(names) == len(indices) and not any(name in numbers for name, _ in names)
            bindings = resolver.bind(names if binds else (), {})
            resolver.action(clause.head, bindings, "declaration")
        else:
            bindings = resolver.bind(names, {})
        for term in clause.body:
            (resolver.process if clause.kind in ("process", "system") else resolver.number)(term, bindings)

    def _sound_clauses(self) -> Iterator[Clause]:
        parsed, extents = self.cache.parsed, self.cache.extents
        starts = [start for start, _ in extents]

        def clause(kind: str, head: Reference | None, *body: Term) -> Clause:
            terms = [head, *body] if head else body
            start, end = extents[bisect_right(starts, terms[0].start) - 1] if extents else (0, 0)
            if not start <= terms[0].start < end:  # a definition after a `%`
                start, end = terms[0].start, self.text.find(";", terms[-1].end) + 1
            return Clause(kind, start, end, head, body)

        tables = parsed.processes, parsed.numbers, parsed.measures, parsed.queries
        for kind, table in zip(DEFINITIONS, tables, strict=True):
            yield from (clause(kind, head, body) for head, body in table)
        for station in parsed.stations:
            yield clause("station", station.action, *filter(None, [station.servers, station.speed]))
        yield from (clause("fcfs", action) for action in parsed.fcfs)
        for system in parsed.systems:
            found = clause("system", None, system)
            closing = re.compile(r"(?:\s*\))*(?:\s*;)?").match(self.text, system.end)
            found.end = closing.end() if closing else system.end
            yield found

    def _broken_clauses(self) -> Iterator[Clause]:
        if self.tree:
            return
        start = 0
        for end, following in [*self.cache.extents, (len(self.scanner.text), 0)]:
            if self.scanner.text[start:end].strip():
                for tokens in unfinished.split_statements(self.scanner, start, end):
                    yield self._broken_clause(tokens)
            start = following

    def _broken_clause(self, tokens: list[Token]) -> Clause:
        kind, name, body = unfinished.opening(self.scanner, tokens)
        head = None
        if kind != "system" and name < len(tokens):
            names = [each for each in tokens[name : max(body, name + 1)] if self.scanner.is_name(each.value)]
            head, *indices = [Reference(each.start_pos, each.end_pos, unfinished.name_of(each)) for each in names]
            if indices:
                head.arguments, head.end = tuple(indices), tokens[body - 2].end_pos
        return Clause(kind, tokens[0].start_pos, tokens[-1].end_pos, head, tokens=tokens)
