import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from pepaqn.runtime import threads


def blas_threads(_=None):
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_results_keep_their_order_and_errors_arrive(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 3)
    assert list(threads.in_threads(np.square, range(9))) == [k * k for k in range(9)]
    with pytest.raises(ZeroDivisionError):
        list(threads.in_threads(lambda k: 1 / k, [1, 0, 2]))


def test_blas_keeps_to_one_thread_and_gets_its_others_back(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 2)
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        assert all(seen <= {1} for seen in list(threads.in_threads(blas_threads, [0, 1])))
        assert blas_threads() == before
