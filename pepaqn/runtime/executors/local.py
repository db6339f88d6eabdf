"""A pool of local processes that starts only if it pays, shrinks if memory runs short, and outlives a worker.

Neither the standard library's pool nor loky's does these. In both, one death fails every task, and a worker outlives
a parent that is killed. The first also runs the user's script again in each worker, and the second prints warnings
of leaked semaphores when Ctrl-C has to end the parent inside compiled code.
"""

import os
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future
from contextlib import suppress
from functools import partial
from typing import Any

from pepaqn.errors import SolveError
from pepaqn.runtime import machine
from pepaqn.runtime.executors.worker import TaskOutcome, Worker, WorkerDied, load, outcome_of, resident_bytes, settle
from pepaqn.wording import option

_TICK = 0.05
_SECONDS_TO_START = 1.0  # a worker's imports and kernels
_SHARE_OF_MEMORY = 0.8
_BYTES_PER_WORKER = 300 << 20
_ATTEMPTS = 2


class _Submission(Future[Any]):
    def __init__(self, call: Callable[[], Any], waiting_for: Callable[["_Submission"], None]) -> None:
        super().__init__()
        self.call, self.deaths, self._waiting_for = call, 0, waiting_for

    def result(self, timeout: float | None = None) -> Any:
        if timeout is None:
            self._waiting_for(self)
        return super().result(timeout)

    def finish(self, outcome: TaskOutcome) -> None:
        del self.call
        settle(self, outcome)


class LocalPool(Executor):
    """With `on_demand`, a thread that waits for a result runs tasks itself, and processes join in if work lasts."""

    def __init__(self, workers: int, on_demand: bool = False) -> None:
        self._memory = _SHARE_OF_MEMORY * machine.memory_bytes()
        self._allowed, self._on_demand = min(workers, int(self._memory // _BYTES_PER_WORKER)), on_demand
        self._changed = threading.Condition()
        self._queue: deque[_Submission] = deque()
        self._workers: set[Worker] = set()
        self._busy = 0
        self._supervised = self._closed = False
        self._can_start = True
        self._helping_since: float | None = None
        self._latest_duration = 0.0
        self._module = __name__  # where the latest task is defined

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future[Any]:
        task = _Submission(partial(function, *arguments, **named), self._help)
        with self._changed:
            if self._closed:
                raise RuntimeError("cannot submit to an executor that has been shut down")
            self._queue.append(task)
            self._module = getattr(getattr(function, "func", function), "__module__", __name__)
            self._changed.notify_all()
            if not self._supervised:
                self._supervised = True
                threading.Thread(target=self._supervise, daemon=True).start()
        return task

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._changed:
            while wait and not cancel_futures and (self._queue or self._busy):
                self._changed.wait(_TICK)
            self._closed = True
            while task := self._take():
                task.finish((None, CancelledError()))
            for worker in self._workers:
                worker.kill()
            self._changed.notify_all()

    def _take(self) -> _Submission | None:
        while self._queue:
            task = self._queue.popleft()
            if task.running() or task.set_running_or_notify_cancel():
                return task
        return None

    def _help(self, wanted: _Submission) -> None:
        while not wanted.done():
            with self._changed:
                # What has killed a worker is risked in this process only if there can be no other.
                safe = self._on_demand and not (self._queue and self._queue[0].deaths)
                task = self._take() if safe or not (self._can_start or self._workers) else None
                if task is None:
                    self._changed.wait_for(wanted.done, _TICK)
                    continue
            self._helping_since = started = time.monotonic()
            try:
                task.finish(outcome_of(task.call))
            except BaseException as interruption:
                if not task.done():
                    task.set_exception(interruption)
                raise
            finally:
                self._helping_since, self._latest_duration = None, time.monotonic() - started

    def _supervise(self) -> None:
        backlog = 0.0  # for how long tasks have had to wait
        while not self._closed:
            with self._changed:
                self._changed.wait_for(lambda: self._queue or self._workers or self._closed)
                since = self._helping_since
                if self._queue and self._can_start and not self._closed and self._pays(backlog):
                    allowed = max(self._allowed, 0 if since else 1)
                    for _ in range(min(allowed, self._busy + len(self._queue)) - len(self._workers)):
                        self._start_worker()
                if self._queue:
                    backlog += _TICK
                self._guard_memory()
            time.sleep(_TICK)

    def _pays(self, backlog: float) -> bool:
        if not self._on_demand or backlog > 3 * _SECONDS_TO_START:
            return True
        now = time.monotonic()
        duration = max(self._latest_duration, now - (self._helping_since or now))
        return backlog > _SECONDS_TO_START and duration * len(self._queue) > 2 * _SECONDS_TO_START

    def _guard_memory(self) -> None:
        """While several tasks together take too much, give up the largest worker. Its task runs again later."""
        sizes = {worker: worker.resident_bytes() for worker in self._workers}
        several = len(sizes) + bool(self._helping_since) > 1 and not any(worker.evicted for worker in sizes)
        if several and sum(sizes.values()) + resident_bytes(os.getpid()) > self._memory:
            largest = max(sizes, key=sizes.__getitem__)
            largest.evicted, self._allowed = True, len(sizes) - 1
            largest.kill()

    def _start_worker(self) -> None:
        try:
            worker = Worker()
        except OSError:
            self._can_start = False
            return
        self._workers.add(worker)
        threading.Thread(target=self._feed, args=(worker,), daemon=True).start()

    def _feed(self, worker: Worker) -> None:
        ready = False
        with suppress(WorkerDied):
            worker.run(partial(load, self._module))
            ready = True
            while task := self._next():
                self._run(worker, task)
        worker.close()
        with self._changed:
            self._workers.remove(worker)
            if not ready and not worker.evicted:
                self._can_start = False

    def _next(self) -> _Submission | None:
        with self._changed:
            while not (task := self._take()) and not self._closed:
                self._changed.wait()
            if task is not None:
                self._busy += 1
            return task

    def _run(self, worker: Worker, task: _Submission) -> None:
        try:
            task.finish(worker.run(task.call) or outcome_of(task.call))
        except WorkerDied as death:
            with self._changed:
                if not worker.evicted:
                    task.deaths += 1
                if self._closed:
                    task.finish((None, CancelledError()))
                elif task.deaths < _ATTEMPTS:
                    self._queue.append(task)
                else:
                    advice = f"if memory ran out, try fewer {option('workers')} or a lower {option('max_states')}"
                    task.finish((None, SolveError(f"a worker process died twice on this work ({death}); {advice}")))
            raise
        finally:
            with self._changed:
                self._busy -= 1
                self._changed.notify_all()
