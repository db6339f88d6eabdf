"""Long times on a large stiff chain, by implicit steps.

M = (I - hQ)^-1 takes a distribution over an exponential time of mean h, and elimination applies it without
subtraction. The generating function of the Laguerre polynomials L_k gives

    exp(s h Q) = sum over k of L_k(s) (I - M)^k M.

A step is accepted only once (I - M)^k has removed all of the distribution. What changes faster than h resists
that, so it is never smoothed away unnoticed; and a chain never magnifies an error, so those of the steps add up.
"""

import math

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.markov.generator import Generator
from pepaqn.markov.steady.multifrontal import AssemblyTree, Factors

_STRIDE = 4  # a full step, in units of h
_LEAST_TERMS, _TYPICAL_TERMS, _MOST_TERMS = 6, 14, 28
_REMAINDER = 1e-13
_AMPLIFICATION = 10  # of the remainder, by the terms left out
_STEPS_PER_FACTORS = 8


class Implicit:
    """Steps whose length is a fraction of the time so far. The fraction adapts."""

    def __init__(self, generator: Generator, plan: AssemblyTree) -> None:
        self._plan, self._rates = plan, generator.moves()[2]
        self._resolution = 32.0  # the time so far over h
        self._factors: dict[float, Factors] = {}
        self.step_seconds = _TYPICAL_TERMS * plan.solve_seconds + plan.seconds / _STEPS_PER_FACTORS

    def stride(self, now: float) -> float:
        """The longest step to try. It is a power of four, so that many steps share one elimination."""
        return _STRIDE * 4.0 ** math.floor(math.log(now / self._resolution, 4))

    def step(self, distribution: Floats, now: float, span: float) -> tuple[Floats, float] | None:
        """The distribution `span` later and an estimate of its error; or None, and the stride is then shorter."""
        mean = self.stride(now) / _STRIDE
        if mean not in self._factors:
            self._factors.clear()
            self._factors[mean] = Factors(self._plan, self._rates * mean, np.ones(len(distribution)))
        length = span / mean
        total, remainder = np.zeros_like(distribution), distribution
        previous, laguerre, needed = 0.0, 1.0, 0
        for k in range(_MOST_TERMS):
            term = self._factors[mean].sojourn(remainder)
            total += laguerre * term
            remainder = remainder - term
            left = float(np.abs(remainder).sum())
            needed += left > _REMAINDER
            if left <= _REMAINDER and k >= _LEAST_TERMS - 1:
                if needed < _LEAST_TERMS or (needed < _TYPICAL_TERMS - 4 and self._resolution > 32):
                    self._resolution = max(self._resolution / 2, 2)
                return total / total.sum(), _AMPLIFICATION * left + _REMAINDER
            previous, laguerre = laguerre, ((2 * k + 1 - length) * laguerre - k * previous) / (k + 1)
        self._resolution *= 4
        return None
