"""An editor for the tests: pygls's client, with the real server on its standard streams."""

import asyncio
import sys
import time
from pathlib import Path

from lsprotocol import types
from pygls.lsp.client import LanguageClient

ROOT = Path(__file__).parents[2]
URI = "file:///models/shop.pepa"
FILE = types.TextDocumentIdentifier(URI)
PATIENCE = 25


class Editor(LanguageClient):
    def __init__(self, encoding="utf-16", **options):
        super().__init__("test", "1")
        self.loop, self.text, self.edits = asyncio.new_event_loop(), "", 0
        self.published, self.progress, self.messages = [], [], []
        self.feature(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)(lambda params: self.published.append(params))
        self.feature(types.PROGRESS)(lambda params: self.progress.append(params))
        self.feature(types.WINDOW_SHOW_MESSAGE)(lambda params: self.messages.append(params.message))
        self.feature(types.WINDOW_WORK_DONE_PROGRESS_CREATE)(lambda params: None)
        capabilities = types.ClientCapabilities(
            general=types.GeneralClientCapabilities(position_encodings=[encoding]),
            window=types.WindowClientCapabilities(work_done_progress=True),
        )
        self.run(self.start_io(sys.executable, "-m", "pepaqn", "lsp", cwd=ROOT))
        self.process = self._server
        self.started = self.run(
            self.initialize_async(types.InitializeParams(capabilities, initialization_options=options))
        )
        self.initialized(types.InitializedParams())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.run(self.shutdown_async(None))
        self.run(self._leave())
        self.loop.close()

    async def _leave(self):
        self.exit(None)
        self.log = (await self.process.stderr.read()).decode()
        await self.process.wait()
        await self.stop()

    def run(self, work):
        return self.loop.run_until_complete(asyncio.wait_for(work, PATIENCE))

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not (found := condition()):
            assert time.monotonic() < deadline
            self.run(asyncio.sleep(0.01))
        return found

    def tell(self, method, params):
        async def send():
            self.protocol.notify(method, params)

        self.run(send())

    def ask(self, method, params):
        async def send():
            return await self.protocol.send_request_async(method, params)

        return self.run(send())

    def open(self, text):
        self.text, self.edits = text, self.edits + 1
        self.progress.clear()
        item = types.TextDocumentItem(URI, "pepa", self.edits, text)
        self.tell(types.TEXT_DOCUMENT_DID_OPEN, types.DidOpenTextDocumentParams(item))

    def type(self, text):
        self.text, self.edits = text, self.edits + 1
        version = types.VersionedTextDocumentIdentifier(self.edits, URI)
        change = types.TextDocumentContentChangeWholeDocument(text)
        self.tell(types.TEXT_DOCUMENT_DID_CHANGE, types.DidChangeTextDocumentParams(version, [change]))

    def save(self):
        self.progress.clear()
        self.tell(types.TEXT_DOCUMENT_DID_SAVE, types.DidSaveTextDocumentParams(FILE))

    def diagnostics(self, stage=1):
        """Those of the present text, after the first, second or third pass."""
        found = self.until(lambda: [each for each in self.published if each.version == self.edits][stage - 1 :])
        return found[0].diagnostics

    def progressed(self, kind):
        return self.until(lambda: [each for each in self.progress if each.value["kind"] == kind])[-1]

    def at(self, text):
        """The position of the last place where some text starts, in a file that is ASCII."""
        lines = self.text[: self.text.rindex(text)].split("\n")
        return types.Position(len(lines) - 1, len(lines[-1]))

    def hover(self, text):
        found = self.ask(types.TEXT_DOCUMENT_HOVER, types.HoverParams(FILE, self.at(text)))
        return found and found.contents.value

    def applied(self, edit):
        lines = self.text.splitlines(keepends=True)
        text = self.text
        for change in reversed(edit.changes[URI]):
            start, end = (
                len("".join(lines[: at.line])) + at.character for at in (change.range.start, change.range.end)
            )
            text = text[:start] + change.new_text + text[end:]
        return text
