"""Exact and ball arithmetic: demands as whole numbers, and precision that rises until a result is sure."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError
from pepaqn.queueing.canonical_form import Core, CoreMeans

Objects: TypeAlias = NDArray[Any]

_SURE_BITS = 48
_MAX_PRECISION = 1 << 22


@dataclass(frozen=True)
class Constants:
    """G(N), fewer[r] = G(N − 1_r) and slopes[k, r] = ∂G/∂demand_kr, all over one common factor."""

    value: Any
    fewer: Objects
    slopes: Objects

    def flat(self) -> Objects:
        return np.array([self.value, *self.fewer, *self.slopes.ravel()])


def whole_numbers(times: Floats, unit: int | None = None) -> tuple[list[int], int]:
    """One class's times as short whole numbers, and the denominator that they share.

    They are the doubles themselves, or simple fractions that round to them, as 42/100 does to 0.42. If 1/`unit` is
    coarser than both, they are the nearest multiples of it.
    """
    doubles = [Fraction(time) for time in times.tolist()]
    simple = [_simple_fraction(time) for time in doubles]
    choices = [(math.lcm(*(each.denominator for each in fractions)), fractions) for fractions in (doubles, simple)]
    denominator, fractions = min([*choices, *([(unit, doubles)] if unit else [])], key=lambda choice: choice[0])
    return [round(each * denominator) for each in fractions], denominator


def _simple_fraction(time: Fraction) -> Fraction:
    near = time.limit_denominator(10**7)
    return near if abs(near - time) <= time / 2**52 else time


def typical_bits(core: Core) -> float:
    """The mean length, over all jobs, of their class's times as whole numbers."""
    if core.demands.size > 400:
        return 60.0
    bits = [whole_numbers(times)[1].bit_length() for times in np.vstack([core.demands, core.think]).T]
    return float(np.average(bits, weights=core.population))


def balls(values: ArrayLike) -> Objects:
    from flint import arb

    return np.asarray(np.frompyfunc(arb, 1, 1)(np.asarray(values).astype(object)), dtype=object)


def means_of_whole(core: Core, constants: Constants, denominators: list[int]) -> CoreMeans:
    """The means, from constants that were found for whole-number times and are multiplied by Π N_r!."""
    from flint import arb, ctx

    with ctx.workprec(128):
        log_factor = -sum(
            jobs * arb(denominator).log() + arb(jobs + 1).lgamma()
            for jobs, denominator in zip(core.population.tolist(), denominators, strict=True)
        )
        units = balls(np.array(denominators, dtype=object))
        rescaled = Constants(arb(constants.value), balls(constants.fewer) * units, balls(constants.slopes) * units)
        return means_of(core, rescaled, log_factor)


def means_of(core: Core, constants: Constants, log_factor: Any) -> CoreMeans:
    """The means, from constants that are floats or balls, and the logarithm of their common factor."""
    value = constants.value
    log_value = math.log(value) if isinstance(value, float) else value.log()
    throughput, slopes = (constants.fewer / value).astype(float), (constants.slopes / value).astype(float)
    return CoreMeans(float(log_value + log_factor), throughput, np.where(core.demands > 0, core.demands * slopes, 0.0))


def with_rising_precision(compute: Callable[[], Constants], bits: int) -> Constants:
    """Compute in balls, doubling the precision until each is narrow."""
    from flint import ctx

    while bits <= _MAX_PRECISION:
        with ctx.workprec(bits):
            constants = compute()
        if all(ball.rel_accuracy_bits() >= _SURE_BITS for ball in constants.flat()):
            return constants
        bits *= 2
    raise ConvergenceError(f"the terms of the sum still cancel at {_MAX_PRECISION} bits of precision")
