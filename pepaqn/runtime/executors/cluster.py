"""A Dask cluster as an executor, whose failures are pepaqn's own errors."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent import futures
from contextlib import suppress
from functools import partial
from typing import Any

from pepaqn.errors import SolveError, UsageError
from pepaqn.runtime.executors.worker import outcome_of, settle
from pepaqn.version import VERSION
from pepaqn.wording import option

_SECONDS_TO_CONNECT = 5.0
_SECONDS_WITHOUT_WORKERS = 30.0
_SECONDS_BETWEEN_CHECKS = 1.0
_SCHEDULER = option("scheduler")
_LOGS = ("distributed.client", "distributed.batched")


def _run(version: str, task: Callable[[], Any]) -> Any:
    """The task's own error comes back as a value, so whatever Dask raises is the cluster's."""
    if version != VERSION:
        return None, UsageError(f"a worker has pepaqn {VERSION}, but this is {version}: install the same")
    return outcome_of(task)


class DaskCluster(futures.Executor):
    """Dask itself gives the tasks of a worker that dies to another."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
            from distributed.comm import get_address_host_port
        except ImportError:
            raise UsageError(f'{_SCHEDULER} needs Dask: run `pip install "pepaqn[cluster]"`') from None
        if outcome_of(partial(get_address_host_port, address))[1]:
            raise UsageError(f"{_SCHEDULER} takes an address such as tcp://127.0.0.1:8786, not {address!r}")
        try:
            self._client: Any = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            advice = "check the address, and that `dask scheduler` is running"
            raise UsageError(f"cannot reach a Dask scheduler at {address} ({error}); {advice}") from None
        for name in _LOGS:
            logging.getLogger(name).addFilter(self._has_no_traceback)
        self._address = address
        self._pending: dict[futures.Future[Any], Any] = {}
        self._closed = threading.Event()
        self._failure: str | None = None
        threading.Thread(target=self._watch, daemon=True).start()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **named: Any) -> futures.Future[Any]:
        future: futures.Future[Any] = futures.Future()
        if self._failure:
            future.set_exception(self._error(self._failure))
            return future
        task = partial(_run, VERSION, partial(function, *arguments, **named))
        try:
            remote = self._pending[future] = self._client.submit(task, pure=False)
        except Exception as error:
            future.set_exception(self._error(f"did not take the work ({error})"))
            return future
        future.add_done_callback(lambda _: self._pending.pop(future, None))  # Dask drops what nobody refers to
        remote.add_done_callback(partial(self._collect, future))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        if wait and not cancel_futures:
            futures.wait(list(self._pending))
        self._closed.set()
        for future in list(self._pending):
            future.cancel()
        with suppress(OSError):
            self._client.close(timeout=_SECONDS_TO_CONNECT)
        for name in _LOGS:
            logging.getLogger(name).removeFilter(self._has_no_traceback)

    def _has_no_traceback(self, record: logging.LogRecord) -> bool:
        """A lost connection is reported as an error of pepaqn's, so Dask's own account is not needed."""
        return not record.exc_info

    def _collect(self, future: futures.Future[Any], remote: Any) -> None:
        from distributed import KilledWorker

        if future.done():
            return
        try:
            value, error = remote.result()
        except KilledWorker:
            value, error = None, self._error("lost each worker that it gave this work; they may have too little memory")
        except BaseException as failure:  # a cancellation is no Exception
            value, error = None, self._error(f"failed ({type(failure).__name__}: {str(failure).partition(chr(10))[0]})")
        with suppress(futures.InvalidStateError):
            settle(future, (value, error))

    def _watch(self) -> None:
        """Dask would wait for ever for a worker."""
        last_seen = time.monotonic()
        while not self._closed.wait(_SECONDS_BETWEEN_CHECKS):
            if self._client.status != "running":
                self._failure = "is no longer connected"
            elif not (self._pending or self._failure) or outcome_of(self._client.nthreads)[0]:
                last_seen, self._failure = time.monotonic(), None
            elif time.monotonic() - last_seen > _SECONDS_WITHOUT_WORKERS:
                self._failure = f"has had no workers for {_SECONDS_WITHOUT_WORKERS:g} s; start some with `dask worker`"
            if self._failure:
                for future in list(self._pending):
                    with suppress(futures.InvalidStateError):
                        future.set_exception(self._error(self._failure))

    def _error(self, what: str) -> SolveError:
        return SolveError(f"the Dask cluster at {self._address} {what}")
