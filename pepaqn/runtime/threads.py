"""Threads for work that releases the interpreter's lock, as compiled kernels do."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager, nullcontext
from typing import TypeVar

from pepaqn.runtime.machine import cores

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Like `map`, on a thread for each core. Each call should be short, because an interrupt waits for it."""
    threads = min(cores(), len(items))
    if threads <= 1:
        yield from map(work, items)
        return
    with thread_pool(threads) as pool:
        yield from pool.map(work, items)


@contextmanager
def thread_pool(threads: int) -> Iterator[Executor]:
    """With several threads, BLAS keeps to one meanwhile. Its own would spin while they waited for the same cores."""
    from concurrent.futures import ThreadPoolExecutor

    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas") if threads > 1 else nullcontext(), ThreadPoolExecutor(threads) as pool:
        yield pool
