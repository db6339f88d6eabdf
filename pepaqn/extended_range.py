"""Arrays of non-negative numbers with a double's precision and no limit on range.

Normalizing constants and stationary weights span thousands of orders of magnitude within one table. Logarithms would
cover that, but lose a digit for each digit of the exponent.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pepaqn.arrays import Floats, Ints
from pepaqn.runtime.jit import kernel_with

ZERO_EXPONENT = -(1 << 50)
_HALVINGS = np.append(0.5 ** np.arange(127), 0.0)
_BLOCK = 512  # a product of this many mantissas cannot underflow


@dataclass(frozen=True, eq=False)
class ExtendedArray:
    """The numbers mantissa · 2^exponent. A mantissa is in [1/2, 1), or is 0 with `ZERO_EXPONENT`."""

    mantissa: Floats
    exponent: Ints

    @staticmethod
    def of(values: ArrayLike, exponent: Any = 0) -> "ExtendedArray":
        mantissa, extra = np.frexp(np.asarray(values, dtype=float))
        return ExtendedArray(mantissa, np.where(mantissa == 0, ZERO_EXPONENT, extra.astype(np.int64) + exponent))

    @staticmethod
    def running_product(factors: "ExtendedArray") -> "ExtendedArray":
        """1, f[0], f[0]·f[1], and so on."""
        products = ExtendedArray.of(np.ones(len(factors.mantissa) + 1))
        for start in range(0, len(factors.mantissa), _BLOCK):
            block = factors[start : start + _BLOCK]
            partial = ExtendedArray.of(np.cumprod(block.mantissa), np.cumsum(block.exponent))
            products[start + 1 : start + 1 + _BLOCK] = partial * products[start]
        return products

    @property
    def shape(self) -> tuple[int, ...]:
        return self.mantissa.shape

    def copy(self) -> "ExtendedArray":
        return ExtendedArray(self.mantissa.copy(), self.exponent.copy())

    def reshape(self, *shape: int) -> "ExtendedArray":
        return ExtendedArray(self.mantissa.reshape(shape), self.exponent.reshape(shape))

    def flipped(self) -> "ExtendedArray":
        return ExtendedArray(np.flip(self.mantissa), np.flip(self.exponent))

    def __getitem__(self, index: Any) -> "ExtendedArray":
        return ExtendedArray(self.mantissa[index], self.exponent[index])

    def __setitem__(self, index: Any, value: "ExtendedArray") -> None:
        self.mantissa[index], self.exponent[index] = value.mantissa, value.exponent

    def __mul__(self, other: "ExtendedArray") -> "ExtendedArray":
        return ExtendedArray.of(self.mantissa * other.mantissa, self.exponent + other.exponent)

    def __truediv__(self, other: "ExtendedArray") -> "ExtendedArray":
        return ExtendedArray.of(self.mantissa / other.mantissa, self.exponent - other.exponent)

    def plus_product(self, factor: "ExtendedArray", other: "ExtendedArray") -> "ExtendedArray":
        """self + factor · other."""
        exponent = factor.exponent + other.exponent
        top = np.maximum(self.exponent, exponent)
        product = _scaled(factor.mantissa * other.mantissa, exponent - top)
        return ExtendedArray.of(_scaled(self.mantissa, self.exponent - top) + product, top)

    def sum(self) -> "ExtendedArray":
        top = self.exponent.max()
        return ExtendedArray.of(_scaled(self.mantissa, self.exponent - top).sum(), top)

    def shares(self) -> Floats:
        """Each number's share of the sum."""
        scaled = _scaled(self.mantissa, self.exponent - self.exponent.max())
        return scaled / (scaled.sum() or 1.0)

    def shares_within(self, group: Ints) -> Floats:
        """Each number's share of the sum over its group."""
        top = np.full(group.max() + 1, ZERO_EXPONENT)
        np.maximum.at(top, group, self.exponent)
        scaled = _scaled(self.mantissa, self.exponent - top[group])
        return scaled / np.bincount(group, scaled)[group]

    def floats(self) -> Floats:
        return _scaled(self.mantissa, self.exponent)

    def logs(self) -> Floats:
        return np.log(self.mantissa) + self.exponent * math.log(2)

    def log(self) -> float:
        return math.log(2 * float(self.mantissa)) + (int(self.exponent) - 1) * math.log(2)


def _scaled(mantissa: Floats, exponent: Ints) -> Floats:
    return np.ldexp(mantissa, np.minimum(np.maximum(exponent, -2000), 2000).astype(np.int32))


@kernel_with(inline="always")
def add_term(total: float, exponent: int, term: float, term_exponent: int) -> tuple[float, int]:
    """The sum of two extended-range numbers whose mantissas are within a few powers of two of 1."""
    top = max(exponent, term_exponent)
    return total * _HALVINGS[min(top - exponent, 127)] + term * _HALVINGS[min(top - term_exponent, 127)], top


@kernel_with(inline="always")
def normalised(total: float, exponent: int) -> tuple[float, int]:
    mantissa, extra = math.frexp(total)
    return mantissa, (exponent + extra if mantissa else ZERO_EXPONENT)
