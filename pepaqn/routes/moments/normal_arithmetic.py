"""The means of functions of jointly normal counts, one operation at a time.

Each intermediate result is kept as its mean and its mean gradient g, and is taken to be normal in turn. By Stein's
lemma its covariance with the counts is Cg. A piecewise linear function, such as `min`, has a closed form (Clark,
"The greatest of a finite set of random variables"), and so has a product.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pepaqn.arrays import Floats

REACH = 9.0  # standard deviations, beyond which a kink has no effect
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_WEIGHTS /= _WEIGHTS.sum()


@dataclass(slots=True)
class Normal:
    """`slopes` has the rows g and Cg. For f(u), `bend` is E[f''] and u. For u / v, `quotient` is u and v."""

    mean: float
    slopes: Floats
    bend: "tuple[float, Normal] | None" = None
    quotient: "tuple[Normal, Normal] | None" = None

    def covariance(self, other: "Normal") -> float:
        return float(self.slopes[0].dot(other.slopes[1]))

    @property
    def deviation(self) -> float:
        return math.sqrt(max(self.covariance(self), 0.0))

    @property
    def stride(self) -> float:
        """The most that one copy adds to it."""
        return float(np.abs(self.slopes[0]).max())

    def affine(self, factor: float, constant: float = 0.0) -> "Normal":
        bend = self.bend and (factor * self.bend[0], self.bend[1])
        quotient = (self.quotient[0].affine(factor), self.quotient[1]) if self.quotient and not constant else None
        return Normal(factor * self.mean + constant, factor * self.slopes, bend, quotient)

    def plus(self, other: "Normal", factor: float = 1.0) -> "Normal":
        bend = self.bend or (other.bend and (factor * other.bend[0], other.bend[1]))
        return Normal(self.mean + factor * other.mean, self.slopes + factor * other.slopes, bend)


def product(one: Normal, other: Normal) -> Normal:
    for amount, factor in ((one, other), (other, one)):
        if factor.quotient:
            return share_of(amount, *factor.quotient)
    slopes = one.mean * other.slopes + other.mean * one.slopes
    for bent, straight in ((one, other), (other, one)):
        if bent.bend:
            slopes += bent.bend[0] * bent.bend[1].covariance(straight) * bent.bend[1].slopes
    return Normal(one.mean * other.mean + one.covariance(other), slopes)


def share_of(part: Normal, amount: Normal, whole: Normal) -> Normal:
    """part × amount / whole, to second order. It is exact if either factor is a multiple of the divisor.

    So a job's share of a station, or of a partner, stays right when the state is nearly empty. The correction is
    damped where the divisor's deviation is as great as its mean, as the series then diverges.
    """
    if whole.mean:
        first, second = part.mean / whole.mean, amount.mean / whole.mean
    else:
        size = whole.slopes[0] @ whole.slopes[0] or 1.0
        first, second = (float(each.slopes[0] @ whole.slopes[0] / size) for each in (part, amount))
    rest, other_rest = part.slopes - first * whole.slopes, amount.slopes - second * whole.slopes
    square = whole.mean**2 + abs(whole.covariance(whole))
    correction = float(rest[0].dot(other_rest[1])) * whole.mean / square if square else 0.0
    return Normal(first * amount.mean + correction, first * amount.slopes + second * rest)


def piecewise_linear(x: Normal, value: float, slope: float, kinks: Iterable[tuple[float, float]]) -> Normal:
    """A function with this value and right-hand slope at x's mean, and `kinks` of (place, change of slope)."""
    deviation, curvature = x.deviation, 0.0
    for place, change in kinks:
        if abs(x.mean - place) < REACH * deviation:
            distance = abs(x.mean - place) / deviation
            density, tail = math.exp(-(distance**2) / 2) / math.sqrt(math.tau), math.erfc(distance / math.sqrt(2)) / 2
            value += change * deviation * (density - distance * tail)
            slope += change * (tail if x.mean < place else -tail)
            curvature += change * density / deviation
    return Normal(value, slope * x.slopes, (curvature, x) if curvature else None)


def extreme(one: Normal, other: Normal, sign: float) -> Normal:
    """The greater if `sign` is 1, and the lesser if it is -1."""
    if sign * other.mean > sign * one.mean:
        one, other = other, one
    lead = one.plus(other, -1.0).affine(sign)
    return one.plus(piecewise_linear(lead, 0.0, 0.0, [(0.0, 1.0)]), sign)


def ramp(x: Normal, low: float, high: float) -> Normal:
    """0 up to `low`, 1 from `high` on, and linear between."""
    steepness = 1 / (high - low)
    value, slope = min(max((x.mean - low) * steepness, 0.0), 1.0), steepness if low <= x.mean < high else 0.0
    return piecewise_linear(x, value, slope, [(low, steepness), (high, -steepness)])


def floor(x: Normal) -> Normal:
    """Each stair rises over the last copy's worth of x. Over many stairs, only their mean lag is left."""
    width, reach = min(x.stride, 1.0) or 1.0, REACH * x.deviation
    if x.deviation > 2:
        return x.affine(1.0, (width - 1) / 2)
    below = math.floor(x.mean)
    rise = (x.mean - below - 1) / width + 1
    stairs = range(math.floor(x.mean - reach), math.floor(x.mean + reach) + 2)
    kinks = [kink for stair in stairs for kink in ((stair - width, 1 / width), (stair, -1 / width))]
    return piecewise_linear(x, below + max(rise, 0.0), 1 / width if rise >= 0 else 0.0, kinks)


def lookup(x: Normal, entries: Sequence[float]) -> Normal:
    """The entries, counted from 1, interpolated, and constant beyond their ends."""

    def entry(place: int) -> float:
        return entries[min(max(place, 1), len(entries)) - 1]

    below, reach = math.floor(x.mean), REACH * x.deviation
    slope = entry(below + 1) - entry(below)
    places = range(max(math.floor(x.mean - reach), 1), min(math.ceil(x.mean + reach), len(entries)) + 1)
    kinks = [(place, entry(place + 1) - 2 * entry(place) + entry(place - 1)) for place in places]
    return piecewise_linear(x, entry(below) + slope * (x.mean - below), slope, kinks)


def smooth(x: Normal, function: Callable[[Floats], Floats]) -> Normal:
    """By Gauss-Hermite quadrature."""
    deviation = max(x.deviation, 1e-6 * abs(x.mean), 1e-12)
    values = function(x.mean + deviation * _NODES)
    mean = float(values @ _WEIGHTS)
    return Normal(mean, float((values - mean) @ (_WEIGHTS * _NODES)) / deviation * x.slopes)
