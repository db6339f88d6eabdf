"""A matrix-geometric distribution, p_k = p_0 R^k, and sums over its levels in closed form.

With S = (I - R)^-1, the sums M_d of k^d p_k over k >= f satisfy M_d = (f^d p_f + sum over e < d of C(d, e) M_e R) S.
The solver gives S - I as a sum of positive terms, so nothing is subtracted here either.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.errors import ConvergenceError, NotApplicableError, UsageError

_HIGHEST_LEVEL = 1 << 32  # R^k has k times the relative error of R
_TIE = 1e-12


@dataclass(frozen=True, eq=False)
class LevelFunction:
    """A function of the state that is a polynomial in the level.

    It has the values `boundary` on the boundary's states, which include level 0. At level k >= 1 and phase i, it is
    the sum over d of `coefficients[d, i]` k^d.
    """

    boundary: Floats
    coefficients: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "boundary", np.asarray(self.boundary, np.float64))
        object.__setattr__(self, "coefficients", np.array(self.coefficients, np.float64, ndmin=2))

    def __sub__(self, constant: float) -> "LevelFunction":
        return LevelFunction(
            self.boundary - constant, np.vstack([self.coefficients[0] - constant, self.coefficients[1:]])
        )

    def __mul__(self, other: "LevelFunction") -> "LevelFunction":
        product = np.zeros((len(self.coefficients) + len(other.coefficients) - 1, self.coefficients.shape[1]))
        for degree, coefficient in enumerate(self.coefficients):
            product[degree : degree + len(other.coefficients)] += coefficient * other.coefficients
        return LevelFunction(self.boundary * other.boundary, product)


@dataclass(frozen=True, eq=False)
class MatrixGeometric:
    """The long-run distribution of a quasi-birth-death process.

    `error_estimate` is for the relative error of each probability and sum. It grows as 1 / (1 - `load`), as does the
    effect of rounding the rates.
    """

    boundary: Floats  # the probability of each state of the boundary
    level_zero: Ints
    ratio: Floats  # R
    ratio_sum: Floats  # R + R^2 + ...
    load: float
    closed_classes: int
    iterations: int
    error_estimate: float
    _squares: list[Floats] = field(default_factory=list, init=False, repr=False)

    def level(self, number: int) -> Floats:
        """The probability of each phase at a level. Raises `ConvergenceError` for a likely level beyond 2^32."""
        if number < 0:
            raise UsageError(f"a level cannot be negative, as {number} is")
        probability = self.boundary[self.level_zero]
        for bit in range(int(number).bit_length()):
            if bit == len(self._squares):
                self._squares.append(self._squares[-1] @ self._squares[-1] if bit else self.ratio)
            if not self._squares[bit].any():
                return np.zeros_like(probability)
            if int(number) >> bit & 1:
                probability = probability @ self._squares[bit]
        if number > _HIGHEST_LEVEL and probability.any():
            raise ConvergenceError(f"level {number:,} is too high for its probability to be computed accurately")
        return probability

    def sums(self, degree: int = 0, first: int = 1) -> Floats:
        """Entry (d, i) is the sum of k^d times the probability of level k and phase i, over the levels from `first`."""
        probability, sums = self.level(first), np.zeros((degree + 1, len(self.ratio)))
        if not probability.any():
            return sums
        for power in range(degree + 1):
            lower = np.array([math.comb(power, less) for less in range(power)], np.float64) @ sums[:power]
            term = float(first) ** power * probability + lower @ self.ratio
            sums[power] = term + term @ self.ratio_sum
        return sums

    def mean(self, function: LevelFunction) -> float:
        """The long-run mean of a function."""
        self._check(function)
        above = self.sums(len(function.coefficients) - 1) * function.coefficients
        return float(self.boundary @ function.boundary + above.sum())

    def variance(self, function: LevelFunction) -> float:
        """The long-run variance of a function."""
        centred = function - self.mean(function)
        return max(self.mean(centred * centred), 0.0)

    def survival(self, function: LevelFunction, value: float) -> float:
        """The chance that a function exceeds `value`, which is right in relative terms in the tail.

        Raises:
            NotApplicableError: In some phase, the function is neither constant nor linear and rising.
        """
        first = self._first_above(function, value)
        total = float(self.boundary[function.boundary > value].sum())
        for number in np.unique(first[first < math.inf]):
            total += float(self.sums(0, int(number))[0, first == number].sum())
        return min(total, 1.0)

    def quantile(self, function: LevelFunction, chance: float) -> float:
        """The least value that a function stays at or under with that chance. It must be as for `survival`."""
        if not 0 < chance < 1:
            raise UsageError(f"a quantile must lie strictly between 0 and 1, not {chance}")

        def suffices(value: float) -> bool:
            return self.survival(function, value) <= (1 - chance) * (1 + _TIE)

        low = self._neighbours(function, -math.inf)[1]
        high, stride = low, 1.0
        while not suffices(high):
            high, stride = low + stride, 2 * stride
        high = self._neighbours(function, high)[0]
        while low < high:  # both are values that the function takes
            middle = min((low + high) / 2, math.nextafter(high, low))
            below, above = self._neighbours(function, middle)
            low, high = (low, below) if suffices(middle) else (above, high)
        return high

    def _check(self, function: LevelFunction) -> None:
        if function.boundary.shape != self.boundary.shape or function.coefficients.shape[1] != len(self.ratio):
            raise UsageError(f"a function must cover {len(self.boundary)} boundary states and {len(self.ratio)} phases")

    def _line(self, function: LevelFunction) -> tuple[Floats, Floats]:
        """The function's offset and slope in each phase."""
        self._check(function)
        offset, slope, *higher = np.vstack([function.coefficients, np.zeros(len(self.ratio))])
        if np.any(higher) or slope.min() < 0:
            raise NotApplicableError("tails and quantiles need a function that is constant or rises with the level")
        return offset, slope

    def _first_above(self, function: LevelFunction, value: float) -> Floats:
        """For each phase, the first level from 1 at which the function exceeds `value`, or infinity."""
        offset, slope = self._line(function)
        with np.errstate(all="ignore"):
            first = np.floor((value - offset) / slope)
            for _ in range(2):  # the quotient may have been rounded either way
                first += offset + slope * first <= value
        return np.where(slope > 0, np.maximum(first, 1), np.where(offset > value, 1, math.inf))

    def _neighbours(self, function: LevelFunction, value: float) -> tuple[float, float]:
        """The greatest value that the function takes up to `value`, and the least beyond it."""
        offset, slope = self._line(function)
        first = np.where(slope > 0, self._first_above(function, value), 1)
        taken = np.concatenate([function.boundary, offset + slope * first, offset + slope * np.maximum(first - 1, 1)])
        return float(taken[taken <= value].max(initial=-math.inf)), float(taken[taken > value].min(initial=math.inf))
