"""Long times on a small chain, by squaring its transition matrix.

Nothing is subtracted, and each square is scaled to be stochastic again. Rounding therefore acts like a small
relative change of the rates, and does not grow with the time. See Xue and Ye, "Computing exponentials of
essentially non-negative matrices entrywise to high relative accuracy".
"""

import math

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.markov.steady.multifrontal import SECONDS_PER_FLOP
from pepaqn.markov.transient.moment import ROUNDING, Deviation, Moment
from pepaqn.markov.transient.uniformisation import Uniformised, poisson_weights
from pepaqn.runtime.machine import memory_bytes
from pepaqn.runtime.progress import report

_TERMS = 14  # enough for a quarter of an event
_FLUSHED = 1e-150  # products of smaller entries would be subnormal, which is slow
_LONGEST_DECAY = -math.log(_FLUSHED)  # a decay by exp(-x) magnifies the relative error of its rate x times


class Squares:
    """The transition matrices over a power of two of time, about a quarter of an event, and twice that, and so on."""

    def __init__(self, chain: Uniformised) -> None:
        self._chain, self._size = chain, chain.size
        self._unit = 2.0 ** math.floor(-math.log2(chain.rate) - 2)
        self._matrices: list[Floats] = []

    def seconds(self, span: float) -> float:
        """The nominal cost of the further matrices for `span`, which is infinite if they do not fit in memory."""
        count = max(math.log2(span) - math.log2(self._unit), 0) + 4
        if 8 * count * self._size**2 > memory_bytes() / 3:
            return math.inf
        if self._matrices:
            return 2 * max(count - 4 - len(self._matrices), 0) * self._size**3 * SECONDS_PER_FLOP
        return 2 * count * self._size**3 * SECONDS_PER_FLOP + _TERMS * self._size * self._chain.step_seconds / 4

    def advance(self, moment: Moment, time: float) -> Moment:
        """The moment at a later time: first over the part of a unit that is left over, then over each bit."""
        units, rest = divmod(time - moment.time, self._unit)
        bits = int(units)
        (begun,) = self._chain.advance(Moment(0.0, moment.distribution, moment.occupancy, moment.error), [rest])
        distribution = begun.distribution
        for level in range(bits.bit_length()):
            if level == len(self._matrices):
                self._matrices.append(self._next_matrix())
                report("Squaring", level + 1, bits.bit_length())
            if bits >> level & 1:
                distribution = self._matrices[level] @ distribution
        spent = None if moment.occupancy is None else self._integral(begun.distribution, bits)
        rounding = 8 * ROUNDING * self._size**0.5 * bits.bit_length()
        error = Deviation(rounding, _LONGEST_DECAY * rounding, min(2 * _FLUSHED * self._size * units, 1))
        return begun.then(time, distribution, spent, error)

    def _integral(self, distribution: Floats, bits: int) -> Floats:
        """The time spent in each state over so many units. Over a doubled span, it is its own sum with its image."""
        total = np.zeros(self._size)
        spent = self._chain.advance(Moment(0.0, distribution, total, Deviation()), [self._unit])[0].occupancy
        assert spent is not None
        for level, matrix in enumerate(self._matrices[: bits.bit_length()]):
            if bits >> level & 1:
                total = spent + matrix @ total
            spent = spent + matrix @ spent
        return total

    def _next_matrix(self) -> Floats:
        if self._matrices:
            matrix = self._matrices[-1] @ self._matrices[-1]
        else:
            power, matrix = np.eye(self._size), np.zeros((self._size, self._size))
            for weight in poisson_weights(self._chain.rate * self._unit)[1][:_TERMS]:
                matrix += weight * power
                power = self._chain.matrix @ power
        matrix[matrix < _FLUSHED] = 0
        return matrix / matrix.sum(axis=0)
