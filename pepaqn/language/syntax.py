"""The nodes of a syntax tree. Each covers the characters `start:end` of its source.

A run of operators that bind equally is one node, so long sums, choices and cooperations are not deep.
Nothing changes a node once it is parsed; they are not frozen because that would double the cost of making one.
"""

from collections.abc import Container, Iterator
from dataclasses import dataclass, fields
from typing import Literal

from pepaqn.diagnostics import Span


@dataclass(slots=True, eq=False, repr=False)
class Term:
    start: int
    end: int


@dataclass(slots=True, eq=False, repr=False)
class Reference(Term):
    """A use of a number, function, list, index, process or action."""

    name: str
    arguments: tuple[Term, ...] = ()


@dataclass(slots=True, eq=False, repr=False)
class Number(Term):
    value: float


class Top(Term):
    """The passive rate."""

    __slots__ = ()


@dataclass(slots=True, eq=False, repr=False)
class Count(Term):
    state: Reference


@dataclass(slots=True, eq=False, repr=False)
class Unary(Term):
    """`-`, `+` or `not`, or `(` for brackets."""

    operator: str
    operand: Term


Level = Literal["or", "and", "comparison", "terms", "factors", "power"]


@dataclass(slots=True, eq=False, repr=False)
class Operation(Term):
    """`operators[i]` stands between `operands[i]` and `operands[i + 1]`."""

    level: Level
    operands: list[Term]
    operators: list[str]


@dataclass(slots=True, eq=False, repr=False)
class Conditional(Term):
    condition: Term
    yes: Term
    no: Term


@dataclass(slots=True, eq=False, repr=False)
class Entries(Term):
    """A list of numbers."""

    entries: list[Term]


@dataclass(slots=True, eq=False, repr=False)
class Range(Term):
    variable: str
    low: Term
    high: Term


@dataclass(slots=True, eq=False, repr=False)
class Summation(Term):
    """A sum of numbers, or a choice among processes."""

    ranges: list[Range]
    body: Term


@dataclass(slots=True, eq=False, repr=False)
class Total(Term):
    """`total(pattern: body)`: the sum of `body` over the components whose local state matches the pattern."""

    pattern: Reference
    body: Term


@dataclass(slots=True, eq=False, repr=False)
class Prefix(Term):
    """`(action, rate).then`. `span` covers the activity alone.

    `(action, immediate:rate).then` has the word before the colon as its `kind`. `action.then` has no `rate`. Whether
    `(action, immediate).then` is immediate depends on whether the model defines that name.
    """

    action: Reference
    rate: Term | None
    then: Term
    span: Span
    kind: Term | None = None


@dataclass(slots=True, eq=False, repr=False)
class Guard(Term):
    """`[condition] body`, or `if condition then body`, which alone `may_count`."""

    condition: Term
    body: Term
    may_count: bool = False


@dataclass(slots=True, eq=False, repr=False)
class Choice(Term):
    options: list[Term]


@dataclass(slots=True, eq=False, repr=False)
class ActionSet(Term):
    """The actions listed, or the `wildcard` `*`. In a question, `{a, b}` is an expression."""

    actions: tuple[Reference, ...] = ()
    wildcard: bool = False


@dataclass(slots=True, eq=False, repr=False)
class Parallel(Term):
    """Cooperations from left to right: `sets[i]` joins `parts[i + 1]` to all the parts before it."""

    parts: list[Term]
    sets: list[ActionSet]


@dataclass(slots=True, eq=False, repr=False)
class Hide(Term):
    body: Term
    actions: ActionSet


@dataclass(slots=True, eq=False, repr=False)
class Array(Term):
    body: Term
    size: Term
    actions: ActionSet


@dataclass(slots=True, eq=False, repr=False)
class Composition(Term):
    """`par<actions>(ranges: body)`."""

    ranges: list[Range]
    body: Term
    actions: ActionSet


@dataclass(slots=True, eq=False, repr=False)
class OpenStream(Term):
    """`open((arrive, lambda).Job)`. In a checked tree, `body` is a `Prefix`."""

    body: Term


@dataclass(slots=True, eq=False, repr=False)
class Definition(Term):
    """A number, process, measure or query. The node covers the left-hand side."""

    name: str
    parameters: tuple[str, ...]
    body: Term


@dataclass(slots=True, eq=False, repr=False)
class StationDeclaration(Term):
    action: Reference
    servers: Term | None
    speed: Term | None


STOP = "Stop"
IMMEDIATE = "immediate"
THROUGHPUT = "throughput"
UNBOUNDED = "unbounded"
PASSIVE_NAMES = frozenset({"infty", "T", "_"})
# The fewest and the most arguments of each built-in function
BUILT_INS: dict[str, tuple[int, float]] = {
    "min": (1, float("inf")),
    "max": (1, float("inf")),
    "mod": (2, 2),
    **dict.fromkeys(["abs", "floor", "ceil", "sqrt", "exp", "log"], (1, 1)),
}


def is_immediate(term: Term | None, *defined: Container[str]) -> bool:
    """Whether a term is the word `immediate`, and that is none of the `defined` names."""
    is_word = type(term) is Reference and term.name == IMMEDIATE and not term.arguments
    return is_word and not any(IMMEDIATE in names for names in defined)


def subterms(term: Term) -> Iterator[Term]:
    """A term and all the terms within it, each before its parts."""
    waiting = [term]
    while waiting:
        yield (term := waiting.pop())
        for member in reversed(fields(term)):
            value = getattr(term, member.name)
            parts = value if isinstance(value, list | tuple) else [value]
            waiting += [part for part in reversed(parts) if isinstance(part, Term)]


def names_in(term: Term) -> set[str]:
    """The names that occur in a term, whatever they stand for."""
    return {each.name for each in subterms(term) if isinstance(each, Reference)}


def bound_by(pattern: Reference, scope: Container[str]) -> dict[str, int]:
    """The names that the pattern of a `total` binds, each with its first position. Those in `scope` must match."""
    bound: dict[str, int] = {}
    for position, index in enumerate(pattern.arguments):
        if isinstance(index, Reference) and not index.arguments and index.name not in scope:
            bound.setdefault(index.name, position)
    return bound
