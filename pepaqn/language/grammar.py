"""Runs Lark's LALR(1) parser for `grammars/pepa.lark`, a token at a time."""

from collections.abc import Iterator
from functools import cache
from io import BytesIO
from typing import Any

from lark import Lark, UnexpectedToken

from pepaqn.diagnostics import Span
from pepaqn.language.builder import Builder, Parsed, building
from pepaqn.language.faults import past_limit
from pepaqn.language.scanner import ModelLexer, Scanner, Token, from_grammar, word_lexer
from pepaqn.limits import Limits

_BRACKETS = {"(": 1, "[": 1, ")": -1, "]": -1}
_HASTY_FROM = 10_000  # characters; below this, making a second lexer costs more than it saves
_SIGNS = {"-", "+", "!", "not"}
_SIGNS_PER_LEVEL = 100  # a run of signs may be this much longer than brackets may nest


class Unexpected(Exception):
    """The grammar does not allow `token` in the statement that begins at the offset `start`."""

    def __init__(self, token: Token, start: int) -> None:
        self.token, self.start = token, start


@cache
def lalr_parser() -> Lark:
    """The parser for the rules `model` and `value`, which makes its nodes with `Builder`."""

    def tabulate() -> bytes:
        grammar, saved = word_lexer(False, False).grammar, BytesIO()
        start = ["model", "value"]
        Lark(grammar, parser="lalr", lexer=ModelLexer, start=start, keep_all_tokens=True, transformer=Builder()).save(
            saved
        )
        return saved.getvalue()

    return Lark.load(BytesIO(from_grammar("parser", tabulate)))


def run(scanner: Scanner, parsed: Parsed, goal: str, limits: Limits, start: int = 0, end: int | None = None) -> Any:
    """Parse the characters `start:end` as the rule `goal`, and return its value. Statements are added to `parsed`.

    Raises `Unexpected` at a syntax error, and `LimitError` if the text nests too deeply.
    """
    with building(parsed):
        if (end or len(scanner.text)) - start > _HASTY_FROM:
            try:
                return _feed(scanner, goal, limits, start, scanner.symbols(start, end, hasty=True))
            except Unexpected as unexpected:
                start = unexpected.start
        return _feed(scanner, goal, limits, start, scanner.symbols(start, end))


def _feed(scanner: Scanner, goal: str, limits: Limits, start: int, tokens: Iterator[Token]) -> Any:
    parser = lalr_parser().parse_interactive("", start=goal)
    depth = signs = 0
    nesting = limits.nesting
    follows_statement = False
    for token in tokens:
        word = token.value
        depth += _BRACKETS.get(word, 0)
        signs = signs + 1 if word in _SIGNS else 0
        if depth > nesting or signs > nesting * _SIGNS_PER_LEVEL:
            place = Span(scanner.source, token.start_pos, token.end_pos)
            raise past_limit(limits, "nesting", "the text nests too deeply", place)
        # No word is reserved: a keyword is a name wherever the grammar has no use for it.
        if token.type != "NAME" and word.isidentifier() and token.type not in parser.choices():
            token.type = "NAME"
        try:
            value = parser.feed_token(token)
        except UnexpectedToken:
            if follows_statement:  # which is not built until the parser has a token that may follow it
                parser.feed_eof()
            raise Unexpected(token, start) from None
        if follows_statement := word == ";":
            start = token.end_pos
    return value
