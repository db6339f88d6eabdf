"""Renaming, which is refused if it could change what a model means."""

from typing import NamedTuple

from pepaqn.editor.document import Document
from pepaqn.editor.symbols import CONSTANTS, FUNCTIONS, Occurrence, Symbol
from pepaqn.errors import UsageError
from pepaqn.language.faults import quote
from pepaqn.language.reading import normalised
from pepaqn.language.scanner import plain_name
from pepaqn.system.automaton import TAU

_KEYWORDS = {"if", "then", "else", "not", "and", "or", "in", "sum", "par"}


class Edit(NamedTuple):
    """Put `text` in place of the characters `start:end`."""

    start: int
    end: int
    text: str


def renameable(document: Document, offset: int) -> Occurrence:
    """The name at an offset. Raises `UsageError` if there is none that belongs to the model."""
    found = document.occurrence_at(offset)
    if found is None:
        raise UsageError("there is no name here")
    if found.symbol.kind == "built-in" or found.symbol == Symbol("action", TAU):
        raise UsageError(f"{quote(found.symbol.name)} belongs to the language, so it cannot be renamed")
    return found


def rename(document: Document, offset: int, written: str) -> list[Edit]:
    """The edits that give the name at an offset a new spelling. Raises `UsageError` if that would not be safe."""
    old = renameable(document, offset)
    symbol, written = old.symbol, normalised(written.strip())
    if not document.scanner.is_name(written):
        raise UsageError(f'{quote(written)} is not a name: start with a letter, or write it in quotes, as "my name"')
    name = plain_name(written.strip('"'))
    if name != symbol.name:
        _check_free(document, symbol, name)
    _check_case(document, old, written)
    return respelt(document, document.occurrences(symbol), written)


def respelt(document: Document, occurrences: list[Occurrence], written: str) -> list[Edit]:
    return [Edit(each.start, document.name_end(each.start), written) for each in occurrences]


def _check_case(document: Document, old: Occurrence, written: str) -> None:
    kind, was_capital = old.symbol.kind, document.written(old.start)[0].isupper()
    if kind == "process" and written[0].islower():
        raise UsageError("the name of a process starts with a capital")
    if kind == "number" and was_capital and not written[0].isupper():
        raise UsageError("a number that is defined as `Name = [...];` starts with a capital")
    if kind in ("number", "action") and written[0].isupper() and not was_capital:
        raise UsageError(f"the name of {'a number' if kind == 'number' else 'an action'} starts in lower case")


def _check_free(document: Document, symbol: Symbol, name: str) -> None:
    """Actions have names of their own. Any other name must be new wherever the old one is in scope."""
    is_action = symbol.kind == "action"
    if name in _KEYWORDS or name in ({TAU, *CONSTANTS} if is_action else CONSTANTS | FUNCTIONS):
        raise UsageError(f"{quote(name)} already has a meaning in the language")
    home = document.clause_at(symbol.binder) if symbol.kind == "index" else None
    for clause, other in document.mentions(name):
        in_scope = home is None or clause is home or (other.role == "definition" and other.symbol.kind != "index")
        if in_scope and (other.symbol.kind == "action") == is_action:
            line, _ = document.source.position(other.start)
            raise UsageError(f"{quote(name)} is already in use, on line {line}")
