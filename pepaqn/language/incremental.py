"""Parses a text again after an edit, reusing the trees of the statements that have not changed."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, fields

from pepaqn.diagnostics import Source, Span
from pepaqn.language import syntax
from pepaqn.language.builder import Parsed
from pepaqn.language.grammar import run
from pepaqn.language.scanner import Scanner
from pepaqn.limits import Limits

COMMENT = r"//[^\n]*|%[^\n]*|/\*[\s\S]*?\*/|\{-[\s\S]*?-\}"
_GAP = re.compile(rf"(?:\s+|{COMMENT})*")
_END = re.compile(rf'{COMMENT}|"[^"\n]+"|;')
_DEFINED_KEYWORD = re.compile(r"(?:if|not)(?:(?<=\Wif)|(?<=\Wnot))\s*(?:\([^()]*\)\s*)?(?:=(?!=)|:=|≝)")
_KINDS = [member.name for member in fields(Parsed) if member.name != "source"]


@dataclass(slots=True)
class _CachedStatement:
    """`item` belongs in the list of `Parsed` that is called `kind`. `nodes` are all its terms."""

    start: int
    kind: str
    item: object
    nodes: list[syntax.Term]
    prefixes: list[syntax.Prefix]

    def move(self, source: Source, start: int) -> None:
        if shift := start - self.start:
            for node in self.nodes:
                node.start += shift
                node.end += shift
        for prefix in self.prefixes:
            prefix.span = Span(source, prefix.span.start + shift, prefix.span.end + shift)
        self.start = start


class StatementCache:
    """A reader for `parse`. It moves the nodes that it reuses, so a parse spoils the tree of the one before.

    After a parse, even one that failed, `parsed` has the statements that were sound, and `extents` their places.
    """

    def __init__(self) -> None:
        self.scanner = Scanner(Source("", ""))
        self.parsed = Parsed(self.scanner.source)
        self.extents: list[tuple[int, int]] = []
        self._earlier: dict[tuple[str, str], _CachedStatement] = {}
        self._current: dict[tuple[str, str], _CachedStatement] = {}
        self._keywords_are_fixed = True

    def __call__(self, scanner: Scanner, parsed: Parsed, limits: Limits, start: int) -> None:
        if parsed is not self.parsed:
            self.scanner, self.parsed, self.extents = scanner, parsed, []
            # A model that defines `if` or `not` changes how all its other statements are read.
            self._keywords_are_fixed = not _DEFINED_KEYWORD.search(" " + scanner.text)
            self._earlier, self._current = self._current if self._keywords_are_fixed else {}, {}
        for after_last, first, end in _cuts(scanner.text, start):
            text = scanner.source.text[first:end], scanner.text[first:end]
            if statement := self._earlier.pop(text, None):
                statement.move(scanner.source, first)
            else:
                alone = Parsed(scanner.source)
                run(scanner, alone, "model", limits, after_last, end)
                statement = _only_statement(alone, first)
            if statement:
                getattr(parsed, statement.kind).append(statement.item)
                self.extents.append((first, end))
                if self._keywords_are_fixed and _stands_alone(text[1]):
                    self._current[text] = statement


def _cuts(text: str, start: int) -> Iterator[tuple[int, int, int]]:
    """For each statement: where the one before it ends, where its first token starts, and where it ends."""
    ends = (found.end() for found in _END.finditer(text, start) if found[0] == ";")
    while start < len(text):
        end = next(ends, len(text))
        gap = _GAP.match(text, start, end)
        yield start, gap.end() if gap else start, end
        start = end


def _stands_alone(text: str) -> bool:
    """Whether a statement reads the same in any model. One that defines a name without a case may not."""
    first = text.removeprefix("#")[:1]
    return first.isupper() or first.islower() or first == "("


def _only_statement(alone: Parsed, start: int) -> _CachedStatement | None:
    for kind in _KINDS:
        for item in getattr(alone, kind):
            roots = item if isinstance(item, tuple) else [item]
            # A node may occur twice, and the empty set of actions has no place.
            nodes = list(dict.fromkeys(node for root in roots for node in syntax.subterms(root) if node.end))
            prefixes = [node for node in nodes if isinstance(node, syntax.Prefix)]
            return _CachedStatement(start, kind, item, nodes, prefixes)
    return None
