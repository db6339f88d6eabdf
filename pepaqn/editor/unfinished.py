"""Reads a statement that does not parse, from its brackets and the words before each name."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Literal

from pepaqn.editor.symbols import ACTION_FUNCTIONS, Bindings, Namespace, Occurrence, Resolver, Symbol
from pepaqn.language.scanner import Scanner, Token, plain_name

# After a `(` in a process comes either an action or a process.
Expected = Literal["statement", "process", "action", "action or process", "number"]

DECLARATIONS = {"MEASURE": "measure", "QUERY": "query", "STATION": "station", "FCFS": "fcfs"}
_JOINING_WORDS = {"then", "else", "in", "and", "or", "servers", "speed"}


def split_statements(scanner: Scanner, start: int, end: int) -> Iterator[list[Token]]:
    """The tokens of each statement in `start:end`. One ends at a `;`, or before a line that starts a definition."""
    tokens = [token for token in scanner.symbols(start, end) if token.value]
    first = 0
    for at, (before, token) in enumerate(pairwise(tokens), 1):
        starts_line = "\n" in scanner.text[before.end_pos : token.start_pos]
        if before.value == ";" or (starts_line and opening(scanner, tokens[at : at + 40])[0] != "system"):
            yield tokens[first:at]
            first = at
    if tokens:
        yield tokens[first:]


def opening(scanner: Scanner, tokens: Sequence[Token]) -> tuple[str, int, int]:
    """The kind of statement that the tokens start, and the positions of its name and of its body."""
    if tokens and tokens[0].value in DECLARATIONS.values() and tokens[0].type in DECLARATIONS:
        return tokens[0].value, 1, 3 if tokens[0].type in ("MEASURE", "QUERY") else 1
    name = 1 if tokens and tokens[0].value == "#" else 0
    words = [token.value for token in tokens]
    equals = words.index(")") + 1 if words[name + 1 : name + 2] == ["("] and ")" in words else name + 1
    if equals < len(tokens) and tokens[name].type == "NAME" and tokens[equals].type.endswith("EQUALS"):
        return "process" if scanner.defines_process(words[name]) else "number", name, equals + 1
    return "system", 0, 0


def expectations(kind: str, body: Sequence[Token]) -> list[Expected]:
    """What kind of name belongs at each token of a statement's body, and after the last."""
    base: Expected = "process" if kind in ("process", "system") else "number"
    # For each open bracket: what belongs in it, the word that closes it, and what belongs after a colon.
    brackets: list[tuple[Expected, str, Expected]] = [(base, "", base)]
    found: list[Expected] = ["action" if kind in ("station", "fcfs") else base]
    before = None
    for token in body:
        word, (inside, closer, after_colon) = token.value, brackets[-1]
        in_process = inside in ("process", "action or process")
        if word == closer:
            brackets.pop()
        elif word == "(":
            brackets.append(_round_bracket(before, in_process))
        elif word == "[":
            is_set = in_process and before is not None and before.value == "]"
            brackets.append(("action" if is_set else "number", "]", "number"))
        elif word == "{" or (word == "<" and in_process):
            brackets.append(("action", "}" if word == "{" else ">", "action"))
        elif token.type == "IF" and in_process:
            brackets.append(("number", "then", "number"))
        elif word == ":":
            brackets[-1] = after_colon, closer, after_colon
        elif word == "," and inside == "action or process" and after_colon == "number":
            brackets[-1] = "number", closer, after_colon
        elif word in (".", "+", "||") and inside == "action or process":
            brackets[-1] = "process", closer, after_colon
        found.append("process" if word == "#" else brackets[-1][0])
        before = token
    return found


def _round_bracket(before: Token | None, in_process: bool) -> tuple[Expected, str, Expected]:
    word = before.value if before else ""
    if word in ("sum", "par") or (word == ">" and not in_process):
        return "number", ")", "process" if in_process else "number"
    if word == "total":
        return "process", ")", "number"
    if word == "open" and in_process:
        return "process", ")", "process"
    if word in ACTION_FUNCTIONS and not in_process:
        return "action or process" if word == "passage" else "action", ")", "action"
    if in_process and not (before and before.type == "NAME"):
        return "action or process", ")", "number"
    return "number", ")", "number"


def name_of(token: Token) -> str:
    return plain_name(token.value.strip('"'))


def guessed_occurrences(scanner: Scanner, tokens: Sequence[Token], namespace: Namespace) -> list[Occurrence]:
    """The names in a statement, but for the one that it defines. An index reaches to the end of the statement."""
    kind, name, body = opening(scanner, tokens)
    resolver = Resolver(namespace)
    parameters = [(name_of(token), token.start_pos) for token in tokens[name + 1 : body] if token.type == "NAME"]
    bindings: Bindings = resolver.bind(parameters, {})
    following = [*(token.value for token in tokens[body + 1 :]), ""]
    for token, after, expected in zip(tokens[body:], following, expectations(kind, tokens[body:]), strict=False):
        if token.type != "NAME" or token.value in _JOINING_WORDS:
            continue
        word = name_of(token)
        if after == "in":
            bindings = resolver.bind([(word, token.start_pos)], bindings)
            continue
        is_process = word in namespace.arities["process"] or (word[0].isupper() and after != ",")
        if expected == "number":
            symbol = namespace.value(word, after == "(", bindings)
        elif expected == "action" or (not is_process and (expected == "action or process" or after == ".")):
            symbol = Symbol("action", word)
        else:
            symbol = namespace.process(word)
        is_activity = symbol.kind == "action" and expected != "action" and kind in ("process", "system")
        resolver.found.append(Occurrence(symbol, token.start_pos, "activity" if is_activity else "use"))
    return resolver.found
