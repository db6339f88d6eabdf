"""Text to tokens. Lark's lexer finds the words, and a look ahead tells keywords from names."""

import pickle
import re
import sys
import unicodedata
from collections.abc import Callable, Iterator
from copy import copy
from functools import cache, cached_property
from itertools import islice, tee
from typing import Any, TypeAlias

import lark
from lark import Lark
from lark.lexer import Lexer, PatternRE

from pepaqn.diagnostics import Source
from pepaqn.language.syntax import PASSIVE_NAMES
from pepaqn.resources import shipped_folder
from pepaqn.runtime.stored import stored

# A `lark.Token`. Its `start_pos` and `end_pos` are never None here, as Lark's annotations would allow.
Token: TypeAlias = Any

END = "$END"
COMMENT_ENDS = {"/*": "*/", "{-": "-}"}  # a comment's start is a token only if its end is missing
STATEMENT_ENDS = (";", "", *COMMENT_ENDS)
# These are replaced even within a quoted name.
LOOKALIKES = {
    **dict.fromkeys("\xa0\u2002\u2003\u2007\u2009\u202f", " "),
    **dict.fromkeys("−–—‐‑‒", "-"),
    **dict.fromkeys("’‘′´ʹ", "'"),
}
_TYPOGRAPHY = {
    **LOOKALIKES,
    **dict.fromkeys("\u200b\u200c\u200d\u200e\u200f\u2060", " "),
    **dict.fromkeys("“”„‟«»", '"'),
    **dict.fromkeys("×∗·⋅", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("⟨〈〈‹", "<"),
    **dict.fromkeys("⟩〉〉›", ">"),
    "ˆ": "^",
}
_INDEXED_ACTION = re.compile(r"\s*\([^()]*\)\s*,")
_DECLARATIONS = {"measure", "station", "query", "fcfs"}
_MARKED_CALLS = {"total": ":", "open": "."}  # keywords if their bracket holds this, which no call's does
_LEADING_WORDS = {"if", "not", "sum", "par", *_DECLARATIONS, *_MARKED_CALLS}
_AMBIGUOUS = {*_LEADING_WORDS, *PASSIVE_NAMES}
_NAME_TYPES = {"NAME", "QUERY", "FCFS", "TOTAL", "OPEN"}  # words that never continue an expression
_LONGEST_LOOK = 400  # tokens


@cache
def word_lexer(with_marks: bool, hasty: bool) -> Lark:
    """Lark's lexer for the grammar.

    `with_marks` lets names hold the combining marks that many scripts need, which Python's `\\w` leaves out.
    A `hasty` lexer reads a plain activity as one token, which suits a sound text but not the search for errors.
    """

    def adjust(terminal: Any) -> None:
        if not hasty and terminal.name == "PLAIN_ACTIVITY":
            terminal.priority = -1
        if with_marks and terminal.name == "NAME":
            marks = "".join(filter(_is_mark, map(chr, range(sys.maxunicode))))
            terminal.pattern = PatternRE(terminal.pattern.value.replace(r"[\w", rf"[{marks}\w"))

    def read() -> bytes:
        return pickle.dumps(Lark(_grammar_text(), parser=None, **options).grammar)

    options: dict[str, Any] = {"lexer": "basic", "start": "model", "keep_all_tokens": True}
    return Lark(pickle.loads(from_grammar("grammar", read)), parser=None, edit_terminals=adjust, **options)


def from_grammar(name: str, make: Callable[[], bytes]) -> bytes:
    """Something that Lark makes of the grammar, from the cache folder if it is there."""
    return stored(name, f"{lark.__version__} {_grammar_text()}", make)


@cache
def _grammar_text() -> str:
    return (shipped_folder("grammars") / "pepa.lark").read_text(encoding="utf-8")


def plain_name(name: str) -> str:
    """A quoted name with its typographic spaces, dashes and primes replaced by plain ones."""
    return name if name.isascii() else name.translate(str.maketrans(LOOKALIKES))


class ModelLexer(Lexer):
    """The lexer class for `Lark(grammar, parser="lalr", lexer=ModelLexer)`."""

    def __init__(self, configuration: Any) -> None:
        pass

    def lex(self, text: str) -> Iterator[Token]:  # type: ignore[override]
        return filter(None, Scanner(Source("", text)).symbols())


class Scanner:
    """The tokens of `text`, which is the source's text or one as long, with typographic characters made plain."""

    def __init__(self, source: Source, text: str | None = None) -> None:
        self.source = source
        self.text = source.text if text is None else text
        present = set() if self.text.isascii() else set(self.text)
        for character in present & _TYPOGRAPHY.keys():
            self.text = self.text.replace(character, _TYPOGRAPHY[character])
        self._with_marks = any(map(_is_mark, present))
        self.name_pattern = word_lexer(self._with_marks, False).get_terminal("NAME").pattern.value
        self._processes: dict[str, bool] = {}

    def words(self, start: int = 0, end: int | None = None, hasty: bool = False) -> Iterator[Token]:
        """Lark's tokens for the characters `start:end`, and then an empty one."""
        text = self.text[start:end]
        token: Token
        for token in word_lexer(self._with_marks, hasty).lex(text):
            if start:
                token.start_pos += start
                token.end_pos += start
            yield token
        yield lark.Token(END, "", start + len(text), end_pos=start + len(text))

    def symbols(self, start: int = 0, end: int | None = None, hasty: bool = False) -> Iterator[Token]:
        """The tokens as the parser needs them: `=` says what it defines, and a keyword that acts as a name is one."""
        (stream,) = tee(self.words(start, end, hasty), 1)
        head = None
        after_action = False  # whether the last tokens are a name that is no process's, and perhaps its indices
        brackets: list[bool] = []
        for token in stream:
            word = token.value
            if word in _AMBIGUOUS:
                token.type = self._meaning(token, copy(stream))
            elif token.type == "EQUALS":
                is_process = head and head.type == "NAME" and self.defines_process(head.value)
                token.type = "PROCESS_EQUALS" if is_process else "NUMBER_EQUALS"
            elif word == "." and after_action:
                token.type = "BARE_DOT"
            if word == "(":
                brackets.append(after_action)
            if word == ")":
                after_action = bool(brackets) and brackets.pop()
            else:
                after_action = token.type == "NAME" and not word[0].isupper()
            if word == ";":
                head = None
            elif head is None and word != "#":
                head = token
            yield token

    def is_name(self, word: str) -> bool:
        return bool(re.fullmatch(self.name_pattern, word))

    def _meaning(self, token: Token, following: Iterator[Token]) -> str:
        """The type of a word that may be more than a name."""
        if token.value in _MARKED_CALLS:
            return token.value.upper() if _bracket_holds(_MARKED_CALLS[token.value], following) else "NAME"
        ahead = [*islice(following, 3), lark.Token(END, ""), lark.Token(END, "")]
        word, after = token.value, ahead[0].value
        is_operand = ahead[0].type in (*_NAME_TYPES, "NUMBER") and after not in PASSIVE_NAMES
        if word in PASSIVE_NAMES:
            return "WEIGHTED" if is_operand or (after == "(" and word != "T") else "NAME"
        if word in _DECLARATIONS:
            is_keyword = self.is_name(after)
        elif word in ("sum", "par"):
            is_keyword = (after == "(" and ahead[2].value == "in") or (word == "par" and after == "<")
        elif after in ("(", "-", "+"):
            is_action = word == "if" and _INDEXED_ACTION.match(self.text, token.end_pos)
            is_keyword = not is_action and word not in self.heads
        else:
            is_keyword = is_operand or ahead[0].type == "TOP" or after in {"#", "!", "in", "servers", "speed"}
            is_keyword |= after in _LEADING_WORDS
        return word.upper() if is_keyword else "NAME"

    @cached_property
    def heads(self) -> dict[str, tuple[int, int]]:
        """Each word that is being defined, and where its right-hand side starts and ends."""
        heads: dict[str, tuple[int, int]] = {}
        first, start = "", 0
        for token in self.words():
            if token.value in STATEMENT_ENDS:
                if start:
                    heads.setdefault(first, (start, token.start_pos))
                if token.value != ";":
                    break
                first, start = "", 0
            elif not first:
                first = "" if token.value == "#" else token.value
            elif token.type == "EQUALS" and not start:
                start = token.end_pos
        return heads

    def defines_process(self, word: str) -> bool:
        """A name's first letter tells. If it is quoted or has no case, the right-hand side does."""
        followed: dict[str, None] = {}
        verdict: bool | str = word
        while isinstance(verdict, str):
            word = verdict
            if word[0].isupper() or word[0].islower():
                verdict = word[0].isupper()
            elif word in self._processes or word in followed or word not in self.heads:
                verdict = self._processes.get(word, word.strip('"_')[:1].isupper())
            else:
                followed[word] = None
                verdict = self._looks_like_process(*self.heads[word])
        self._processes.update(dict.fromkeys(followed, verdict))
        return verdict

    def _looks_like_process(self, start: int, end: int) -> bool | str:
        """Whether a right-hand side is a process, or else the name in it that decides."""
        names: list[str] = []
        numeric = False
        before = ""
        (stream,) = tee(self.words(start, end), 1)
        for token in stream:
            word = token.value
            meaning = self._meaning(token, copy(stream)) if word in ("par", "total") else "NAME"
            if word in (".", "{") or meaning == "PAR" or (before, word) == ("/", "<"):
                return True
            if not names and (token.type in ("NUMBER", "TOP") or meaning == "TOTAL"):
                numeric = True
            if not names and word in ("infty", "_", "#", "-", "[", "if", "not", "!", "sum"):
                numeric = True
            if token.type in _NAME_TYPES and word not in ("infty", "_"):
                names.append(word)
            numeric |= word in ("*", "/", "^") and before not in ("<", "(") and len(names) == 1
            before = word
        return False if numeric or not names else names[0]


def _bracket_holds(mark: str, tokens: Iterator[Token]) -> bool:
    """Whether the tokens start with a round bracket that has `mark` directly inside it."""
    depth = 0
    for token in islice(tokens, _LONGEST_LOOK):
        if depth == 1 and (token.value == mark or (mark == "." and token.type == "PLAIN_ACTIVITY")):
            return True
        depth += (token.value == "(") - (token.value == ")")
        if depth <= 0 or token.value in STATEMENT_ENDS:
            break
    return False


def _is_mark(character: str) -> bool:
    return unicodedata.category(character).startswith("M")
