"""`%r = 1;` defines `r` in Eclipse files and is a comment in others. It counts if `r` is used and not defined."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

from pepaqn.language.builder import Parsed
from pepaqn.language.faults import Faults
from pepaqn.language.grammar import Unexpected, run
from pepaqn.language.names import NameChecker, Scope
from pepaqn.language.scanner import Scanner
from pepaqn.language.syntax import Definition, Reference, Term
from pepaqn.limits import Limits

_COMMENT_OR_QUOTE = re.compile(r'//[^\n]*|/\*[\s\S]*?(?:\*/|\Z)|\{-[\s\S]*?(?:-\}|\Z)|"[^"\n]+"|%[^\n]*')


class _UndefinedNumbers(NameChecker):
    """Lists the numbers that are used and not defined, and reports nothing."""

    missing: list[str]

    def undefined_number(self, term: Reference, scope: Scope) -> None:
        self.missing.append(term.name)

    def report(self, *_: object) -> None:
        pass


def adopt_definitions(scanner: Scanner, parsed: Parsed, excused: set[str], limits: Limits) -> None:
    """Add to `parsed` the definitions after a `%` that the model needs."""
    candidates: dict[str, list[re.Match[str]]] = {}
    for match in _candidates(scanner):
        candidates.setdefault(match["name"].strip('"'), []).append(match)
    if not candidates:
        return
    defined = {head.name: _any_definition(head) for head, _ in parsed.numbers + parsed.measures}
    finder = _UndefinedNumbers(scanner.source, defined, {}, {}, (), Faults())
    finder.missing = []
    for head, body in parsed.processes:
        finder.process(body, _parameters(head))
    for system in parsed.systems:
        finder.process(system, ())
    for head, body in parsed.numbers + parsed.measures + parsed.queries:
        finder.number(body, _parameters(head))
    for station in parsed.stations:
        for term in filter(None, (station.servers, station.speed)):
            finder.number(term, ())
    while finder.missing:
        name = finder.missing.pop()
        if name in excused:
            continue
        for match in candidates.pop(name, ()):
            adopted = Parsed(scanner.source)
            with suppress(Unexpected):
                run(scanner, adopted, "model", limits, match.start("name"), match.end())
            parsed.numbers += adopted.numbers
            for head, body in adopted.numbers:
                finder.number(body, _parameters(head))
    parsed.numbers.sort(key=lambda statement: statement[0].start)


def without_percent_signs(scanner: Scanner) -> str | None:
    """The text as Eclipse reads it, or None if there is no `%r = 1;` that it could read otherwise."""
    signs = [match.start("sign") for match in _candidates(scanner) if match["name"] not in scanner.heads]
    if not signs:
        return None
    cuts = [-1, *signs, len(scanner.text)]
    return " ".join(scanner.text[start + 1 : end] for start, end in pairwise(cuts))


def _candidates(scanner: Scanner) -> Iterator[re.Match[str]]:
    if "%" not in scanner.text:
        return
    head = re.compile(rf"[^\S\n]*(?P<sign>%)[^\S\n]*(?P<name>{scanner.name_pattern})\s*:?=[^;%]*;")
    for comment in _COMMENT_OR_QUOTE.finditer(scanner.text):
        position = comment.start()
        while position < comment.end() and (match := head.match(scanner.text, position)):
            if not match["name"][0].isupper():
                yield match
            position = match.end()


def _any_definition(head: Reference) -> Definition:
    return Definition(head.start, head.end, head.name, _parameters(head), Term(0, 0))


def _parameters(head: Reference) -> Scope:
    return tuple(argument.name for argument in head.arguments if isinstance(argument, Reference))
