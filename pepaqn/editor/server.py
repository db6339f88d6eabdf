"""Keeps each open file's diagnostics current, in three passes of growing cost.

Syntax and names are checked in this process at each change. The model is expanded in the background once typing
pauses. Its states are searched, in a second process, when it is opened or saved. A change cancels all work on the
text before it, so nothing that is shown is out of date.
"""

import asyncio
import uuid
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Any

from lsprotocol import types
from pygls.exceptions import JsonRpcException
from pygls.lsp.server import LanguageServer

from pepaqn.diagnostics import Diagnostic
from pepaqn.editor import protocol
from pepaqn.editor.background import JobResult, JobRunner
from pepaqn.editor.document import Document
from pepaqn.language.incremental import StatementCache
from pepaqn.version import VERSION

_SECONDS_TO_GATHER = 0.02  # changes that come together are parsed once
_SECONDS_OF_PAUSE = 0.2
_MAX_STATES = 1_000_000


@dataclass
class OpenFile:
    """One version of a file. `tasks` is the work on it, and `results` what is finished, by the name of the job."""

    uri: str
    version: int | None
    typed: str
    encoding: str
    cache: StatementCache
    tasks: dict[str, "asyncio.Task[Any]"] = field(default_factory=dict)
    results: dict[str, JobResult] = field(default_factory=dict)
    _document: Document | None = None

    @property
    def document(self) -> Document:
        if self._document is None:
            self._document = Document(self.uri.rpartition("/")[2], self.typed, self.encoding, self.cache)
        return self._document

    @property
    def diagnostics(self) -> list[Diagnostic]:
        found = list(self.document.diagnostics)
        for job in ("expand", "check"):
            found += self.results[job].diagnostics if job in self.results else ()
        return list({(each.code, each.message, each.span and each.span.start): each for each in found}.values())

    def start(self, name: str, work: Callable[["OpenFile"], Coroutine[Any, Any, None]]) -> "asyncio.Task[None]":
        """Begin some work, unless it is under way or done."""
        if name not in self.tasks or self.tasks[name].cancelled():
            self.tasks[name] = asyncio.ensure_future(work(self))
        return self.tasks[name]

    def cancel(self) -> None:
        for task in self.tasks.values():
            task.cancel()


class PepaServer(LanguageServer):
    """`reword` words the options that messages name. The requests that it answers are in `editor.requests`."""

    def __init__(self, reword: Callable[[str], str]) -> None:
        # pygls would apply a partial change at the wrong line after a form feed or a U+2028.
        super().__init__("pepaqn", VERSION, text_document_sync_kind=types.TextDocumentSyncKind.Full)
        self.reword = reword
        self.files: dict[str, OpenFile] = {}
        self.max_states = _MAX_STATES
        self._expander, self._searcher = JobRunner(), JobRunner()
        self._is_leaving = False

    def configure(self, options: Any) -> None:
        """Take the client's `initializationOptions`."""
        most = options.get("maxStates", _MAX_STATES) if isinstance(options, dict) else _MAX_STATES
        if type(most) is int and most >= 0:
            self.max_states = most
        else:
            message = f"maxStates must be a whole number of at least 0, not {most!r}; using {_MAX_STATES:,}"
            self.window_show_message(types.ShowMessageParams(types.MessageType.Warning, message))

    def changed(self, uri: str) -> None:
        earlier, text = self.files.get(uri), self.workspace.get_text_document(uri)
        if earlier:
            earlier.cancel()
        encoding = types.PositionEncodingKind(self.workspace.position_encoding or "utf-16").value
        cache = earlier.cache if earlier else StatementCache()
        self.files[uri] = OpenFile(uri, text.version, text.source, encoding, cache)
        self.files[uri].start("expand", self._expand)

    def saved(self, uri: str) -> None:
        if uri in self.files and self.max_states:
            self.files[uri].start("check", self._check)

    def closed(self, uri: str) -> None:
        if file := self.files.pop(uri, None):
            file.cancel()
        self.text_document_publish_diagnostics(types.PublishDiagnosticsParams(uri, []))

    def stop_work(self) -> None:
        """After this, nothing more is sent: the stream may be closed."""
        self._is_leaving = True
        for file in self.files.values():
            file.cancel()

    def planning(self, file: OpenFile) -> "asyncio.Task[None]":
        """The task that puts the plan in the file's results."""
        return file.start("plan", self._plan)

    def shown(self, file: OpenFile, found: Diagnostic) -> types.Diagnostic:
        shown = protocol.diagnostic(file.document, file.uri, found)
        shown.message = self.reword(shown.message)
        return shown

    def _publish(self, file: OpenFile) -> None:
        shown = [self.shown(file, found) for found in file.diagnostics]
        self.text_document_publish_diagnostics(types.PublishDiagnosticsParams(file.uri, shown, file.version))

    async def _run(self, runner: JobRunner, job: str, file: OpenFile, *arguments: Any) -> JobResult:
        source = file.document.source
        result = file.results[job] = await runner.run(job, source.name, source.text, *arguments)
        if result.failed and not result.diagnostics:
            message = f"{source.name} was not checked: {result.text}"
            self.window_show_message(types.ShowMessageParams(types.MessageType.Warning, message))
        return result

    async def _expand(self, file: OpenFile) -> None:
        await asyncio.sleep(_SECONDS_TO_GATHER)
        self._publish(file)
        if file.document.tree:
            await asyncio.sleep(_SECONDS_OF_PAUSE)
            await self._run(self._expander, "expand", file)
            self._publish(file)

    async def _plan(self, file: OpenFile) -> None:
        await self._run(self._searcher, "plan", file)

    async def _check(self, file: OpenFile) -> None:
        await asyncio.shield(file.tasks["expand"])
        if "expand" not in file.results or file.results["expand"].failed:
            return
        async with self._progress(file):
            await self.planning(file)
            await self._run(self._searcher, "check", file, self.max_states)
            self._publish(file)

    @asynccontextmanager
    async def _progress(self, file: OpenFile) -> AsyncIterator[None]:
        """Show that the current task is under way, and let the user cancel it."""
        window, task = self.client_capabilities.window, asyncio.current_task()
        progress, token = self.work_done_progress, str(uuid.uuid4())
        is_shown = bool(window and window.work_done_progress)
        try:
            if is_shown:
                await asyncio.shield(progress.create_async(token))
        except JsonRpcException:
            is_shown = False
        if not is_shown or task is None:
            yield
            return
        progress.begin(token, types.WorkDoneProgressBegin(f"Checking {file.document.source.name}", cancellable=True))
        progress.tokens[token].add_done_callback(lambda _: task.cancel())
        try:
            yield
        finally:
            del progress.tokens[token]
            outcome = file.results["check"].text if "check" in file.results else "cancelled"
            if not self._is_leaving:
                progress.end(token, types.WorkDoneProgressEnd(message=outcome))
