"""The covariance of two chains that share an environment, given its present state.

The pair's generator is the Kronecker sum Q ⊗ I ⊗ I + diag_s(A_s ⊕ B_s). Let c_s and d_s be the chains' distributions
given the environment's state s, and C_s the amount by which their joint distribution given s exceeds c_s d_sᵀ. With
R the environment's generator in reversed time, the balance equations become coupled Sylvester equations,

    Σ_t R_st C_t + A_sᵀ C_s + C_s B_s = -Σ_t R_st (c_t - c_s)(d_t - d_s)ᵀ.

So the solver starts from conditional independence and finds only the correction. The rows and columns of C_s add up
to zero, and on that subspace the equations are regular. They are solved by BiCGSTAB, with one step of Peaceman and
Rachford's alternating directions as the preconditioner. See Simoncini, "Computational methods for linear matrix
equations".
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError
from pepaqn.markov.kronecker.modulated import Modulated

TOLERANCE = 1e-8  # of a last correction to a covariance, as a share of the product of the standard deviations

_RESIDUALS = (1e-8, 1e-2, 1e-4, 1e-4, 1e-4)  # by which each round of refinement reduces the residual
_MOST_ITERATIONS = 1_500


@dataclass(frozen=True, eq=False)
class ProjectedChain:
    """A modulated chain on the span of `basis`, whose r columns are orthonormal and each add up to zero."""

    chain: Modulated
    basis: Floats

    @cached_property
    def images(self) -> Floats:
        """A_sᵀ times the basis, for each s."""
        size = len(self.chain.chance)
        images: Floats = self.chain.local @ np.tile(self.basis, (size, 1))
        return images.reshape(size, *self.basis.shape)

    @cached_property
    def local(self) -> Floats:
        return self.basis.T @ self.images

    @cached_property
    def deviations(self) -> Floats:
        return (self.chain.conditional - self.chain.marginal) @ self.basis

    @cached_property
    def resolvents(self) -> Floats:
        """Shifted to the geometric mean of the slowest and the fastest rate of decay, and scaled by its root."""
        rank, leaving = self.basis.shape[1], -self.chain.reversal.diagonal() / 2
        fastest = leaving - 2 * self.chain.local.diagonal().reshape(len(leaving), -1).min(axis=1)
        shift = np.sqrt(fastest * np.maximum(leaving, fastest / len(self.basis) ** 2))[:, None, None]
        inverses = np.linalg.inv((leaving[:, None, None] + shift) * np.eye(rank) - self.local)
        return np.asarray(np.sqrt(shift) * inverses)


class CoupledSylvester:
    """The equations of a pair, in the bases of its projections. A solution is an E by r by r' array."""

    def __init__(self, first: ProjectedChain, second: ProjectedChain) -> None:
        self._first, self._second, self._reversal = first, second, first.chain.reversal
        self.shape = (len(first.deviations), first.basis.shape[1], second.basis.shape[1])
        self._right, self._right_inverse = (np.ascontiguousarray(each.mT) for each in (second.local, second.resolvents))
        c, d = first.deviations[:, :, None], second.deviations[:, None, :]
        self._source = (self._switched(c * d) - c * self._switched(d) - self._switched(c) * d).ravel()

    def _switched(self, blocks: Floats) -> Floats:
        return np.reshape(self._reversal @ blocks.reshape(len(blocks), -1), blocks.shape)

    def _apply(self, vector: Floats) -> Floats:
        blocks = vector.reshape(self.shape)
        total = self._switched(blocks)
        total += self._first.local @ blocks
        total += blocks @ self._right
        return np.negative(total, out=total).ravel()

    def _precondition(self, vector: Floats) -> Floats:
        return (self._first.resolvents @ vector.reshape(self.shape) @ self._right_inverse).ravel()

    def correction(self, blocks: Floats, reduction: float) -> Floats | None:
        """What to add to `blocks` to reduce their residual by this factor, or None if the iteration fails."""
        from scipy.sparse.linalg import LinearOperator, bicgstab

        residual = self._source - self._apply(blocks.ravel())
        if not (norm := np.linalg.norm(residual)):
            return np.zeros(self.shape)
        square = (len(residual),) * 2
        matrix, inverse = (LinearOperator(square, each, dtype=float) for each in (self._apply, self._precondition))
        with np.errstate(all="ignore"):
            found, status = bicgstab(matrix, residual / norm, rtol=reduction, maxiter=_MOST_ITERATIONS, M=inverse)
        return None if status else np.asarray(norm * found).reshape(self.shape)

    def covariances(self, blocks: Floats) -> Floats:
        """Of the chains' values given each state of the environment, times the probability of that state."""
        left, right = (each.chain.values @ each.basis for each in (self._first, self._second))
        return np.asarray(self._first.chain.chance * (blocks @ right @ left))


def conditional_covariance(first: ProjectedChain, second: ProjectedChain) -> float:
    """E[Cov(X, Y | S)] in the long run, for the values X and Y of two chains with the same environment S.

    The chains must never move together.

    Raises:
        ConvergenceError: Iterative refinement did not settle.
    """
    if len(first.chain.chance) == 1 or not (first.basis.size and second.basis.size):
        return 0.0
    equations = CoupledSylvester(first, second)
    blocks, scale = np.zeros(equations.shape), np.sqrt(first.chain.variance * second.chain.variance)
    for reduction in _RESIDUALS:
        if (correction := equations.correction(blocks, reduction)) is None:
            break
        blocks += correction
        if abs(equations.covariances(correction)).sum() <= TOLERANCE * scale:
            return float(equations.covariances(blocks).sum())
    raise ConvergenceError("the covariance of a pair in Kronecker form did not converge")
