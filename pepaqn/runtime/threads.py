"""Threads for work that releases the interpreter's lock, as compiled kernels do."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from pepaqn.runtime.machine import cores

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Like `map`, on a thread for each core. Each call should be short, because an interrupt waits for it.

    BLAS keeps to one thread meanwhile. Its own threads would spin while they waited for the same cores.
    """
    threads = min(cores(), len(items))
    if threads <= 1:
        yield from map(work, items)
        return
    from concurrent.futures import ThreadPoolExecutor

    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"), ThreadPoolExecutor(threads) as pool:
        yield from pool.map(work, items)
