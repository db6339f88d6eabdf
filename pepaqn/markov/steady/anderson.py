"""Anderson acceleration of an iteration on positive weights, in their relative changes.

On a linear iteration it is a Krylov method, akin to GMRES. Relative changes give a rare state the same say as a
likely one, and keep the weights positive.

Walker and Ni, "Anderson acceleration for fixed-point iterations".
"""

import numpy as np
from numpy.typing import NDArray

from pepaqn.arrays import Floats
from pepaqn.markov.steady.gauss_seidel import FLOOR, NEGLIGIBLE
from pepaqn.runtime.jit import ALWAYS_COMPILED, kernel_with, run

_NEARLY_LINEAR = 2.0
_CHUNK = 2048  # states whose history fits in the cache

Singles = NDArray[np.float32]


class AndersonMixing:
    """Remembers `depth` steps. Single precision is enough for that, since they only steer."""

    def __init__(self, size: int, depth: int) -> None:
        self._residual = np.zeros(size, np.float32)
        # How the residual and the result differ from one step to the next. One row is always half built.
        self._residual_steps, self._result_steps = np.zeros((2, depth, size), np.float32)
        self._products = np.zeros((depth, depth))
        self._shift, self._steps = np.zeros(_CHUNK), 0

    def forget(self) -> None:
        self._steps = 0

    def advance(self, weight: Floats, result: Floats) -> float:
        """Given that the iteration takes `weight` to `result`, put the next iterate in both.

        Return the change: the logarithm of the ratio between the greatest and the least growth of a weight.
        """
        depth = len(self._products)
        scale = 1 / result.sum()
        run(_compare, weight, result, scale, self._residual, steps=ALWAYS_COMPILED)
        extremes = np.array([self._residual.min(), self._residual.max()], np.float64)
        change = float(np.ptp(2 * np.arctanh(np.clip(extremes / 2, -1 + 1e-9, 1 - 1e-9))))
        if not change < _NEARLY_LINEAR:
            self.forget()
        known, newest = min(self._steps, depth), (self._steps - 1) % depth
        history = self._residual, self._residual_steps, self._result_steps
        mixture = np.zeros(known)
        if known:
            products = np.zeros((2, known))
            run(_record, *history, newest, products, steps=ALWAYS_COMPILED)
            self._products[newest, :known] = self._products[:known, newest] = products[0]
            norms = np.sqrt(self._products.diagonal()[:known]) + FLOOR**0.5
            cosines = self._products[:known, :known] / np.outer(norms, norms)
            mixture = np.linalg.solve(cosines + 1e-10 * np.eye(known), products[1] / norms) / norms
        move = self._steps % depth, mixture, scale, self._shift
        run(_extrapolate, *history, *move, weight, result, steps=ALWAYS_COMPILED)
        self._steps += 1
        return change


@kernel_with(fastmath={"contract"})
def _compare(weight: Floats, result: Floats, scale: float, residual: Singles) -> None:
    """2 (b - a) / (b + a) is log(b / a) to second order."""
    for i in range(len(weight)):
        residual[i] = 2 * (result[i] * scale - weight[i]) / (result[i] * scale + weight[i] + NEGLIGIBLE)


@kernel_with(_nrt=False, fastmath={"contract", "reassoc"})
def _record(residual: Singles, residual_steps: Singles, result_steps: Singles, newest: int, products: Floats) -> None:
    """Complete the newest row, and multiply it and the residual with every row."""
    for start in range(0, len(residual), _CHUNK):
        first, last = np.uint64(start), np.uint64(min(start + _CHUNK, len(residual)))
        for i in range(first, last):
            residual_steps[newest, i] += residual[i]
            result_steps[newest, i] += residual[i]
        for row in range(products.shape[1]):
            with_step = with_current = 0.0
            for i in range(first, last):
                with_step += np.float64(residual_steps[row, i]) * residual_steps[newest, i]
                with_current += np.float64(residual_steps[row, i]) * residual[i]
            products[0, row] += with_step
            products[1, row] += with_current


@kernel_with(_nrt=False, fastmath={"contract"})
def _extrapolate(
    residual: Singles,
    residual_steps: Singles,
    result_steps: Singles,
    following: int,
    mixture: Floats,
    scale: float,
    shift: Floats,
    weight: Floats,
    result: Floats,
) -> None:
    """Move the result by a mixture of its earlier steps, and begin the following row. `shift` is zero between calls."""
    for start in range(0, len(residual), _CHUNK):
        first, count = np.uint64(start), np.uint64(min(_CHUNK, len(residual) - start))
        for row in range(len(mixture)):
            share = mixture[row]
            for i in range(count):
                shift[i] -= share * result_steps[row, first + i]
        for i in range(count):
            shift[i] = min(max(shift[i], -1.0), 1.0)
            residual_steps[following, first + i], result_steps[following, first + i] = -residual[first + i], shift[i]
        for i in range(count):
            moved = result[first + i] * scale * (2 + shift[i]) / (2 - shift[i])
            weight[first + i], result[first + i], shift[i] = max(moved, FLOOR), max(moved, FLOOR), 0.0
