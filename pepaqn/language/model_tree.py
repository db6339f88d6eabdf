"""A whole model, parsed and checked."""

from dataclasses import dataclass, field
from typing import Any

from pepaqn.diagnostics import Diagnostic, Source, Span
from pepaqn.language.syntax import Definition, OpenStream, Reference, StationDeclaration, Term
from pepaqn.limits import Limits


@dataclass(frozen=True, eq=False, repr=False)
class ModelTree:
    """Every name in it is defined and has the right number of indices, except within `queries`.

    `composites` are the processes that are defined as a cooperation, array or hiding. `counting` are the numbers
    that depend on counts, and `unused` those that nothing leads to. `actions` are the names, without indices, that
    occur in an activity. `fcfs` are the actions declared first come, first served, and `streams` each `open(...)`.
    """

    source: Source
    limits: Limits
    numbers: dict[str, Definition]
    processes: dict[str, Definition]
    measures: dict[str, Definition]
    stations: tuple[StationDeclaration, ...]
    system: Term
    composites: frozenset[str] = frozenset()
    counting: frozenset[str] = frozenset()
    unused: frozenset[str] = frozenset()
    actions: frozenset[str] = frozenset()
    warnings: tuple[Diagnostic, ...] = ()
    queries: dict[str, Definition] = field(default_factory=dict)
    fcfs: tuple[Reference, ...] = ()
    streams: tuple[OpenStream, ...] = ()

    def span(self, term: Term) -> Span:
        return Span(self.source, term.start, term.end)

    def definition_span(self, state_name: str) -> Span | None:
        """Where a local state such as `Queue(1,0)` is defined. A state without a name of its own has no place."""
        definition = self.processes.get(state_name)
        name, bracket, indices = state_name.rpartition("(")
        if definition is None and bracket and not indices.strip("0123456789,-)"):
            definition = self.processes.get(name)
        return self.span(definition) if definition else None

    def __reduce__(self) -> tuple[Any, ...]:
        """A tree can be too deep to pickle, so its text is sent and parsed again."""
        from pepaqn.language.parser import parse

        return parse, (Source(self.source.name, self.source.text), self.limits)
