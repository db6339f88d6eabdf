"""Distributions of sums of independent terms, kept on a common lattice of values."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.errors import LimitError

_MOST_POINTS = 100_000
_MOST_WORK = 3e9
_LARGEST_DENOMINATOR = 100_000


@dataclass(frozen=True, eq=False)
class Lattice:
    """`mass[c, k]` is the probability of the value `origin + k * step` under the condition c."""

    origin: float
    step: float
    mass: Floats

    @classmethod
    def of(cls, values: Floats, probability: Floats, step: float, condition: Ints, conditions: int) -> "Lattice":
        """A condition of probability 0 gets no mass."""
        origin = float(values.min())
        places = np.rint((values - origin) / step).astype(np.int64)
        width = _affordable(int(places.max()) + 1, conditions)
        mass = np.bincount(condition * width + places, probability, conditions * width).reshape(conditions, width)
        totals = mass.sum(axis=1, keepdims=True)
        return cls(origin, step, mass / np.where(totals > 0, totals, 1))

    @classmethod
    def plain(cls, values: Floats, probability: Floats, step: float) -> "Lattice":
        return cls.of(values, probability, step, np.zeros(len(values), dtype=np.int64), 1)

    def plus(self, other: "Lattice") -> "Lattice":
        """Direct convolution, which keeps the tails right in relative terms where a Fourier transform would not."""
        short, long = sorted((self.mass, other.mass), key=lambda mass: mass.shape[1])
        conditions = max(len(short), len(long))
        width = _affordable(short.shape[1] + long.shape[1] - 1, conditions * short.shape[1])
        mass = np.zeros((conditions, width))
        for shift in range(short.shape[1]):
            mass[:, shift : shift + long.shape[1]] += short[:, shift, None] * long
        return Lattice(self.origin + other.origin, self.step, mass)

    def times(self, copies: Ints) -> "Lattice":
        """The sum of `copies[c]` independent terms under each condition c, with the origin left at 0."""
        total, power = Lattice(0.0, self.step, np.ones((len(self.mass), 1))), Lattice(0.0, self.step, self.mass)
        for bit in range(int(copies.max()).bit_length()):
            power = power.plus(power) if bit else power
            nothing = np.eye(1, power.mass.shape[1])
            if (used := (copies >> bit) % 2 == 1).any():
                total = total.plus(Lattice(0.0, self.step, np.where(used[:, None], power.mass, nothing)))
        return total

    def shifted(self, amount: float) -> "Lattice":
        return Lattice(self.origin + amount, self.step, self.mass)

    def mixed(self, probability: Floats) -> "Lattice":
        return Lattice(self.origin, self.step, (probability @ self.mass)[None])

    def to_mapping(self) -> dict[float, float]:
        places = np.flatnonzero(self.mass[0])
        origin, step = _simplest(self.origin, self.step), _simplest(self.step, self.step)
        return {float(origin + k * step): float(self.mass[0, k]) for k in places.tolist()}


def _simplest(number: float, step: float) -> Fraction:
    """The fraction that `number` is but for rounding errors, so that 0.1 + 2 × 0.25 is the float 0.6."""
    scale = Fraction(10) ** math.floor(math.log10(step))
    fraction = (Fraction(number) / scale).limit_denominator(_LARGEST_DENOMINATOR) * scale
    is_near = abs(fraction - Fraction(number)) <= 1e-14 * max(abs(number), step)
    return fraction if is_near else Fraction(f"{number:.15g}")


def common_step(weights: list[float]) -> float:
    """The largest number of which every weight is a whole multiple."""
    scale = max(map(abs, weights), default=1.0)
    ratios = [Fraction(weight / scale).limit_denominator(_MOST_POINTS) for weight in set(weights)]
    denominator = math.lcm(*(ratio.denominator for ratio in ratios))
    exact = all(abs(float(r) * scale - w) <= 1e-13 * abs(w) for r, w in zip(ratios, set(weights), strict=True))
    if not exact or denominator > _MOST_POINTS:
        raise LimitError("the measure's weights are not multiples of one common step")
    return scale / denominator


def _affordable(width: int, work_per_point: int) -> int:
    if width > _MOST_POINTS or width * work_per_point > _MOST_WORK:
        raise LimitError("the total takes too many values")
    return width
