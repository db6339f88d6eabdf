"""Long times on a large stiff chain, by implicit steps.

M = (I - hQ)^-1 takes a distribution over an exponential time of mean h, and elimination applies it without
subtraction. The generating function of the Laguerre polynomials L_k gives

    exp(s h Q) = sum over k of L_k(s) (I - M)^k M.

A step is accepted only once (I - M)^k has removed all of the distribution. What changes faster than h resists
that, so it is never smoothed away unnoticed; and a chain never magnifies an error, so those of the steps add up.
The same test, state by state, keeps small probabilities right in relative terms. See Abate, Choudhury and Whitt,
"On the Laguerre method for numerically inverting Laplace transforms".
"""

import math

import numpy as np

from pepaqn.markov.generator import Generator
from pepaqn.markov.steady.multifrontal import AssemblyTree, Factors
from pepaqn.markov.transient.moment import Deviation, Moment, excess

_STRIDE = 12  # a full step, in units of h
_LEAST_TERMS, _FEW_TERMS, _TYPICAL_TERMS, _MOST_TERMS = 10, 13, 18, 36
_REMAINDER, _RELATIVE_REMAINDER = 1e-14, 2e-12
_ROUNDING_OF_A_STEP = 1e-13
_FINEST_FOR_TAILS = 512  # steps are not shortened further for the sake of unlikely states
_AMPLIFICATION = 100  # of the remainder, by the terms left out: about the greatest L_k over a full step
_STEPS_PER_FACTORS = 8


class Implicit:
    """Steps whose length is a fraction of the time so far. The fraction adapts."""

    def __init__(self, generator: Generator, plan: AssemblyTree, negligible: float) -> None:
        self._negligible = negligible
        self._plan, self._rates = plan, generator.moves()[2]
        self._resolution = 32.0  # the time so far over h
        self._factors: dict[float, Factors] = {}
        self.step_seconds = _TYPICAL_TERMS * plan.solve_seconds + plan.seconds / _STEPS_PER_FACTORS

    def stride(self, now: float) -> float:
        """The longest step to try. Its h is a power of four, so that many steps share one elimination."""
        return _STRIDE * 4.0 ** math.floor(math.log(now / self._resolution, 4))

    def advance(self, moment: Moment, time: float, *, strict: bool) -> list[Moment]:
        """The moment at a time within one stride; or none, and the stride is then shorter.

        Unless `strict`, a short enough step is accepted even if unlikely states have not converged.
        """
        mean = self.stride(moment.time) / _STRIDE
        if mean not in self._factors:
            self._factors.clear()
            self._factors[mean] = Factors(self._plan, self._rates * mean, np.ones(len(moment.distribution)))
        weights, integrals = _laguerre((time - moment.time) / mean)
        remainder, needed = moment.distribution, 0
        total, spent = np.zeros_like(remainder), np.zeros_like(remainder)
        for k in range(_MOST_TERMS):
            term = self._factors[mean].sojourn(remainder)
            total += weights[k] * term
            spent += mean * integrals[k] * term
            remainder = remainder - term
            left, tails = float(np.abs(remainder).sum()), excess(remainder, total, _RELATIVE_REMAINDER)
            converged = left <= _REMAINDER and tails <= self._negligible
            needed += not converged
            if converged and k >= _LEAST_TERMS - 1:
                break
        if left > _REMAINDER or (not converged and (strict or self._resolution < _FINEST_FOR_TAILS)):
            self._resolution *= 4
            return []
        if needed < _LEAST_TERMS or (needed < _FEW_TERMS and self._resolution > 32):
            self._resolution = max(self._resolution / 2, 2)
        total = np.maximum(total, 0)
        error = Deviation(
            _AMPLIFICATION * left + _ROUNDING_OF_A_STEP, _AMPLIFICATION * _RELATIVE_REMAINDER, _AMPLIFICATION * tails
        )
        return [moment.then(time, total / total.sum(), np.maximum(spent, 0), error)]


def _laguerre(length: float) -> tuple[list[float], list[float]]:
    """Each L_k at `length`, and its integral from 0, which is L_k - L_(k+1), by a recurrence with no cancellation."""
    values, integrals = [1.0], [length]
    for k in range(1, _MOST_TERMS):
        values.append(values[-1] - integrals[-1])
        integrals.append((k * integrals[-1] + length * values[-1]) / (k + 1))
    return values, integrals
