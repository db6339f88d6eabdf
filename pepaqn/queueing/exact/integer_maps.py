"""Linear maps on one vector of long whole numbers, from which the methods of moments build the step for a job.

A map takes many small pieces in a few array operations, so a piece has no fixed cost. Every division is exact.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from pepaqn.arrays import Ints
from pepaqn.queueing.exact.arithmetic import Objects

_PRIME = 2**61 - 1


@dataclass(frozen=True)
class Sums:
    """x[targets[i]] = Σ_j weights[i, j] x[sources[i, j]] / denominators[i], where i may be several indices."""

    targets: Ints
    sources: Ints
    weights: Objects
    denominators: Objects | None = None

    @staticmethod
    def of(targets: Ints, *terms: tuple[Any, Ints]) -> "Sums":
        """From pairs of weights and sources, which broadcast to the targets' shape and perhaps one axis more."""
        sources, weights = [], []
        for weight, source in terms:
            several = source.ndim > targets.ndim
            shape = (*targets.shape, source.shape[-1] if several else 1)
            sources.append(np.empty(shape, dtype=np.int64))
            weights.append(np.empty(shape, dtype=object))
            place = ... if several else (..., 0)
            sources[-1][place], weights[-1][place] = source, weight
        return Sums(targets, np.concatenate(sources, axis=-1), np.concatenate(weights, axis=-1))


class SparseMap:
    """Sums that do not depend on each other's results. All have denominators, or none has."""

    def __init__(self, pieces: Sequence[Sums]) -> None:
        from flint import fmpz

        self.targets = np.concatenate([piece.targets.ravel() for piece in pieces])
        widths = np.repeat([piece.sources.shape[-1] for piece in pieces], [piece.targets.size for piece in pieces])
        weights, starts = np.concatenate([piece.weights.ravel() for piece in pieces]), np.cumsum(widths) - widths
        kept = weights.astype(bool)
        kept[starts[~np.logical_or.reduceat(kept, starts)]] = True  # `reduceat` has no empty sum
        self.sources = np.concatenate([piece.sources.ravel() for piece in pieces])[kept]
        self.weights, self.starts = weights[kept] * fmpz(1), (np.cumsum(kept) - kept)[starts]
        denominators = [piece.denominators for piece in pieces if piece.denominators is not None]
        self.denominators = np.concatenate(denominators) if denominators else None

    def apply(self, values: Objects) -> None:
        sums = np.add.reduceat(self.weights * values[self.sources], self.starts)
        values[self.targets] = sums if self.denominators is None else sums // self.denominators


@dataclass(frozen=True)
class Inverse:
    """Some rows of the inverse of a matrix, as an `fmpz_mat` of numerators and a denominator for each row."""

    numerators: Any
    denominators: Objects

    @staticmethod
    def of(matrix: Objects, first: int = 0) -> "Inverse":
        """The rows from `first` on. One denominator for them all would make the numbers much longer."""
        from flint import fmpq_mat, fmpz_mat

        order = len(matrix)
        wanted = fmpz_mat(order, order - first)
        for row in range(first, order):
            wanted[row, row - first] = 1
        inverse = zip(*fmpz_mat(matrix.T.tolist()).solve(wanted).tolist(), strict=True)
        whole = [fmpq_mat(1, order, list(row)).numer_denom() for row in inverse]
        numerators = fmpz_mat([numerators.entries() for numerators, _ in whole])
        return Inverse(numerators, np.array([denominator for _, denominator in whole], dtype=object))

    def as_sums(self, targets: Ints, sources: Ints) -> Sums:
        """For an inverse that is mostly zeros."""
        weights = np.fromiter(self.numerators.entries(), dtype=object).reshape(len(targets), -1)
        return Sums(targets, np.broadcast_to(sources, weights.shape), weights, self.denominators)


class BlockMap:
    """x[targets] = inverse · x[sources], for each of some dense blocks that do not depend on each other's results."""

    def __init__(self, blocks: Sequence[tuple[Ints, Inverse, Ints]]) -> None:
        targets, inverses, sources = zip(*blocks, strict=True)
        self.targets, self.sources = np.concatenate(targets), np.concatenate(sources)
        self.denominators = np.concatenate([inverse.denominators for inverse in inverses])
        bounds = pairwise(accumulate(map(len, sources), initial=0))
        self.blocks = [(inverse.numerators, *bound) for inverse, bound in zip(inverses, bounds, strict=True)]

    def apply(self, values: Objects) -> None:
        right, products = values[self.sources].tolist(), []
        for matrix, start, stop in self.blocks:
            products += (matrix * type(matrix)(stop - start, 1, right[start:stop])).entries()
        values[self.targets] = np.fromiter(products, dtype=object) // self.denominators


def independent_rows(matrix: Objects) -> list[int]:
    """The first rows that span the others. Rows that are independent modulo a prime are independent."""
    from flint import fmpz_mat, nmod_mat

    echelon, rank = nmod_mat(fmpz_mat(matrix.T.tolist()), _PRIME).rref()
    return list(_pivots(echelon, rank))


def _pivots(echelon: Any, rank: int) -> Iterator[int]:
    column = 0
    for row in range(rank):
        while not echelon[row, column]:
            column += 1
        yield column
