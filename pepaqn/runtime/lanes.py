"""Eight floats that a kernel handles as one value, with `+`, `-`, `*`, `/` and the functions here.

Interpreted, they are a NumPy array. Compiled, they are a vector register, or several narrower ones: see
`lanes_lowering.py`. numba vectorises only whole loops, and so cannot keep eight sums in a register by itself.
"""

import numpy as np

from pepaqn.arrays import Floats

WIDTH = 8

Lanes = Floats


def aligned_zeros(size: int) -> Floats:
    """An array in which lanes that start at a multiple of WIDTH lie in one cache line."""
    room = np.zeros(size + WIDTH)
    return room[-room.ctypes.data // room.itemsize % WIDTH :][:size]


def filled(value: float) -> Lanes:
    return np.full(WIDTH, value, np.float64)


def load(array: Floats, first: int | np.integer) -> Lanes:
    """The array must be contiguous, and hold all the lanes."""
    return array[first : first + WIDTH].reshape(WIDTH).copy()


def store(array: Floats, first: int | np.integer, lanes: Lanes) -> None:
    array[first : first + WIDTH] = lanes


def where_greater(left: Lanes | float, right: Lanes | float, then: Lanes | float, otherwise: Lanes | float) -> Lanes:
    """`then` in the lanes where `left > right`, and `otherwise` in the rest."""
    return np.where(left > right, then, otherwise)
