"""Approximate solutions of Q h = -f on a large chain, by GMRES on the residual weighted with the probabilities.

The preconditioner is Gauss-Seidel while that gains quickly, and then a multilevel cycle. With the probabilities known,
the chains of aggregates are fixed and the cycle is linear.

Saad and Schultz, "GMRES: a generalized minimal residual algorithm for solving nonsymmetric linear systems".
"""

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.markov.generator import Generator, row_slices, totals
from pepaqn.markov.steady.gauss_seidel import NEGLIGIBLE
from pepaqn.markov.steady.gth import LEAK, sojourn_times
from pepaqn.markov.steady.inflows import Inflows, gather_inflows
from pepaqn.markov.steady.multilevel import aggregated_chains
from pepaqn.runtime.jit import ALWAYS_COMPILED, kernel_with, run
from pepaqn.runtime.progress import report

_STEPS = 20  # in one call
_MOST_GAIN, _EXPECTED_GAIN = 1e6, 300.0
_SWEEPS = 2


class PoissonGmres:
    """The preconditioners of one irreducible chain."""

    def __init__(self, generator: Generator, probability: Floats) -> None:
        self._chain, self._position = gather_inflows(generator)
        self._finest = _WeightedChain(self._chain, self._renumbered(probability + NEGLIGIBLE))
        self._calls = 0

    def solve(self, excess: Floats) -> Floats:
        """Some steps towards h, given an f whose long-run mean is zero."""
        from scipy.sparse.linalg import LinearOperator, gmres

        level, weight = self._finest, self._finest.weight

        def image(weighted: Floats) -> Floats:
            report("Solving Poisson's equation", self._calls)
            self._calls += 1
            return -weight * level.drift(level.cycle(weighted / weight))

        wanted = weight * self._renumbered(excess)
        scale = np.abs(wanted).max()
        operator, residuals = LinearOperator((len(weight), len(weight)), image, dtype=float), [1.0]
        found, _ = gmres(
            operator,
            wanted / scale,
            rtol=1 / _MOST_GAIN,
            restart=_STEPS,
            maxiter=1,
            callback=residuals.append,
            callback_type="pr_norm",
        )
        potential = level.cycle(scale * found / weight)
        if level.coarser is None and residuals[-1] * _EXPECTED_GAIN > 1:
            for aggregate, chain, mass in aggregated_chains(self._chain, weight):
                level.coarser = aggregate, _WeightedChain(chain, mass)
                level = level.coarser[1]
            level.eliminate()
        return potential[self._position]

    def _renumbered(self, values: Floats) -> Floats:
        placed = np.empty(len(values))
        placed[self._position] = values
        return placed


class _WeightedChain:
    """A chain stored by the transitions out of each state, with its long-run weights."""

    def __init__(self, chain: Inflows, weight: Floats) -> None:
        self._matrix, self._exit_rate, self.weight = chain.to_scipy(), chain.exit_rate, weight
        self._rows = self._matrix.indptr.astype(np.int64), self._matrix.indices.astype(np.uint32), self._matrix.data
        self.coarser: tuple[Ints, _WeightedChain] | None = None
        self._inverse: Floats | None = None

    def eliminate(self) -> None:
        """From now on, solve this level exactly."""
        root = (self.weight * self._exit_rate).argmax()
        rates = self._matrix.toarray()
        exits = rates[:, root] + LEAK * self._exit_rate
        rates[:, root] = 0
        self._inverse = sojourn_times(rates, exits) if len(exits) > 1 else rates
        self._inverse[root] = 0

    def drift(self, potential: Floats) -> Floats:
        """Q h."""
        drift = np.empty(len(potential))
        for first, last in row_slices(self._rows[0]):
            run(_drift, *self._rows, potential, drift, first, last, steps=ALWAYS_COMPILED)
        return drift

    def cycle(self, excess: Floats) -> Floats:
        """An approximation of h that is linear in f."""
        excess = excess - self.weight @ excess / self.weight.sum()
        if self._inverse is not None:
            return self._inverse @ excess
        potential = np.zeros(len(excess))
        self._sweep(potential, excess)
        if self.coarser is not None:
            aggregate, coarse = self.coarser
            left = self.weight * (excess + self.drift(potential))
            left = totals(aggregate, left, len(coarse.weight)) / coarse.weight
            correction = coarse.cycle(left)
            if coarse._inverse is None and 3 * coarse._matrix.nnz < self._matrix.nnz:
                correction += coarse.cycle(left + coarse.drift(correction))
            potential += correction[aggregate]
        self._sweep(potential, excess)
        return potential - self.weight @ potential / self.weight.sum()

    def _sweep(self, potential: Floats, excess: Floats) -> None:
        arrays = *self._rows, self._exit_rate, excess, potential
        for _ in range(_SWEEPS):
            for first, last in reversed(row_slices(self._rows[0])):
                run(_sweep_back, *arrays, first, last, steps=ALWAYS_COMPILED)


@kernel_with(fastmath={"contract"})
def _sweep_back(
    start: Ints, target: Ints, rate: Floats, exit_rate: Floats, excess: Floats, potential: Floats, first: int, last: int
) -> None:
    """A potential depends on the states ahead, so the sweep runs against the flow."""
    for i in range(last - 1, first - 1, -1):
        total = excess[i]
        for k in range(np.uint32(start[i]), np.uint32(start[i + 1])):
            total += rate[k] * potential[target[k]]
        potential[i] = total / exit_rate[i]


@kernel_with(fastmath={"contract"})
def _drift(start: Ints, target: Ints, rate: Floats, potential: Floats, drift: Floats, first: int, last: int) -> None:
    for i in range(first, last):
        total = 0.0
        for k in range(np.uint32(start[i]), np.uint32(start[i + 1])):
            total += rate[k] * (potential[target[k]] - potential[i])
        drift[i] = total
