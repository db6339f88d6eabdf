"""The cutting planes of a bundle method (Kiwiel, "Proximity control in bundle methods").

Near a ridge, the gain from a step d is about min_k (e_k + s_k·d) - dᵀHd / 2, with a plane k for each side. The best
step is H⁻¹ Σ w_k s_k, for the weights w that minimise |Σ w_k s_k|² / 2 + Σ w_k e_k, in the norm of H⁻¹.
"""

from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Bools, Floats

_MOST_EXCHANGES = 2_000


class SmoothPiece(NamedTuple):
    """The natural parameters at a point, and their derivative there."""

    point: Floats
    natural: Floats
    jacobian: Floats


class Bundle:
    """The latest `size` pieces."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.pieces: list[SmoothPiece] = []

    def add(self, piece: SmoothPiece) -> None:
        self.pieces = [*self.pieces, piece][-self.size :]

    def planes(self, point: Floats, natural: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        """Each piece's score s and linearisation error e at `point`, given the gradient in the natural parameters."""
        scores = [piece.jacobian.T @ gradient for piece in self.pieces]
        misses = [piece.natural + piece.jacobian @ (point - piece.point) - natural for piece in self.pieces]
        return np.array(scores), np.abs(np.array(misses) @ gradient)

    def kinked(self, weights: Floats) -> Bools:
        """The parameters by which the pieces with weight have clearly different derivatives."""
        jacobians = np.array([piece.jacobian for piece in self.pieces])[weights > 1e-4]
        differ: Bools = np.ptp(jacobians, axis=0).max(axis=0) > 1e-2 * np.abs(jacobians).max(axis=(0, 1))
        return differ


def aggregate(gram: Floats, errors: Floats) -> Floats:
    """The weights w ≥ 0 of sum 1 that minimise wᵀ gram w / 2 + w·errors, by moving weight between pairs."""
    weights = np.zeros(len(errors))
    weights[np.argmin(gram.diagonal() / 2 + errors)] = 1.0
    for _ in range(_MOST_EXCHANGES):
        slopes = gram @ weights + errors
        taker, giver = np.argmin(slopes), np.argmax(np.where(weights > 0, slopes, -np.inf))
        gap = slopes[giver] - slopes[taker]
        if gap <= 1e-15 * gram.max():
            break
        curvature = gram[taker, taker] + gram[giver, giver] - 2 * gram[taker, giver]
        moved = gap / curvature if gap < curvature * weights[giver] else weights[giver]
        weights[taker] += moved
        weights[giver] -= moved
    return weights
