"""A worker process, and its parent's handle on it.

It is a new interpreter, so it is safe beside threads and never runs the user's script again. It has no terminal,
so Ctrl-C does not reach it, and it ends as soon as the pipe from its parent closes, however the parent went.
"""

import os
import pickle
import subprocess
import sys
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from pepaqn.runtime.pipes import answer_forever, receive, send

_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from pepaqn.runtime.executors.worker import serve; serve()"
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")

TaskOutcome = tuple[Any, Exception | None]


class WorkerDied(Exception):
    """The argument says how."""


def outcome_of(task: Callable[[], Any]) -> TaskOutcome:
    """What the task returns, or else what it raises."""
    try:
        return task(), None
    except Exception as error:
        traceback.clear_frames(error.__traceback__)  # they may hold a large chain
        return None, error


def settle(future: Future[Any], outcome: TaskOutcome) -> None:
    """Give a future its result, or its error."""
    value, error = outcome
    if error is None:
        future.set_result(value)
    else:
        future.set_exception(error)


def resident_bytes(process: int) -> int:
    """0 if the process has ended."""
    import psutil

    try:
        return int(psutil.Process(process).memory_info().rss)
    except psutil.Error:
        return 0


class Worker:
    def __init__(self) -> None:
        self.evicted = False
        self._process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=_ONE_THREAD | dict(os.environ),
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def run(self, task: Callable[[], Any]) -> TaskOutcome | None:
        """None if the task or its outcome cannot pass between processes."""
        assert self._process.stdin is not None and self._process.stdout is not None
        if (message := _pickled(task)) is None:
            return None
        try:
            send(self._process.stdin, message)
            reply = receive(self._process.stdout)
        except (OSError, EOFError):
            status = self._process.wait()
            raise WorkerDied(f"signal {-status}" if status < 0 else f"exit status {status}") from None
        outcome: TaskOutcome | None = outcome_of(lambda: pickle.loads(reply))[0]
        return outcome

    def resident_bytes(self) -> int:
        return resident_bytes(self._process.pid)

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        self.kill()
        with suppress(OSError), self._process:
            pass


def load(module: str) -> None:
    """A worker's first task, so that it takes no real one until it can start on it."""
    import_module(module)


def serve() -> None:
    with suppress(OSError):  # if memory runs out, the system should pick a worker and spare its parent
        Path("/proc/self/oom_score_adj").write_text("1000")
    try:
        answer_forever(_answer)
    finally:
        os._exit(1)


def _answer(request: bytes) -> bytes:
    task, _ = outcome_of(lambda: pickle.loads(request))
    return _pickled(task and outcome_of(task)) or pickle.dumps(None)


def _pickled(value: Any) -> bytes | None:
    data: bytes | None = outcome_of(lambda: pickle.dumps(value, pickle.HIGHEST_PROTOCOL))[0]
    return data
