"""A discrete distribution of vectors, as rows with probabilities."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.errors import LimitError
from pepaqn.runtime import progress

_MOST_NUMBERS = 80_000_000
_MOST_BRANCHES = 400_000_000
_NUMBERS_PER_PIECE = 2_000_000


class Outcomes(NamedTuple):
    """`values[i]` has `probability[i]`."""

    values: Floats
    probability: Floats

    def variance(self) -> float:
        """That of the first column."""
        deviations = self.values[:, 0] - self.values[self.probability.argmax(), 0]
        return float(self.probability @ (deviations - self.probability @ deviations) ** 2)

    def merged(self) -> "Outcomes":
        """Each row once, in order, without those whose probability is zero in floating point."""
        rows = np.flatnonzero(self.probability)
        if not len(rows):
            return Outcomes(self.values[rows], self.probability[rows])
        codes: Ints = np.zeros(len(rows), dtype=np.int64)
        size = 1
        for column in self.values.T:
            own, own_size = _coded(column[rows])
            if size * own_size > 1 << 62:
                codes, size = _ranked(codes)
            codes, size = codes * own_size + own, size * own_size
        if size > 4 * len(rows):
            codes, size = _ranked(codes)
        total, example = np.bincount(codes, self.probability[rows], size), np.zeros(size, dtype=np.int64)
        example[codes] = rows
        return Outcomes(self.values[example[total > 0]], total[total > 0].astype(float))

    def branched(self, limits: Ints) -> Iterator[tuple["Outcomes", Ints]]:
        """Each row once for every vector from 0 up to its row of `limits`, in pieces, with those vectors."""
        ends = np.cumsum(np.prod(limits + 1.0, axis=1))
        if ends[-1] > _MOST_BRANCHES:
            raise LimitError(f"the exact distribution of these counts has {ends[-1]:.2g} terms, too many to add up")
        marks = np.arange(0, ends[-1], _NUMBERS_PER_PIECE // self.values.shape[1] + 1)
        cuts = np.unique(np.append(np.searchsorted(ends, marks, side="right"), len(ends)))
        for first, end in pairwise(cuts):
            progress.report("joint distribution", float(first), len(ends))
            rows, chosen = np.arange(first, end), list[Ints]()
            for limit in limits.T:
                sizes = limit[rows] + 1
                rows, chosen = np.repeat(rows, sizes), [np.repeat(earlier, sizes) for earlier in chosen]
                chosen.append(np.arange(len(rows)) - np.repeat(np.cumsum(sizes) - sizes, sizes))
            yield Outcomes(self.values[rows], self.probability[rows]), np.array(chosen).T


def gathered(pieces: Iterable[Outcomes]) -> Outcomes:
    """The pieces as one distribution, merged as they come."""
    kept: list[Outcomes] = []
    for piece in pieces:
        kept.append(piece.merged())
        if sum(part.values.size for part in kept) > _MOST_NUMBERS:
            kept = [_joined(kept)]
            if kept[0].values.size > _MOST_NUMBERS // 2:
                raise LimitError("the exact distribution of these counts has too many combinations of values")
    return _joined(kept) if len(kept) > 1 else kept[0]


def _joined(parts: list[Outcomes]) -> Outcomes:
    return Outcomes(*map(np.concatenate, zip(*parts, strict=True))).merged()


def _coded(column: Floats) -> tuple[Ints, int]:
    """Whole numbers that are equal, and in order, where the values are; and a bound on them."""
    low, high = column.min(), column.max()
    if high - low < 1 << 30 and max(-low, high) < 1 << 52 and (column == (whole := column.astype(np.int64))).all():
        return whole - int(low), int(high - low) + 1
    return _ranked(column)


def _ranked(column: Floats | Ints) -> tuple[Ints, int]:
    distinct, ranks = np.unique(column, return_inverse=True)
    return ranks, len(distinct)
