"""Two rules that sum Π_r (demands_r · u)^N_r over points u (Casale, "Accelerating Performance Inference over Closed
Systems by Asymptotic Methods"): the explicit form by station, and Grundmann–Möller cubature of

    G Π N_r! = ∫_{u≥0} Π_r (think_r + demands_r · u)^N_r e^{−Σu} du.

Cubature writes u = v·w with w on the simplex, and takes the integral over v exactly, by a Gauss–Laguerre rule. The
rule for w is from Grundmann and Möller, "Invariant Integration Formulas for the n-Simplex by Combinatorial Methods".
The weights of both rules alternate in sign, so doubles serve only while the cancellation is seen to be mild.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from pepaqn.arrays import Ints
from pepaqn.errors import ConvergenceError
from pepaqn.queueing.canonical_form import Core, CoreMeans
from pepaqn.queueing.cost import FLINT_START_SECONDS, Cost, binomial, multiplication_seconds
from pepaqn.queueing.exact.arithmetic import Constants, Objects, balls, means_of, with_rising_precision
from pepaqn.queueing.gauss_laguerre import Radii, radial_rule
from pepaqn.queueing.vectors import compositions
from pepaqn.runtime import progress

_ACCURACY = 1e-11
_BLOCK = 4096

# A shell's points as whole numbers, their common denominator, their weight in G, and their weight in G(N − 1_r).
Shell = tuple[Ints, int, Fraction, Fraction]


def solve_by_station(core: Core) -> CoreMeans:
    """G Π N_r! = Σ_{|h| ≤ n} (−1)^{n − |h|} C(n + K − 1, n − |h|) Π_r (demands_r · h)^N_r."""
    jobs, queues = core.jobs, core.queues

    def shells() -> Iterator[Shell]:
        for total in range(jobs + 1):
            weight = Fraction((-1) ** (jobs - total) * math.comb(jobs + queues - 1, jobs - total))
            progress.report("explicit form", total, jobs)
            yield compositions(total, queues), 1, weight, weight * (total - jobs) / (jobs + queues - 1)

    return means_of(core, _in_balls(core, shells, (np.ones(1), np.zeros(1)), jobs), -core.log_factorials)


def cost_by_station(core: Core) -> Cost:
    return _cost_in_balls(core, binomial(core.jobs + core.all_queues, core.all_queues), 1, core.jobs)


def solve_cubature(core: Core, degree: int | None = None) -> CoreMeans:
    constants, log_factor = _cubature(core, degree)
    if not (np.all(constants.fewer > 0) and np.all(constants.slopes[core.demands > 0] > 0)):
        raise _too_coarse(core, degree)
    return replace(means_of(core, constants, log_factor), exact=_order(core, degree) == _order(core, None))


def log_constant_by_cubature(core: Core, degree: int | None = None) -> float:
    return means_of(core, *_cubature(core, degree)).log_constant


def cost_cubature(core: Core, degree: int | None = None) -> Cost:
    order = _order(core, degree)
    points, radii = binomial(order + core.all_queues, order), core.jobs // 2 + 1 if core.think.any() else 1
    nodes = Cost(2e-10 * radii**3 + 3e-5 * radii, 24.0 * radii**2)
    in_doubles = 3e-4 * (order + 1) * radii + points * core.classes * (4e-8 * radii + 2e-9 * core.all_queues)
    work = _cost_in_balls(core, points, radii, order)
    return Cost(nodes.seconds + (in_doubles if order <= 5 else work.seconds), nodes.memory + work.memory)


def _cost_in_balls(core: Core, points: float, radii: int, order: int) -> Cost:
    bits = _first_precision(order)
    products = core.classes * (radii * (10 + math.log2(core.jobs)) + 4.0 * core.all_queues)
    seconds = points * products * (1e-7 + multiplication_seconds(bits, bits)) + 1e-4 * order * radii
    return Cost(FLINT_START_SECONDS + seconds, 40 * points * core.all_queues**2 / (order + core.all_queues))


def _order(core: Core, degree: int | None) -> int:
    """S, for a rule that is exact up to degree 2S + 1. One queue's simplex is a point."""
    return min(core.jobs, core.jobs if degree is None else degree) // 2 if core.all_queues > 1 else 0


def _cubature(core: Core, degree: int | None) -> tuple[Constants, float]:
    order, queues = _order(core, degree), core.queues

    def shells() -> Iterator[Shell]:
        for s in range(order + 1):
            denominator = 2 * order + queues - 2 * s
            weight = Fraction(
                (-1) ** s * denominator ** (2 * order + 1) * math.factorial(queues - 1),
                4**order * math.factorial(s) * math.factorial(2 * order + queues - s),
            )
            progress.report("cubature", s, order + 1)
            yield 2 * compositions(order - s, queues) + 1, denominator, weight, weight

    radii, log_factor = radial_rule(core), -core.log_factorials - math.lgamma(queues)
    constants, log_scale = _in_doubles(core, shells, radii) or (_in_balls(core, shells, radii, order), 0.0)
    if not constants.value > 0:
        raise _too_coarse(core, degree)
    return constants, log_factor + log_scale


def _too_coarse(core: Core, degree: int | None) -> ConvergenceError:
    return ConvergenceError(
        f"cubature of degree {degree} is too coarse for this network and gives negative values; "
        f"raise the degree (at {core.jobs} it is exact) or use the solver logistic"
    )


def _first_precision(order: int) -> int:
    return 96 + 3 * order


def _in_balls(core: Core, shells: Callable[[], Iterator[Shell]], radii: Radii, order: int) -> Constants:
    from flint import arb

    def compute() -> Constants:
        rule = [(arb(radius), arb(log_weight).exp(), 1) for radius, log_weight in zip(*radii, strict=True)]
        total: Any = 0
        for points, denominator, weight, fewer_weight in shells():
            factors = [arb(each.numerator) / each.denominator for each in (weight, fewer_weight)]
            for start in range(0, len(points), _BLOCK):
                total = total + _sums(core, balls(points[start : start + _BLOCK]) / denominator, rule, *factors)
        return _unpacked(core, total)

    return with_rising_precision(compute, _first_precision(order))


def _in_doubles(core: Core, shells: Callable[[], Iterator[Shell]], radii: Radii) -> tuple[Constants, float] | None:
    """The constants and the logarithm of their common factor, unless doubles cannot be trusted with them."""
    at_centre = core.think + np.outer(radii[0], core.demands.mean(axis=0))
    log_terms = radii[1] + np.log(at_centre) @ core.population
    rule = list(zip(radii[0], np.exp(log_terms - log_terms.max()), 1 / at_centre, strict=True))
    rounding = 2.3e-16 * (core.jobs + core.queues + 10)
    total, size = np.zeros((2, 1 + core.classes + core.demands.size))
    with np.errstate(all="ignore"):
        for points, denominator, weight, _ in shells():
            # The weights of a rule add up to 1, so large ones are sure to cancel.
            if abs(weight) * len(points) > 100 * _ACCURACY / rounding:
                return None
            sums = _sums(core, points / denominator, rule, 1, 1)
            total, size = total + float(weight) * sums, size + abs(float(weight)) * sums
        if not np.all(np.isfinite(size) & (rounding * size <= _ACCURACY * abs(total))):
            return None
    return _unpacked(core, total), float(log_terms.max())


def _sums(core: Core, points: Any, rule: list[tuple[Any, Any, Any]], factor: Any, fewer_factor: Any) -> Any:
    """`Constants.flat` of the sum over some points, in floats or in balls.

    `rule` has each radius, its weight, and a factor for each class's times that keeps their powers in range.
    """
    convert = balls if points.dtype == object else np.asarray
    loads, think, jobs = points @ convert(core.demands), convert(core.think), core.population.astype(points.dtype)
    value, fewer, slopes = 0, 0, 0
    for radius, weight, scale in rule:
        times = think * scale + (radius * scale) * loads
        # Without division, because a time may be zero: the product of all but one job's times.
        others = np.empty_like(times)
        others[:, 0] = weight * np.prod(times ** (jobs - 1), axis=1)
        others[:, 1:] = others[:, :1] * np.cumprod(times[:, :-1], axis=1)
        others[:, :-1] *= np.cumprod(times[:, :0:-1], axis=1)[:, ::-1]
        value, fewer = value + others[:, 0] @ times[:, 0], fewer + scale * others.sum(axis=0)
        slopes = slopes + (radius * scale) * others
    by_queue = (points.T @ slopes) * (factor * jobs * (core.demands > 0))
    return np.concatenate([[factor * value], fewer * jobs * fewer_factor, by_queue.ravel()])


def _unpacked(core: Core, flat: Objects) -> Constants:
    return Constants(flat[0], flat[1 : 1 + core.classes], flat[1 + core.classes :].reshape(core.demands.shape))
