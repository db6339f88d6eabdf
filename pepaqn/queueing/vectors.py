"""Vectors of whole numbers with a given sum, or with any sum up to a given one."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pepaqn.arrays import Ints

Vector = tuple[int, ...]


def compositions(total: int, parts: int) -> Ints:
    """All vectors of `parts` non-negative whole numbers that add up to `total`, one in each row."""
    if parts == 0:
        return np.zeros((int(total == 0), 0), dtype=np.int64)
    vectors = np.zeros((1, 0), dtype=np.int64)
    left = np.array([total])
    for _ in range(parts - 1):
        rows = np.repeat(np.arange(len(left)), left + 1)
        taken = np.arange(len(rows)) - (np.cumsum(left + 1) - left - 1)[rows]
        vectors, left = np.column_stack([vectors[rows], taken]), left[rows] - taken
    return np.column_stack([vectors, left])


@dataclass(frozen=True)
class VectorLevels:
    """The vectors whose sums are at most a level, in order of their sums.

    Those from `top` on have that sum, and those from `below_top` to `top` one less. `with_one_more[i, j]` is the place
    of vector i with entry j raised, for i below `top`.
    """

    vectors: Ints
    place: dict[Vector, int]
    below_top: int
    top: int
    with_one_more: Ints


@lru_cache(64)
def levels(parts: int, level: int) -> VectorLevels:
    shells = [compositions(total, parts) for total in range(level + 1)]
    vectors = np.vstack(shells)
    place = {tuple(vector): index for index, vector in enumerate(vectors.tolist())}
    top = len(vectors) - len(shells[-1])
    raised = vectors[:top, None] + np.eye(parts, dtype=np.int64)
    successors = np.array([[place[tuple(each)] for each in row] for row in raised.tolist()], dtype=np.int64)
    return VectorLevels(vectors, place, top - len(shells[-2]), top, successors)
