"""What numba is taught gives what the interpreter gives."""

from typing import NamedTuple

import numpy as np
import pytest

from pepaqn.runtime.jit import inner_kernel, kernel_with, run
from pepaqn.runtime.lanes import WIDTH, aligned_zeros, filled, load, store, where_greater
from pepaqn.runtime.references import by_reference


class Inner(NamedTuple):
    is_added: bool
    values: np.ndarray


class Outer(NamedTuple):
    factor: int
    inner: Inner
    out: np.ndarray


@inner_kernel
def scaled(inner, factor, first):
    return factor * load(inner.values, first) + (1 if inner.is_added else 0)


@kernel_with(_nrt=False)
def mixed(outer):
    outer = by_reference(outer)
    left, right = scaled(outer.inner, outer.factor, 1), 2.0 / load(outer.inner.values, 3) - filled(0.5)
    store(outer.out, 2, where_greater(left, right, left - right, 7))


@pytest.mark.parametrize("mode", ["never", "always"])
def test_lanes_and_references(mode, monkeypatch):
    monkeypatch.setenv("PEPAQN_JIT", mode)
    monkeypatch.setattr("pepaqn.runtime.jit._cache_folder", lambda _: None)  # its key does not cover this file
    values, out = np.array([9, 1, -2, 3, np.nan, 0.1, 0.2, -5, 4, 0.01, 8]), np.zeros(12)
    run(mixed, Outer(3, Inner(True, values), out), steps=1)
    left, right = 3 * values[1:9] + 1, 2 / values[3:11] - 0.5
    np.testing.assert_allclose(out, [0, 0, *np.where(left > right, left - right, 7), 0, 0], rtol=1e-15)


@pytest.mark.parametrize("size", [0, 1, 8, 1001])
def test_aligned_arrays(size):
    array = aligned_zeros(size)
    assert len(array) == size and not array.any() and (size == 0 or array.ctypes.data % (8 * WIDTH) == 0)
