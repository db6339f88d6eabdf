"""The names and words that may come next."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from pepaqn.editor import glossary, unfinished
from pepaqn.editor.document import Document
from pepaqn.editor.unfinished import Expected
from pepaqn.language.incremental import COMMENT
from pepaqn.language.scanner import COMMENT_ENDS, Token

_COMMENT = re.compile(COMMENT)
_LONGEST_DETAIL = 80


class Suggestion(NamedTuple):
    """`kind` is a kind of symbol, or `keyword`. `text` is as it must be written."""

    text: str
    kind: str
    detail: str


def complete(document: Document, offset: int) -> tuple[int, list[Suggestion]]:
    """Where the word at the cursor starts, and all that may stand in its place. The editor picks by the letters."""
    begun = [clause.start for clause in document.clauses if clause.start < offset]
    start = begun[-1] if begun else 0
    statements = list(unfinished.split_statements(document.scanner, start, offset))
    tokens = statements[-1] if statements else []
    if _in_comment(document.scanner.text[tokens[-1].end_pos if tokens else 0 : offset], tokens):
        return offset, []
    word_start = offset
    if tokens and tokens[-1].end_pos == offset and tokens[-1].type == "NUMBER":
        return offset, []
    if quotes := [at for at, token in enumerate(tokens) if token.value == '"']:
        word_start, tokens = tokens[quotes[-1]].start_pos, tokens[: quotes[-1]]
    elif tokens and tokens[-1].end_pos == offset and document.scanner.is_name(tokens[-1].value):
        word_start = tokens.pop().start_pos
    if tokens and tokens[-1].value == ";":
        tokens = []
    return word_start, list(dict.fromkeys(_suggestions(document, tokens, word_start)))


def _in_comment(gap: str, tokens: list[Token]) -> bool:
    if any(token.value in COMMENT_ENDS for token in tokens):
        return True
    return any(found.end() == len(gap) and found[0][:2] not in COMMENT_ENDS for found in _COMMENT.finditer(gap))


def _suggestions(document: Document, tokens: list[Token], cursor: int) -> Iterator[Suggestion]:
    kind, _, body = unfinished.opening(document.scanner, tokens)
    if len(tokens) == 1 and tokens[0].value in glossary.STATEMENT_WORDS:
        kind, body = tokens[0].value, 1
    if kind in ("measure", "query") and len(tokens) < 3:
        return
    expected: Expected = unfinished.expectations(kind, tokens[body:])[-1] if tokens else "statement"
    if kind == "station" and len(tokens) > 1 and expected == "number":
        words = [token.value for token in tokens]
        if not glossary.STATION_WORDS.keys() & words and words.count("(") == words.count(")"):
            yield from _words(glossary.STATION_WORDS)
            return
    if expected in ("action", "action or process"):
        yield from _actions(document, cursor)
    if expected in ("statement", "process", "action or process"):
        yield from _defined(document, "process")
        if kind in ("process", "system") and not (tokens and tokens[-1].value == "#"):
            yield from _words(glossary.PROCESS_WORDS)
    if expected == "statement":
        yield from _words(glossary.STATEMENT_WORDS)
    if expected == "number":
        for found in unfinished.guessed_occurrences(document.scanner, tokens, document.namespace):
            if found.symbol.kind == "index":
                yield Suggestion(document.written(found.start), "index", "index")
        yield from _defined(document, "number")
        yield from _defined(document, "measure")
        if kind == "query":
            yield from _defined(document, "query")
            yield from _words(glossary.QUERY_WORDS)
        yield from _words(glossary.NUMBER_WORDS)


def _words(words: dict[str, tuple[str, str]]) -> Iterator[Suggestion]:
    return (Suggestion(word, "keyword", form) for word, (form, _) in words.items())


def _defined(document: Document, kind: str) -> Iterator[Suggestion]:
    for clause in document.definitions.values():
        if clause.kind == kind and clause.head:
            detail = document.text[clause.start : min(clause.end, clause.start + _LONGEST_DETAIL)]
            yield Suggestion(document.written(clause.head.start), kind, " ".join(detail.split()))


def _actions(document: Document, cursor: int) -> Iterator[Suggestion]:
    """The half-typed name at the cursor is not one of them."""
    starts: dict[str, int] = {}
    for clause in document.clauses:
        if clause.kind != "number":
            for found in document.names_in(clause):
                if found.symbol.kind == "action" and found.start != cursor:
                    starts.setdefault(found.symbol.name, found.start)
    return (Suggestion(document.written(start), "action", "action") for start in starts.values())
