"""An empirical distribution from independent streams, and confidence intervals for its statistics.

Each statistic is a ratio of totals over the streams, so the values within a stream may be correlated. A quantile's
interval inverts that of the distribution function (Woodruff, "Confidence Intervals for Medians and Other Position
Measures").
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.routes.simulation.sample import CONFIDENCE, half_width, student

_MOST_BINS = 2**16
_ALL_BITS, _FIRST_ROUNDING = 53, 20


class Estimated(NamedTuple):
    value: float
    half_width: float

    def precision(self, least_size: float = 0.0) -> float:
        """The half-width as a share of the value, or of `least_size` if that is more."""
        size = max(abs(self.value), least_size)
        return 0.0 if self.half_width == 0 else self.half_width / size if 0 < size < math.inf else math.inf


class Histogram:
    """Weighted values. Once there are too many, each is rounded up to fewer bits, but never past one of the `edges`."""

    def __init__(self, edges: Sequence[float] = ()) -> None:
        self._edges, self.bits = np.array([*sorted(edges), math.inf]), _ALL_BITS
        self._chunks: list[Floats] = [np.zeros((3, 0))]

    def add(self, values: Floats, weights: Floats | float = 1.0) -> None:
        self._chunks.append(np.array(np.broadcast_arrays(values, weights, values * weights)))
        if len(self._chunks) > 256 or sum(chunk.shape[1] for chunk in self._chunks) > 3 * _MOST_BINS:
            self.bins()

    def bins(self) -> Floats:
        """The rows are each bin's upper end, in order, its weight, and the weighted sum of its values."""
        if len(self._chunks) > 1:
            bins = self._merged(np.concatenate(self._chunks, axis=1))
            while bins.shape[1] > _MOST_BINS:
                self.bits = min(self.bits - 1, _FIRST_ROUNDING)
                bins = self._merged(bins)
            self._chunks = [bins]
        return self._chunks[0]

    def _merged(self, bins: Floats) -> Floats:
        mantissa, exponent = np.frexp(bins[0])
        rounded = np.ldexp(np.ceil(np.ldexp(mantissa, self.bits)), exponent - self.bits)
        keys, place = np.unique(
            np.minimum(rounded, self._edges[self._edges.searchsorted(bins[0])]), return_inverse=True
        )
        return np.array([keys, np.bincount(place, bins[1]), np.bincount(place, bins[2])])


class EmpiricalLaw:
    """`totals` is each stream's weight. What its histograms lack of that lies at infinity.

    `draws` is the number of values, from which the narrowest credible interval follows.
    """

    def __init__(self, histograms: Sequence[Sequence[Histogram]], totals: Floats, draws: float) -> None:
        self.histograms, self.totals, self.draws = histograms, totals, draws
        joined = (np.concatenate([part.bins() for part in parts], axis=1) for parts in histograms)
        self._bins = [bins[:, np.argsort(bins[0], kind="stable")] for bins in joined]
        self._below = [np.append(0.0, np.cumsum(bins[1])) for bins in self._bins]
        self._finite = np.array([below[-1] for below in self._below])
        bits = min(part.bits for parts in histograms for part in parts)
        self._resolution = 0.0 if bits == _ALL_BITS else 2.0 ** (1 - bits)

    def given_finite(self) -> "EmpiricalLaw":
        return EmpiricalLaw(self.histograms, self._finite, self.draws * self.probability.value)

    @cached_property
    def probability(self) -> Estimated:
        """That of a finite value."""
        return self._share(self._finite)

    def below(self, bound: float, inclusive: bool = True) -> Estimated:
        return self._share(self._weights_below(bound, inclusive))

    @cached_property
    def mean(self) -> Estimated:
        """That of the finite values."""
        return _ratio(np.array([bins[2].sum() for bins in self._bins]), self._finite)

    @cached_property
    def variance(self) -> Estimated:
        """That of the finite values."""
        squares = [(bins[1] * (bins[2] / bins[1] - self.mean.value) ** 2).sum() for bins in self._bins]
        return _ratio(np.array(squares), self._finite)

    def quantile(self, level: float) -> Estimated:
        value = self._inverse(level)
        if not self.draws:
            return Estimated(value, math.inf)
        spread = self.level_half_width(level)
        least, most = self._inverse(level - spread), self._inverse(level + spread)
        if value == math.inf:
            return Estimated(value, 0.0 if least == value else math.inf)
        return Estimated(value, max(value - least, most - value) + abs(value) * self._resolution)

    def level_half_width(self, level: float) -> float:
        """That of the distribution function at a quantile. Where few values lie beyond, the binomial one is wider."""
        sides = (self._weights_below(self._inverse(level), inclusive) for inclusive in (False, True))
        binomial = student(1 - CONFIDENCE) * math.sqrt(level * (1 - level) / self.draws)
        return max(binomial, *(_ratio(weights, self.totals).half_width for weights in sides))

    def density(self, time: float) -> Estimated:
        """Over a window about the time, by Freedman and Diaconis's rule for its width, less any atom at 0."""
        if not (width := self._window):
            return Estimated(0.0, 0.0)
        first, last = max(time - width, 0.0), time + min(width, max(time, width / 4))
        first = max(first, 2 * time - last)
        share = self._share(self._weights_below(last, True) - self._weights_below(first, True))
        return Estimated(share.value / (last - first), share.half_width / (last - first))

    @cached_property
    def _window(self) -> float:
        at_once, ever = self.below(0.0).value, self.probability.value
        if ever <= at_once:
            return 0.0
        low, high = (self._inverse(at_once + share * (ever - at_once)) for share in (0.25, 0.75))
        return (high - low) * float((ever - at_once) * self.draws) ** (-1 / 3)

    @cached_property
    def _pooled(self) -> tuple[Floats, Floats]:
        keys, weights = np.concatenate([bins[:2] for bins in self._bins], axis=1)
        order = np.argsort(keys, kind="stable")
        return keys[order], np.cumsum(weights[order])

    def _inverse(self, level: float) -> float:
        keys, below = self._pooled
        place = below.searchsorted(level * self.totals.sum())
        return float(keys[place]) if place < len(keys) else math.inf

    def _weights_below(self, bound: float, inclusive: bool) -> Floats:
        places = (bins[0].searchsorted(bound, "right" if inclusive else "left") for bins in self._bins)
        return np.array([below[place] for below, place in zip(self._below, places, strict=True)])

    def _share(self, weights: Floats) -> Estimated:
        """What none of n draws showed has a chance below 3 / n."""
        share = _ratio(weights, self.totals)
        return Estimated(share.value, max(share.half_width, 3 / max(self.draws, 3)))


def _ratio(numerators: Floats, denominators: Floats) -> Estimated:
    if not denominators.any():
        return Estimated(math.inf, math.inf)
    ratio = numerators.sum() / denominators.sum()
    return Estimated(float(ratio), float(half_width((numerators - ratio * denominators) / denominators.mean())))
