"""A small basis for the distributions that an environment's history can give a chain with many local states.

The joint distribution of two long queues has a low numerical rank. The basis is grown from the residual of the
equations of the chain and an independent twin, whose solution is the Gramian of those distributions. After Shank,
Simoncini and Szyld, "Efficient low-rank solution of generalized Lyapunov equations".
"""

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.markov.kronecker.modulated import Modulated
from pepaqn.markov.kronecker.pairs import TOLERANCE, CoupledSylvester, ProjectedChain

_WORTH_REDUCING = 64  # local states
_NEW_DIRECTIONS = 6  # of each of two kinds, in a round
_NEGLIGIBLE = 1e-13
_SMALL_RESIDUAL = 1e-7


def projection(chain: Modulated) -> ProjectedChain:
    """The chain on a basis that gives its covariances with others. At worst that spans all that adds up to zero."""
    width = len(chain.values)
    if width >= _WORTH_REDUCING and len(chain.chance) > 1 and (reduced := _reduced(chain)):
        return reduced
    return ProjectedChain(chain, np.linalg.qr(np.ones((width, 1)), mode="complete").Q[:, 1:])


def _reduced(chain: Modulated) -> ProjectedChain | None:
    """None unless the twins' covariance stands still for two rounds, with a small residual, well short of full rank."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    size, width = chain.conditional.shape
    leaving = -chain.reversal.diagonal()
    resolvent = splu((diags_array(np.repeat(leaving / 2, width)) - chain.local).tocsc())
    weights = np.sqrt(chain.chance)[:, None, None]
    basis = _extended(np.zeros((width, 0)), weights * (chain.conditional - chain.marginal)[:, :, None], width)
    blocks, history = np.zeros((size, 0, 0)), []
    while 0 < (rank := basis.shape[1]) <= 0.7 * width:
        projected = ProjectedChain(chain, basis)
        equations, grown = CoupledSylvester(projected, projected), (0, rank - blocks.shape[1])
        blocks = np.pad(blocks, ((0, 0), grown, grown))
        if (correction := equations.correction(blocks, 1e-4)) is None:
            return None
        blocks += correction
        history.append(abs(equations.covariances(correction)).sum())
        residual = weights * ((projected.images - basis @ projected.local) @ blocks)
        is_small = np.linalg.norm(residual) <= _SMALL_RESIDUAL * np.linalg.norm(weights * (projected.local @ blocks))
        if is_small and max(history[-2:]) <= TOLERANCE * chain.variance:
            return projected
        smoothed = resolvent.solve(residual.reshape(-1, rank)).reshape(residual.shape)
        basis = _extended(_extended(basis, smoothed, _NEW_DIRECTIONS), residual, _NEW_DIRECTIONS)
        if basis.shape[1] == rank:
            break
    return None


def _extended(basis: Floats, candidates: Floats, most: int) -> Floats:
    """The basis with the leading directions, outside it, of the columns of a stack of matrices."""
    known = np.column_stack([np.full(len(basis), len(basis) ** -0.5), basis])
    columns = np.concatenate(list(candidates), axis=1)
    if columns.shape[1] > 4 * most:  # a random sketch has much the same leading directions
        columns = columns @ np.random.default_rng(0).standard_normal((columns.shape[1], 4 * most))
    directions, sizes, _ = np.linalg.svd(columns - known @ (known.T @ columns), full_matrices=False)
    new = directions[:, :most][:, sizes[:most] > _NEGLIGIBLE * np.linalg.norm(columns)]
    new = np.linalg.qr(np.column_stack([known, new])).Q[:, known.shape[1] :]
    return np.column_stack([basis, new])
