"""Parses a model statement by statement, going on after each syntax error."""

from pepaqn.diagnostics import Source
from pepaqn.errors import ModelError
from pepaqn.language.builder import Builder
from pepaqn.language.checks import check
from pepaqn.language.driver import Unexpected, run
from pepaqn.language.faults import Faults, deep_work
from pepaqn.language.model_tree import ModelTree
from pepaqn.language.percent import adopt_definitions, without_percent_signs
from pepaqn.language.scanner import Scanner
from pepaqn.language.syntax import Term
from pepaqn.language.syntax_errors import Slip
from pepaqn.limits import Limits

_HASTY_FROM = 10_000  # characters; below this, compiling a second pattern costs more than it saves


def parse(source: Source, limits: Limits) -> ModelTree:
    """The model's checked tree, or a `ModelError` with all that could be found wrong."""
    scanner = Scanner(source, hasty=len(source.text) > _HASTY_FROM)
    with deep_work(limits):
        try:
            return _parse(scanner, limits)
        except ModelError as error:
            # What follows `%r = 1;` on its line is a comment to most tools, but not to Eclipse.
            if (text := without_percent_signs(scanner)) is None:
                raise
            try:
                return _parse(Scanner(source, text), limits)
            except ModelError:
                raise error from None


def parse_value(source: Source, limits: Limits) -> Term:
    """An expression or a list on its own. Its names are not checked."""
    scanner = Scanner(source)
    try:
        term: Term = run(scanner, Builder(source), "value", limits)
    except Unexpected as unexpected:
        raise Slip(scanner, "value", 0, unexpected.token, limits).explain() from None
    return term


def _parse(scanner: Scanner, limits: Limits) -> ModelTree:
    builder = Builder(scanner.source)
    excused: set[str] = set()
    start: int | None = 0
    with Faults() as faults:
        while start is not None:
            try:
                run(scanner, builder, "model", limits, start)
                break
            except Unexpected as unexpected:
                if scanner.parser_pattern is not scanner.pattern:
                    return _parse(Scanner(scanner.source, scanner.text), limits)
                slip = Slip(scanner, "model", start, unexpected.token, limits)
            faults.add(slip.explain())
            start = slip.resume
            excused |= {slip.meant, *slip.names_defined(start)}
        adopt_definitions(scanner, builder, excused, limits)
        return check(builder, excused, faults, limits)
