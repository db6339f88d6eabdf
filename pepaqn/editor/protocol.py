"""Findings about a document, as the types of the Language Server Protocol."""

from collections.abc import Iterable

from lsprotocol import types

from pepaqn.diagnostics import Diagnostic
from pepaqn.editor.completion import Suggestion
from pepaqn.editor.document import Clause, Document
from pepaqn.editor.renaming import Edit

_COMPLETION_KINDS = {
    "process": types.CompletionItemKind.Class,
    "number": types.CompletionItemKind.Constant,
    "measure": types.CompletionItemKind.Property,
    "query": types.CompletionItemKind.Function,
    "action": types.CompletionItemKind.Event,
    "index": types.CompletionItemKind.Variable,
    "keyword": types.CompletionItemKind.Keyword,
}
_SYMBOL_KINDS = {
    "process": types.SymbolKind.Class,
    "number": types.SymbolKind.Constant,
    "measure": types.SymbolKind.Property,
    "query": types.SymbolKind.Function,
    "station": types.SymbolKind.Event,
    "fcfs": types.SymbolKind.Event,
    "system": types.SymbolKind.Module,
}


def offset_of(document: Document, position: types.Position) -> int:
    return document.positions.offset(position.line, position.character)


def range_of(document: Document, start: int, end: int) -> types.Range:
    place = document.positions.position
    return types.Range(types.Position(*place(start)), types.Position(*place(end)))


def name_range(document: Document, start: int) -> types.Range:
    return range_of(document, start, document.name_end(start))


def workspace_edit(document: Document, uri: str, edits: Iterable[Edit]) -> types.WorkspaceEdit:
    newline = document.positions.newline
    changes = [
        types.TextEdit(range_of(document, start, end), text.replace("\n", newline)) for start, end, text in edits
    ]
    return types.WorkspaceEdit(changes={uri: changes})


def extent(document: Document, found: Diagnostic) -> tuple[int, int]:
    """A finding without a place in the text is put on the system equation, or else at the start."""
    if found.span and found.span.source.name == document.source.name:
        return found.span.start, found.span.end
    return next(((each.start, each.end) for each in reversed(document.clauses) if each.kind == "system"), (0, 0))


def diagnostic(document: Document, uri: str, found: Diagnostic) -> types.Diagnostic:
    lines = [found.message, *found.details]
    if found.hint:
        lines.append(f"hint: {found.hint}")
    related = [
        types.DiagnosticRelatedInformation(types.Location(uri, range_of(document, span.start, span.end)), remark)
        for remark, span in found.related
    ]
    return types.Diagnostic(
        range_of(document, *extent(document, found)),
        "\n".join(lines),
        severity=types.DiagnosticSeverity.Error if found.severity == "error" else types.DiagnosticSeverity.Warning,
        code=found.code,
        source="pepaqn",
        tags=[types.DiagnosticTag.Unnecessary] if found.code == "unused-definition" else None,
        related_information=related or None,
    )


def completion_item(suggestion: Suggestion, place: types.Range | None) -> types.CompletionItem:
    """`place` is the text to replace, if the editor's own idea of a word will not do."""
    edit = types.TextEdit(place, suggestion.text) if place else None
    kind = _COMPLETION_KINDS[suggestion.kind]
    return types.CompletionItem(suggestion.text, kind=kind, detail=suggestion.detail, text_edit=edit)


def outline_entry(document: Document, clause: Clause) -> types.DocumentSymbol:
    whole = range_of(document, clause.start, clause.end)
    if clause.head is None:
        return types.DocumentSymbol("system equation", _SYMBOL_KINDS["system"], whole, whole)
    name = " ".join(document.text[clause.head.start : clause.head.end].split())
    selection = name_range(document, clause.head.start)
    return types.DocumentSymbol(name, _SYMBOL_KINDS[clause.kind], whole, selection, detail=clause.kind)
