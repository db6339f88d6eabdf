"""Where independent pieces of work run."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from numbers import Integral

from pepaqn.errors import UsageError
from pepaqn.runtime import machine
from pepaqn.wording import option

__all__ = ["open_executor"]


@contextmanager
def open_executor(workers: int | None = None, scheduler: str | None = None) -> Iterator[Executor | None]:
    """An executor for the `executor=` of any analysis, or None, which means in this process.

    By default work starts in this process, and other cores join in once it has lasted long enough to repay
    starting them. Leaving the block abandons whatever has not finished.

    Args:
        workers: A fixed number of local processes.
        scheduler: The address of a Dask cluster.

    Raises:
        UsageError: Both are given, one is malformed, or the cluster cannot be reached.
    """
    executor = _chosen(workers, scheduler)
    try:
        yield executor
    finally:
        if executor is not None:
            executor.shutdown(wait=False, cancel_futures=True)


def _chosen(workers: int | None, scheduler: str | None) -> Executor | None:
    if workers is not None and (not isinstance(workers, Integral) or workers < 1):
        raise UsageError(f"{option('workers')} must be a whole number of at least 1, not {workers!r}")
    if scheduler is not None:
        if workers is not None:
            raise UsageError(
                f"choose one of {option('workers')} and {option('scheduler')}: a cluster has its own workers"
            )
        from pepaqn.runtime.executors.cluster import DaskCluster

        return DaskCluster(scheduler)
    if (workers or machine.cores()) == 1:
        return None
    from pepaqn.runtime.executors.local import LocalPool

    return LocalPool(workers) if workers else LocalPool(machine.cores() - 1, on_demand=True)
