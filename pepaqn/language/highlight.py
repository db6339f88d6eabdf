"""Syntax highlighting for models, as a Pygments lexer."""

from typing import Any, ClassVar

from pygments.lexer import RegexLexer, bygroups, words
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

from pepaqn.language.hints import QUESTION_WORDS
from pepaqn.language.syntax import BUILT_INS, THROUGHPUT

__all__ = ["PepaLexer"]

_NAME = r"[^\W\d][\w'’′`]*"
_KEYWORDS = ["if", "then", "else", "in", "and", "or", "not", "servers", "speed"]
_WORD_END = r"(?![\w'’′`])"


def _name(_lexer: Any, match: Any) -> Any:
    yield match.start(), Name.Class if match[0][0].isupper() else Name, match[0]


class PepaLexer(RegexLexer):
    """Colours by the look of a word, so a rate called `if` may be coloured as a keyword."""

    name = "PEPA"
    aliases: ClassVar[list[str]] = ["pepa"]
    filenames: ClassVar[list[str]] = ["*.pepa"]

    tokens: ClassVar[dict[str, list[Any]]] = {
        "root": [
            (r"\s+", Whitespace),
            (r"(?://|%).*", Comment.Single),
            (r"/\*[\s\S]*?(?:\*/|\Z)|\{-[\s\S]*?(?:-\}|\Z)", Comment.Multiline),
            (r'"[^"\n]*"|“[^”\n]*”', String),
            (rf"(?:infty|T|_|Stop){_WORD_END}|[⊤∞]|\\(?:top|infty)\b", Keyword.Constant),
            (rf"(measure|station|query|fcfs)(\s+)({_NAME})", bygroups(Keyword.Declaration, Whitespace, Name.Function)),
            (rf"(?<![\w'])(\()(\s*)({_NAME})(?=(?:\([^()]*\))?\s*,)", bygroups(Punctuation, Whitespace, Name.Function)),
            (r"(?:sum|total)(?=\s*\()|par(?=\s*[(<])|open(?=\s*\(\s*\()", Keyword),
            (words(_KEYWORDS, suffix=_WORD_END + r"(?!\s*[,;)=])"), Keyword),
            (words(sorted([*BUILT_INS, *QUESTION_WORDS, THROUGHPUT]), suffix=r"(?=\s*\()"), Name.Builtin),
            (_NAME, _name),
            (r"(?:\d+(?:\.\d+)?|(?<!\.)\.\d+)(?:[eE][-+]?\d+)?", Number),
            (r"[-+*/^<>=!&|#−≤≥≠]|:=|\.\.", Operator),
            (r"[()\[\]{},;:.]", Punctuation),
            (r".", Text),
        ]
    }
