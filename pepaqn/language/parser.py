"""Parses a model statement by statement, going on after each syntax error."""

from collections.abc import Callable

from pepaqn.diagnostics import Source
from pepaqn.errors import ModelError
from pepaqn.language.builder import Parsed
from pepaqn.language.checks import check
from pepaqn.language.faults import Faults, deep_work
from pepaqn.language.foreign import foreign_text
from pepaqn.language.grammar import Unexpected, run
from pepaqn.language.model_tree import ModelTree
from pepaqn.language.percent import adopt_definitions, without_percent_signs
from pepaqn.language.scanner import Scanner
from pepaqn.language.syntax import Term
from pepaqn.language.syntax_errors import SyntaxFault
from pepaqn.limits import Limits

StatementReader = Callable[[Scanner, Parsed, Limits, int], None]


def read_statements(scanner: Scanner, parsed: Parsed, limits: Limits, start: int) -> None:
    """Add the statements from the offset `start` on to `parsed`. Raises `Unexpected` at the first syntax error."""
    run(scanner, parsed, "model", limits, start)


def parse(source: Source, limits: Limits, read: StatementReader = read_statements) -> ModelTree:
    """The checked tree of the model in `source`. For a text that is being edited, `read` is a `StatementCache`.

    Raises a `ModelError` with all that could be found wrong, or a `LimitError` if it nests deeper than `limits` allow.
    """
    scanner = Scanner(source)
    with deep_work(limits):
        try:
            return _parse(scanner, limits, read)
        except ModelError as error:
            # What follows `%r = 1;` on its line is a comment to most tools, but not to Eclipse.
            if (text := without_percent_signs(scanner)) is None:
                raise _or_foreign(error, source) from None
            try:
                return _parse(Scanner(source, text), limits, read)
            except ModelError:
                raise _or_foreign(error, source) from None


def _or_foreign(error: ModelError, source: Source) -> ModelError:
    foreign = foreign_text(source)
    return error if foreign is None else ModelError(foreign)


def parse_value(source: Source, limits: Limits) -> Term:
    """An expression or a list on its own. Its names are not checked. Raises `ModelError` for its syntax."""
    scanner = Scanner(source)
    try:
        term: Term = run(scanner, Parsed(source), "value", limits)
    except Unexpected as unexpected:
        raise SyntaxFault(scanner, "value", unexpected, limits).explain() from None
    return term


def _parse(scanner: Scanner, limits: Limits, read: StatementReader) -> ModelTree:
    parsed = Parsed(scanner.source)
    excused: set[str] = set()
    start: int | None = 0
    with Faults() as faults:
        while start is not None:
            try:
                read(scanner, parsed, limits, start)
                break
            except Unexpected as unexpected:
                error = SyntaxFault(scanner, "model", unexpected, limits)
            faults.add(error.explain())
            start = error.resume
            excused |= {error.meant, *error.names_defined(start)}
        adopt_definitions(scanner, parsed, excused, limits)
        return check(parsed, excused, faults, limits)
