"""The messages that the server answers, and `serve`, which runs it."""

import asyncio
import logging
import os
import re
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from lsprotocol import types
from pygls.exceptions import JsonRpcException

from pepaqn.editor import hover, protocol, renaming
from pepaqn.editor.completion import complete
from pepaqn.editor.document import Document
from pepaqn.editor.fixes import quick_fixes
from pepaqn.editor.server import OpenFile, PepaServer
from pepaqn.editor.symbols import Occurrence
from pepaqn.errors import UsageError

_SECONDS_FOR_PLAN = 5.0
_PLAIN_WORD = re.compile(r"[A-Za-z0-9_]*")

_Handler = TypeVar("_Handler", bound=Callable[..., Any])
_HANDLERS: list[tuple[str, Any, Callable[..., Any]]] = []


def serve(reword: Callable[[str], str]) -> None:
    """Talk to an editor on standard input and output, until it says to exit or goes away."""
    logging.getLogger("pygls").setLevel(logging.ERROR)
    logging.getLogger("pygls.protocol.json_rpc").addFilter(_is_no_refusal)
    server = PepaServer(reword)
    for method, options, handler in _HANDLERS:
        server.feature(method, options)(handler)
    Document("", "Stop")  # builds the parser while the editor starts
    server.start_io(stdout=os.fdopen(os.dup(sys.stdout.fileno()), "wb"))  # a copy, since pygls closes it


def _on(method: str, options: Any = None) -> Callable[[_Handler], _Handler]:
    def register(handler: _Handler) -> _Handler:
        _HANDLERS.append((method, options, handler))
        return handler

    return register


class RequestRefused(JsonRpcException):
    """The editor shows its message."""

    CODE = types.LSPErrorCodes.RequestFailed.value


def _is_no_refusal(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], RequestRefused))


def _file(ls: PepaServer, params: Any) -> OpenFile:
    if params.text_document.uri not in ls.files:
        raise RequestRefused(f"{params.text_document.uri} is not open")
    return ls.files[params.text_document.uri]


def _cursor(ls: PepaServer, params: Any) -> tuple[Document, int]:
    document = _file(ls, params).document
    return document, protocol.offset_of(document, params.position)


def _occurrences(ls: PepaServer, params: Any) -> tuple[Document, list[Occurrence]]:
    document, offset = _cursor(ls, params)
    found = document.occurrence_at(offset)
    return document, document.occurrences(found.symbol) if found else []


def _locations(document: Document, params: Any, found: list[Occurrence]) -> list[types.Location]:
    return [types.Location(params.text_document.uri, protocol.name_range(document, each.start)) for each in found]


@_on(types.INITIALIZE)
def _initialize(ls: PepaServer, params: types.InitializeParams) -> None:
    ls.configure(params.initialization_options)


@_on(types.EXIT)
def _exit(ls: PepaServer, params: None) -> None:
    ls.stop_work()


@_on(types.SHUTDOWN)
def _shutdown(ls: PepaServer, params: None) -> None:
    ls.stop_work()


@_on(types.TEXT_DOCUMENT_DID_OPEN)
def _opened(ls: PepaServer, params: types.DidOpenTextDocumentParams) -> None:
    ls.changed(params.text_document.uri)
    ls.saved(params.text_document.uri)


@_on(types.TEXT_DOCUMENT_DID_CHANGE)
def _changed(ls: PepaServer, params: types.DidChangeTextDocumentParams) -> None:
    ls.changed(params.text_document.uri)


@_on(types.TEXT_DOCUMENT_DID_SAVE)
def _saved(ls: PepaServer, params: types.DidSaveTextDocumentParams) -> None:
    ls.saved(params.text_document.uri)


@_on(types.TEXT_DOCUMENT_DID_CLOSE)
def _closed(ls: PepaServer, params: types.DidCloseTextDocumentParams) -> None:
    ls.closed(params.text_document.uri)


@_on(types.TEXT_DOCUMENT_DEFINITION)
def _definition(ls: PepaServer, params: types.DefinitionParams) -> list[types.Location]:
    """An action has no definition, so its activities stand for one."""
    document, found = _occurrences(ls, params)
    roles = "definition", "activity", "passive activity"
    return _locations(document, params, [each for each in found if each.role in roles])


@_on(types.TEXT_DOCUMENT_REFERENCES)
def _references(ls: PepaServer, params: types.ReferenceParams) -> list[types.Location]:
    document, found = _occurrences(ls, params)
    wanted = [each for each in found if params.context.include_declaration or each.role != "definition"]
    return _locations(document, params, wanted)


@_on(types.TEXT_DOCUMENT_DOCUMENT_HIGHLIGHT)
def _highlights(ls: PepaServer, params: types.DocumentHighlightParams) -> list[types.DocumentHighlight]:
    document, found = _occurrences(ls, params)
    return [types.DocumentHighlight(protocol.name_range(document, each.start)) for each in found]


@_on(types.TEXT_DOCUMENT_PREPARE_RENAME)
def _prepare_rename(ls: PepaServer, params: types.PrepareRenameParams) -> types.Range | None:
    document, offset = _cursor(ls, params)
    try:
        return protocol.name_range(document, renaming.renameable(document, offset).start)
    except UsageError:
        return None


@_on(types.TEXT_DOCUMENT_RENAME, types.RenameOptions(prepare_provider=True))
def _rename(ls: PepaServer, params: types.RenameParams) -> types.WorkspaceEdit:
    document, offset = _cursor(ls, params)
    try:
        edits = renaming.rename(document, offset, params.new_name)
    except UsageError as error:
        raise RequestRefused(str(error)) from None
    return protocol.workspace_edit(document, params.text_document.uri, edits)


@_on(types.TEXT_DOCUMENT_COMPLETION, types.CompletionOptions(trigger_characters=["#", "<", "."]))
def _completion(ls: PepaServer, params: types.CompletionParams) -> types.CompletionList:
    document, offset = _cursor(ls, params)
    start, suggestions = complete(document, offset)
    place = None if _PLAIN_WORD.fullmatch(document.text, start, offset) else protocol.range_of(document, start, offset)
    return types.CompletionList(False, [protocol.completion_item(each, place) for each in suggestions])


@_on(types.TEXT_DOCUMENT_DOCUMENT_SYMBOL)
def _outline(ls: PepaServer, params: types.DocumentSymbolParams) -> list[types.DocumentSymbol]:
    document = _file(ls, params).document
    return [protocol.outline_entry(document, each) for each in document.clauses if each.head or each.body]


@_on(types.TEXT_DOCUMENT_CODE_ACTION, types.CodeActionOptions(code_action_kinds=[types.CodeActionKind.QuickFix]))
def _code_actions(ls: PepaServer, params: types.CodeActionParams) -> list[types.CodeAction]:
    """The fixes for the diagnostics on the lines in question."""
    file = _file(ls, params)
    actions = []
    for found in file.diagnostics:
        shown = ls.shown(file, found)
        if shown.range.start.line <= params.range.end.line and params.range.start.line <= shown.range.end.line:
            for rank, (title, edits) in enumerate(quick_fixes(file.document, found)):
                edit = protocol.workspace_edit(file.document, file.uri, edits)
                kind = types.CodeActionKind.QuickFix
                actions.append(types.CodeAction(title, kind, [shown], is_preferred=rank == 0, edit=edit))
    return actions


@_on(types.TEXT_DOCUMENT_HOVER)
async def _hover(ls: PepaServer, params: types.HoverParams) -> types.Hover | None:
    file = _file(ls, params)
    document, offset = _cursor(ls, params)
    found, clause = document.occurrence_at(offset), document.clause_at(offset)
    if found:
        survey = file.results["expand"].survey if "expand" in file.results else None
        text, place = hover.describe(document, found.symbol, survey), protocol.name_range(document, found.start)
    else:
        text, place = hover.describe_keyword(document, offset), None
    is_about_structure = found is None or found.symbol.kind == "process"
    if clause and clause.kind == "system" and document.tree and is_about_structure:
        text = "\n\n---\n\n".join(filter(None, [text, await _plan(ls, file)]))
    return types.Hover(types.MarkupContent(types.MarkupKind.Markdown, text), place) if text else None


async def _plan(ls: PepaServer, file: OpenFile) -> str:
    await asyncio.wait([ls.planning(file)], timeout=_SECONDS_FOR_PLAN)
    if "plan" not in file.results:
        return "The plan is still being worked out."
    plan = file.results["plan"]
    paragraphs = [f"There is no plan: {plan.text}" if plan.failed else plan.text]
    if "check" in file.results:
        paragraphs.append(f"Checked: {file.results['check'].text}.")
    return ls.reword("\n\n".join(paragraphs))
