"""Quick fixes: the edits that a diagnostic's message and hint call for."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from pepaqn.diagnostics import Diagnostic, Span
from pepaqn.editor.document import Document
from pepaqn.editor.renaming import Edit, respelt
from pepaqn.language.faults import quote
from pepaqn.language.scanner import COMMENT_ENDS

# What is written in other languages, by the start of the hint that explains it
_HABITS = {
    ("**", "a power"): "^",
    ("#", "a comment"): "//",
    ("|", "components"): "||",
    ("&", "write `and`"): "and",
    ("=", "to compare"): "==",
    ("==", "a definition"): "=",
    ("\\", "hiding"): "/",
}


class QuickFix(NamedTuple):
    title: str
    edits: list[Edit]


def quick_fixes(document: Document, diagnostic: Diagnostic) -> list[QuickFix]:
    """The likeliest first. The diagnostic must be about this very text."""
    if diagnostic.span is None:
        return []
    return [fix for rule in _RULES for fix in rule(document, diagnostic, diagnostic.span)]


def _insert(text: str, offset: int, padded: str | None = None) -> QuickFix:
    return QuickFix(f"Insert `{text}`", [Edit(offset, offset, padded or text)])


def _replace(span: Span, text: str) -> QuickFix:
    return QuickFix(f"Change to `{text}`", [Edit(span.start, span.end, text)])


def _hinted(pattern: str, diagnostic: Diagnostic) -> str | None:
    found = re.search(pattern, diagnostic.hint or "")
    return found[1] if found else None


def _spelt(document: Document, name: str) -> str:
    """A name from a message as it must be written, which may be in quotes."""
    return name if document.scanner.is_name(name) else f'"{name}"'


def _punctuation(document: Document, diagnostic: Diagnostic, span: Span) -> Iterator[QuickFix]:
    hint = diagnostic.hint or ""
    if missing := re.match(r"an? `(.)` is missing", diagnostic.message):
        yield _insert(missing[1], span.start, " =" if missing[1] == "=" else None)
    elif diagnostic.message == "an operator is missing":
        for operator in ["*"] if "product" in hint else ["+", "||"]:
            yield _insert(operator, span.start, f" {operator}")
    elif diagnostic.code == "decimal-comma":
        yield _replace(span, span.text.replace(",", "."))
        if "thousands" in hint:
            yield _replace(span, span.text.replace(",", ""))
    elif diagnostic.code == "unclosed-comment":
        closer = COMMENT_ENDS[span.text]
        yield _insert(closer, (document.text + "\n").index("\n", span.end), f" {closer}")
    elif hint.startswith("remove it") and diagnostic.code in ("missing-bracket", "bad-character"):
        yield QuickFix(f"Remove {quote(span.text)}", [Edit(span.start, span.end, "")])
    for (written, explanation), meant in _HABITS.items():
        if span.text == written and hint.startswith(explanation):
            yield _replace(span, meant)


def _spelling(document: Document, diagnostic: Diagnostic, span: Span) -> Iterator[QuickFix]:
    meant = _hinted(r"(?:did you mean|the passive rate is written) `(.+?)`(?:\?|$)", diagnostic)
    clause = document.clause_at(span.start)
    if not meant or not clause:
        return
    for found in document.names_in(clause):
        if span.start <= found.start < span.end:
            # Only the first use of an undefined name is reported.
            places = document.occurrences(found.symbol) if diagnostic.code == "undefined-name" else [found]
            yield QuickFix(f"Change to `{meant}`", respelt(document, places, _spelt(document, meant)))
            return


def _case(document: Document, diagnostic: Diagnostic, span: Span) -> Iterator[QuickFix]:
    meant, found = _hinted(r"^call it `(.+)`, here", diagnostic), document.occurrence_at(span.start)
    if meant and found:
        places = [each for _, each in document.mentions(found.symbol.name) if each.symbol.kind in ("number", "process")]
        yield QuickFix(f"Rename to `{meant}`", respelt(document, places, meant))


def _definition(document: Document, diagnostic: Diagnostic, span: Span) -> Iterator[QuickFix]:
    if diagnostic.code == "no-system" and (name := _hinted(r"such as `([^<]+)`$", diagnostic)):
        end = len(document.text.rstrip())
        yield QuickFix(f"Make `{name}` the system equation", [Edit(end, end, f"\n\n{_spelt(document, name)}")])
    found, clause = document.occurrence_at(span.start), document.clause_at(span.start)
    if diagnostic.code != "undefined-name" or not found or not clause or found.symbol in document.definitions:
        return
    name, is_number = document.written(found.start), found.symbol.kind == "number"
    if example := _hinted(r"^define it, as in `[^(=]*(\(.*?\))? = ", diagnostic):
        name += example
    elif span.text != name or not (is_number or (found.symbol.kind == "process" and not name[0].islower())):
        return
    text = f"{name} = {'1' if is_number else 'Stop'};\n"
    yield QuickFix(f"Define {quote(name)}", [Edit(clause.start, clause.start, text)])


def _action_set(document: Document, diagnostic: Diagnostic, span: Span) -> Iterator[QuickFix]:
    if diagnostic.code == "unshared-passive" and (name := _hinted(r"^add `(.+)` to", diagnostic)):
        listed = span.text[1:-1].strip() if span.text.startswith("<") else ""
        members = ", ".join(filter(None, [listed, _spelt(document, name)]))
        yield QuickFix(f"Cooperate on `{name}`", [Edit(span.start, span.end, f"<{members}>")])
    found = document.occurrence_at(span.start)
    in_set = found is not None and found.role in ("cooperation", "hiding")
    if in_set and diagnostic.code in ("unknown-action", "one-sided-action"):
        start, end = span.start, span.end
        if comma := re.compile(r"\s*,\s*").match(document.text, end):
            end = comma.end()
        elif (before := document.text[:start].rstrip()).endswith(","):
            start = len(before) - 1
        yield QuickFix(f"Remove {quote(span.text)} from the set", [Edit(start, end, "")])


def _unused(document: Document, diagnostic: Diagnostic, span: Span) -> Iterator[QuickFix]:
    """A definition that another unused one refers to must stay."""
    clause = document.clause_at(span.start)
    if diagnostic.code != "unused-definition" or not clause or not (symbol := clause.symbol):
        return
    if all(clause.start <= each.start < clause.end for each in document.occurrences(symbol)):
        starts_line = document.text[clause.start - 1 : clause.start] in ("", "\n")
        end = clause.end + 1 if starts_line and document.text.startswith("\n", clause.end) else clause.end
        yield QuickFix(f"Remove the definition of {quote(symbol.name)}", [Edit(clause.start, end, "")])


_RULES: list[Callable[[Document, Diagnostic, Span], Iterator[QuickFix]]] = [
    _punctuation,
    _spelling,
    _case,
    _definition,
    _action_set,
    _unused,
]
