"""Uniformisation: the chain as a discrete one, P = I + Q / rate, that steps at the events of a Poisson process.

    p(t) = sum over k of Poisson(k; rate t) p(0) P^k

Its integral has the Poisson tails over the rate as weights. Every term is positive, so small probabilities are right
in relative terms. See Jensen, "Markoff chains as an aid in the study of Markoff processes", and Fox and Glynn,
"Computing Poisson probabilities".
"""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from functools import cached_property
from typing import Any

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.markov.diagonals import lay_out_diagonals, padded_zeros, unpadded
from pepaqn.markov.generator import Generator, row_slices, totals
from pepaqn.markov.transient.moment import ROUNDING, Deviation, Moment
from pepaqn.markov.transient.product import DiagonalProduct
from pepaqn.runtime.progress import report

_DENSE_SIZE = 200
_LEAST_COMPILED = 20_000  # transitions
_SECONDS_TO_COMPILE = 0.3  # of steps, beyond which the compiled product is used
_NEGLIGIBLE_TERM = 1e-15
_LEAST_WEIGHT = 1e-300


class Uniformised:
    """The discrete chain P. Where its steps are costly, probabilities that sum to `negligible` may be left out.

    A `window_of` a chain that is large enough for the compiled product uses that from its first step.
    """

    def __init__(self, generator: Generator, negligible: float, *, window_of: "Uniformised | None" = None) -> None:
        self.generator, self.size, self.negligible = generator, generator.size, negligible
        self.exit_rate = _exit_rates(generator)
        self.rate = 1.02 * float(self.exit_rate.max())  # the margin keeps the chance of staying free of cancellation
        self.step_seconds = 1e-5 + 1e-9 * len(generator.target) + 4e-9 * self.size
        self._large = self.size > _DENSE_SIZE and len((window_of or self).generator.target) >= _LEAST_COMPILED
        self._seconds = np.inf if window_of else 0.0

    def seconds(self, span: float) -> float:
        """The nominal cost of `advance`."""
        events = self.rate * span
        return (events + 8 * events**0.5 + 12) * self.step_seconds

    def step(self, distribution: Floats) -> Floats:
        """One step of a distribution."""
        return next(self.powers(distribution, 2, 2))[1][1]

    def advance(self, moment: Moment, times: Sequence[float]) -> list[Moment]:
        """The moments at some later times, in one pass. It stops when its terms no longer matter to any state."""
        count = len(times)
        laws = [poisson_weights(self.rate * (time - moment.time)) for time in times]
        offset, end = laws[0][0] - 1, max(first + len(law) for first, law in laws)
        weights = np.zeros((count, end - offset))  # the first column serves for all the steps up to the offset
        for row, (first, law) in zip(weights, laws, strict=True):
            row[first - offset : first - offset + len(law)] = law
        beyond = tail_sums(weights)
        least = self.negligible / 100 if self._compiles(end) else 0
        weights[(weights.cumsum(axis=1) < least) | (beyond + weights < least)] = 0
        if moment.occupancy is not None:
            weights = np.vstack([weights, beyond / self.rate])
        sums = np.zeros((len(weights), self.size))
        for first, vectors in self.powers(moment.distribution, end, count):
            columns = np.maximum(np.arange(first, first + len(vectors)) - offset, 0)
            add_weighted(sums, weights[:, columns], vectors)
            left, weight = beyond[-1, columns[-1]], weights[count - 1, columns[-1]]
            if left <= least:
                break
            if left < 1e-14 and (weight * vectors[-1] <= _NEGLIGIBLE_TERM * sums[count - 1] + _LEAST_WEIGHT).all():
                break
        rounding = 4 * ROUNDING * (first + len(vectors))
        error = Deviation(2 * float(left) + rounding, rounding, 2 * least + _LEAST_WEIGHT * self.size)
        return [moment.then(time, *outcome(sums, row, count), error) for row, time in enumerate(times)]

    def powers(
        self, start: Floats, count: int, outputs: int, *, chebyshev: bool = False
    ) -> Iterator[tuple[int, Floats]]:
        """The first `count` vectors `start` P^k, or `start` T_k(P), in batches, each with its first k.

        Each batch overwrites the one before. They are longer if they will be added to many `outputs`.
        """
        batch = 16 if outputs > 2 or self.size < 5000 else 4
        compiled = self._compiled if self._compiles(count) else None
        rows = padded_zeros(batch, self.size) if compiled else np.empty((batch, self.size))
        vectors = unpadded(rows, self.size) if compiled else rows
        vectors[0] = start
        self._seconds += count * self.step_seconds
        with compiled.product() if compiled else nullcontext(self._multiply) as multiply:
            for first in range(0, count, batch):
                length = min(batch, count - first)
                for k in range(0 if first else 1, length):
                    multiply(rows[k - 1], rows[k - 2] if chebyshev and first + k > 1 else None, rows[k])
                if count * self.step_seconds > 0.5:
                    report("Uniformising", first, count)
                yield first, vectors[:length]

    @cached_property
    def matrix(self) -> Any:
        """The transpose of P: dense if it is small, and otherwise SciPy's."""
        source, target, rate = self.generator.moves()
        states = np.arange(self.size, dtype=np.int32)
        source, target = np.append(source, states), np.append(target, states)
        chance = np.append(rate / self.rate, 1 - self.exit_rate / self.rate)
        if self.size <= _DENSE_SIZE:
            return totals(target * self.size + source, chance, self.size**2).reshape(self.size, self.size)
        from scipy.sparse import csr_array

        return csr_array((chance, (target, source)), shape=(self.size, self.size))

    @cached_property
    def _compiled(self) -> DiagonalProduct | None:
        self._seconds = np.inf
        vars(self).pop("matrix", None)
        diagonals = lay_out_diagonals(self.generator, self.generator.rate_table / self.rate, for_sweeps=False)
        return diagonals and DiagonalProduct(diagonals, 1 - self.exit_rate / self.rate)

    def _compiles(self, steps: int) -> bool:
        return self._large and self._seconds + steps * self.step_seconds > _SECONDS_TO_COMPILE

    def _multiply(self, vector: Floats, earlier: Floats | None, out: Floats) -> None:
        moved = self.matrix @ vector
        out[:] = moved if earlier is None else 2 * moved - earlier


def poisson_weights(mean: float) -> tuple[int, Floats]:
    """The first count that has a probability above 1e-300, and the probabilities from there to the last such."""
    mode, reach = int(mean), int(40 * mean**0.5) + 200
    above = np.cumprod(mean / np.arange(mode + 1, mode + reach))
    below = np.cumprod(np.arange(mode, max(mode - reach, 0), -1) / (mean or 1))
    below, above = below[below > _LEAST_WEIGHT], above[above > _LEAST_WEIGHT]
    weights = np.concatenate([below[::-1], [1], above])
    return mode - len(below), weights / weights.sum()


def tail_sums(weights: Floats) -> Floats:
    """The sum of the later entries of the row, for each entry."""
    sums = np.zeros_like(weights)
    sums[:, :-1] = weights[:, :0:-1].cumsum(axis=1)[:, ::-1]
    return sums


def add_weighted(sums: Floats, weights: Floats, vectors: Floats) -> None:
    """Add `weights @ vectors` to `sums`, passing over the first and last rows whose weights are zero."""
    if len(used := np.flatnonzero(weights.any(axis=1))):
        rows = slice(used[0], used[-1] + 1)
        sums[rows] += weights[rows] @ vectors


def outcome(sums: Floats, row: int, count: int) -> tuple[Floats, Floats | None]:
    """A distribution from the first `count` rows of `sums`, and its integral from the others, if there are any."""
    return sums[row] / sums[row].sum(), sums[count + row] if len(sums) > count else None


def _exit_rates(generator: Generator) -> Floats:
    exit_rate, row_start = np.zeros(generator.size), generator.row_start
    for first, last in row_slices(row_start, 1 << 16):
        transitions = slice(row_start[first], row_start[last])
        source = np.repeat(np.arange(first, last), np.diff(row_start[first : last + 1]))
        rates = generator.rate_table.take(generator.rate_index[transitions])
        rates[source == generator.target[transitions]] = 0
        exit_rate[first:last] = totals(source - first, rates, last - first)
    return exit_rate
