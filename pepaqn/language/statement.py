"""The statement around a syntax error, and trials of small changes to it."""

import re
from collections.abc import Iterator
from itertools import islice

from pepaqn.diagnostics import Source
from pepaqn.errors import LimitError
from pepaqn.language.builder import Parsed
from pepaqn.language.grammar import Unexpected, run
from pepaqn.language.scanner import STATEMENT_ENDS, Scanner, Token
from pepaqn.limits import Limits

CLOSERS = {"(": ")", "[": "]", "{": "}"}
_GAVE_UP = "?"
_LOOK_BACK = 40  # tokens before the error at which a repair is tried
_LOOK_AHEAD = 40  # tokens after the error that a repair must get through, unless the statement ends first
_EFFORT = 100_000  # characters parsed in search of one repair


class Statement:
    """`tokens` run from the start of the statement to a little after `tokens[at]`, which the grammar refused.

    The parse was of the rule `goal`.
    """

    def __init__(self, scanner: Scanner, goal: str, unexpected: Unexpected, limits: Limits) -> None:
        token = unexpected.token
        self.scanner, self.goal, self.token, self.limits = scanner, goal, token, limits
        self.tokens: list[Token] = []
        self._gap_starts: dict[int, int] = {}
        stream = self._scan(unexpected.start)
        for each in stream:
            if each.start_pos >= token.start_pos:
                break
            self.tokens.append(each)
        self._drop_middle()
        self.at = len(self.tokens)
        self.tokens.append(token)
        for each in islice(stream, 0 if token.value in STATEMENT_ENDS else _LOOK_AHEAD):
            self.tokens.append(each)
            if each.value in STATEMENT_ENDS:
                break
        self.words = [each.value for each in self.tokens]
        self.effort = 0

    def _scan(self, start: int) -> Iterator[Token]:
        for token in self.scanner.words(start):
            self._gap_starts[token.start_pos], start = start, token.end_pos
            yield token

    def _drop_middle(self) -> None:
        """Leave out the early terms of a long choice, sum or parallel composition, so that trials are quick."""
        depth, joints = 0, []
        for index, token in enumerate(self.tokens[:-_LOOK_BACK]):
            depth += (token.value in CLOSERS) - (token.value in CLOSERS.values())
            if not depth and token.value in ("+", "||"):
                joints.append(index)
        if joints:
            del self.tokens[joints[0] : joints[-1]]

    def word(self, index: int) -> str:
        return self.words[index] if 0 <= index < len(self.words) else ""

    def places(self) -> range:
        """The tokens before which a repair is tried, nearest to the error first."""
        return range(self.at, max(0, self.at - _LOOK_BACK), -1)

    def gap(self, token: Token) -> str:
        """The space and comments before a token."""
        return self.scanner.text[self._gap_starts[token.start_pos] : token.start_pos]

    def starts_definition(self, token: Token) -> bool:
        name = self.scanner.name_pattern
        head = rf"(?:(?:measure|query)\s+|#\s*)?(?:{name})\s*(?:\([^()]*\)\s*)?:?=(?!=)|(?:station|fcfs)\s+\w"
        return bool(re.compile(head).match(self.scanner.text, token.start_pos))

    def defines(self, end: int) -> bool:
        """Whether the tokens before `end` hold the left-hand side of a definition."""
        return self.goal == "model" and any(token.type.endswith("EQUALS") for token in self.tokens[:end])

    def is_last(self) -> bool:
        return not next(self.scanner.words(self.tokens[-1].end_pos)).value

    def unclosed(self, before: int) -> int | None:
        """The innermost bracket that is open before a token."""
        opened: list[int] = []
        for index, word in enumerate(self.words[:before]):
            if word in CLOSERS:
                opened.append(index)
            elif opened and word in CLOSERS.values():
                opened.pop()
        return opened[-1] if opened else None

    def next_start(self) -> int | None:
        """Where the next statement starts: after a `;`, or at a line that starts a definition."""
        for token in self._scan(self._gap_starts[self.token.start_pos]):
            if token.value in STATEMENT_ENDS:
                return token.end_pos if token.value == ";" else None
            if token.end_pos > self.token.end_pos and "\n" in self.gap(token) and self.starts_definition(token):
                return token.start_pos
        return None

    def names_defined(self, end: int | None) -> set[str]:
        """The names that the text up to `end` may have been meant to define."""
        skipped = self.scanner.text[self.tokens[0].start_pos : end]
        heads = re.findall(rf"(?<![\w'])({self.scanner.name_pattern})\s*(?:\([^()]*\)\s*)?:?=", skipped)
        first = self.word(1 if self.words[0] in ("#", "measure", "query") else 0)
        return {word.strip('"') for word in [first, *heads]}

    def parses_with(self, index: int, inserted: str, removed: int = 0) -> bool:
        """Whether the statement parses, as far as it was read, with `removed` tokens at `index` replaced."""
        words = [*self.words[:index], inserted, *self.words[index + removed :]]
        return self._failure(words) in ((None,) if self.words[-1] in (";", "") else (None, ""))

    def accepts(self, index: int, text: str) -> bool:
        """Whether `text` may follow the tokens before `index`."""
        return self._failure([*self.words[:index], text]) in (None, "")

    def _failure(self, words: list[str]) -> str | None:
        """The word at which a parse of `words` fails: empty at their end, and None if it succeeds."""
        if self.effort > _EFFORT:
            return _GAVE_UP
        source = Source("", " ".join(words))
        self.effort += len(source.text) + 100
        try:
            run(Scanner(source), Parsed(source), self.goal, self.limits)
        except Unexpected as unexpected:
            return str(unexpected.token.value)
        except LimitError:
            return _GAVE_UP
        return None
