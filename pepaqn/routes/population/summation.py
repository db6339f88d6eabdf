"""Sums that keep their rounding errors, for kernels."""

from pepaqn.arrays import Floats
from pepaqn.runtime.jit import inner_kernel


@inner_kernel
def rounding_error(left: float, right: float) -> float:
    """Exactly what `left + right` loses."""
    total = left + right
    part = total - left
    return (left - (total - part)) + (right - part)


@inner_kernel
def add_exactly(totals: Floats, errors: Floats, index: int, value: float) -> None:
    errors[index] += rounding_error(totals[index], value)
    totals[index] += value
