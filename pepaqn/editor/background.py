"""Runs jobs in another process, where they hold up no answer and can be stopped at any point."""

import asyncio
import os
import pickle
import sys
from asyncio.subprocess import PIPE, Process
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pepaqn.diagnostics import Diagnostic
from pepaqn.editor.survey import ModelSurvey
from pepaqn.runtime.pipes import HEADER_BYTES, header

_SECONDS_OF_GRACE = 1.0  # for a cancelled job to finish, since a new process costs about as much


@dataclass(frozen=True)
class JobResult:
    """`text` is a job's summary, or the reason why it `failed`."""

    diagnostics: tuple[Diagnostic, ...] = ()
    text: str = ""
    survey: ModelSurvey | None = None
    failed: bool = False


class JobRunner:
    """One process, which starts when it is first needed and takes the jobs of `editor.jobs` in turn."""

    def __init__(self) -> None:
        self._process: Process | None = None
        self._turn = asyncio.Lock()
        self._keepers: set[asyncio.Task[None]] = set()

    async def run(self, *job: Any) -> JobResult:
        """Cancelling this call ends the process, unless the job is about to finish."""
        async with self._turn:
            exchange = asyncio.ensure_future(self._exchange(job))
            try:
                return await asyncio.shield(exchange)
            except asyncio.CancelledError:
                try:
                    await asyncio.wait([exchange], timeout=_SECONDS_OF_GRACE)
                finally:
                    if exchange.cancel():
                        self._stop()
                raise

    def _stop(self) -> None:
        if self._process:
            with suppress(ProcessLookupError):
                self._process.kill()
        self._process = None

    async def _exchange(self, job: tuple[Any, ...]) -> JobResult:
        try:
            if self._process is None or self._process.returncode is not None:
                self._process = await _start()
                keeper = asyncio.ensure_future(_keep(self._process))
                self._keepers.add(keeper)
                keeper.add_done_callback(self._keepers.discard)
            assert self._process.stdin and self._process.stdout
            request = pickle.dumps(job)
            self._process.stdin.write(header(request) + request)
            size = int.from_bytes(await self._process.stdout.readexactly(HEADER_BYTES))
            result: JobResult = pickle.loads(await self._process.stdout.readexactly(size))
        except (OSError, asyncio.IncompleteReadError):
            self._stop()
            return JobResult(text="the process that works on the model ended; see the server's log", failed=True)
        return result


async def _keep(process: Process) -> None:
    """End the process with the event loop, which cancels this task as it closes."""
    try:
        await process.wait()
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


async def _start() -> Process:
    """The process imports from where this one does. `-P` keeps out the folder that the editor has open."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = sys.executable, "-P", "-m", "pepaqn.editor.jobs"
    return await asyncio.create_subprocess_exec(*command, stdin=PIPE, stdout=PIPE, env=environment)
