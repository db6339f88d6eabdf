"""Many events in few steps, by the Chebyshev series of the exponential.

With z = rate t, and v_k = p(0) T_k(P) for the uniformised chain P,

    p(t) = sum over k of w_k(z) v_k,   w_k(z) = (2 - [k = 0]) exp(-z) I_k(z).

That takes about 8 sqrt(z) terms, where uniformisation takes z. See Tal-Ezer, "Spectral methods in time for parabolic
problems". But the v_k have both signs, and grow if the chain has fast cycles, so each result is checked.

A partial sum obeys the chain's equation but for a defect: the last two v_k and the rounding of each, with weights
w_k. The chain carries that defect forwards by positive matrices. So if it is small beside each state's probability,
so is the error. A step that fails this test is not used.
"""

import math
from collections.abc import Sequence

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.markov.transient.moment import ROUNDING, Deviation, Moment, excess
from pepaqn.markov.transient.uniformisation import Uniformised, add_weighted, outcome, tail_sums

_LEAST_EVENTS = 300  # fewer gain too little
_TAIL, _FAR_TAIL = 1e-14, 1e-30  # the weights at which the series may stop, and must
_RELATIVE_TAIL = 1e-12
_MOST_CANCELLATION, _MOST_IN_A_STATE = 4, 300
_MOST_RELATIVE = 2e-7


class Chebyshev:
    """Steps that shorten when they fail, and pause until the time has doubled when they are too short to gain."""

    def __init__(self, chain: Uniformised) -> None:
        self._chain = chain
        self._most_events, self._paused_until = math.inf, 0.0

    def stride(self, now: float, span: float) -> float:
        """How much of `span` to try in one step. It is 0 if none is worth trying."""
        stride = min(span, self._most_events / self._chain.rate)
        return stride if now >= self._paused_until and stride * self._chain.rate >= _LEAST_EVENTS else 0.0

    def seconds(self, span: float) -> float:
        """The nominal cost of `advance`."""
        return (9 * math.sqrt(self._chain.rate * span) + 12) * self._chain.step_seconds

    def advance(self, moment: Moment, times: Sequence[float]) -> list[Moment]:
        """The moments at as many of some later times as can be vouched for."""
        events = self._chain.rate * (np.array(times) - moment.time)
        with np.errstate(over="ignore", invalid="ignore"):
            moments, terms = self._series(moment, times, events)
        if len(moments) == len(times):
            self._most_events = max(self._most_events, 1.3 * events[-1])
            return moments
        self._most_events = min(events[-1] / 3, terms**2 / 16)
        if self._most_events < _LEAST_EVENTS:
            self._most_events, self._paused_until = moment.time * self._chain.rate, 2 * moment.time
        return moments

    def _series(self, moment: Moment, times: Sequence[float], events: Floats) -> tuple[list[Moment], int]:
        """The moments that pass the test, and the number of terms taken."""
        chain, count = self._chain, len(times)
        weights = _bessel_weights(events)
        integrals = 2 * (tail_sums(tail_sums(weights)) + tail_sums(weights))
        integrals[:, 0] /= 2
        defects = integrals + weights
        if moment.occupancy is not None:
            weights = np.vstack([weights, integrals / chain.rate])
        sums, magnitudes = np.zeros((len(weights), chain.size)), np.zeros((count, chain.size))
        for first, vectors in chain.powers(moment.distribution, weights.shape[1], count, chebyshev=True):
            end, sizes = first + len(vectors), np.abs(vectors)
            if not weights[count - 1, end - 1] * sizes[-1].sum() < _MOST_CANCELLATION:
                return [], end
            add_weighted(sums, weights[:, first:end], vectors)
            add_weighted(magnitudes, weights[:count, first:end], sizes)
            if weights[count - 1, end - 1] < _TAIL:
                left = defects[-1, end - 1] * sizes[-2:].sum(axis=0)
                if left.sum() < _TAIL and excess(left, sums[count - 1], _RELATIVE_TAIL) < chain.negligible / 10:
                    break
        moments = []
        for row, time in enumerate(times):
            rounding = 4 * ROUNDING * (events[row] + end)
            errors = rounding * magnitudes[row] + defects[row, end - 1] * sizes[-2:].sum(axis=0)
            sums[row::count] = np.maximum(sums[row::count], 0)
            if (error := self._deviation(errors, sums[row], rounding)) is None:
                break
            moments.append(moment.then(time, *outcome(sums, row, count), error))
        return moments, end

    def _deviation(self, errors: Floats, distribution: Floats, rounding: float) -> Deviation | None:
        """The errors in summary, unless they are far greater than those of uniformisation, in sum or in any state."""
        most, negligible = min(_MOST_IN_A_STATE * rounding, _MOST_RELATIVE), self._chain.negligible
        if not (errors.sum() <= _MOST_CANCELLATION * rounding and excess(errors, distribution, most) <= negligible):
            return None
        relative = min(float((errors / (distribution + negligible / most)).max()), most)
        return Deviation(float(errors.sum()), relative, excess(errors, distribution, 1.001 * relative))


def _bessel_weights(events: Floats) -> Floats:
    """The weights for each z, from the backward recurrence of I_k / I_(k-1), which is stable (Miller's algorithm)."""
    terms = int(math.sqrt(-2 * math.log(_FAR_TAIL) * events[-1])) + 30
    ratios = np.ones((len(events), terms))
    for row, z in zip(ratios, events.tolist(), strict=True):
        ratio, backwards = 0.0, []
        for k in range(terms + terms // 4, 0, -1):
            ratio = z / (2 * k + z * ratio)
            backwards.append(ratio)
        row[1:] = backwards[:-terms:-1]
    weights = ratios.cumprod(axis=1)
    weights[:, 1:] *= 2
    weights[weights < _FAR_TAIL**4] = 0
    return weights / weights.sum(axis=1, keepdims=True)
