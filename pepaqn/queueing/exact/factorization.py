"""The factorization for limited load dependence (Casale, Harrison and Ong, "Facilitating Load-Dependent Queueing
Analysis Through Factorization"):

    H(N) = Σ_d E(d) G_σ(N − d) = Γ(N) G_σ(N).

G_σ is the constant of the network whose queues all run at their final speeds. E is the convolution over the queues
of F_k(d) (1 − α_k(|d|) / α_k(final)), and vanishes beyond |d| = Σ (s_k − 1) for lists of s_k speeds. Its terms are
negative where a queue slows down, so the work is done in balls.
"""

import math
from functools import reduce
from typing import Any

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.queueing.canonical_form import Core, CoreMeans
from pepaqn.queueing.cost import FLINT_START_SECONDS, Cost
from pepaqn.queueing.exact.arithmetic import Constants, Objects, balls, means_of, with_rising_precision
from pepaqn.queueing.lattice import along, strides, totals
from pepaqn.runtime import progress


def solve(core: Core) -> CoreMeans:
    return means_of(core, with_rising_precision(lambda: _constants(core), 96), 0)


def cost(core: Core) -> Cost:
    queues, reach = float(core.all_queues), _reach(core)
    corner = math.prod(float(min(size, reach + 1)) for size in core.shape)
    products = core.classes * (2 * queues * core.points + (queues + 1) * (reach + 3) * corner)
    return Cost(FLINT_START_SECONDS + 5e-7 * products + 1e-4 * queues * (reach + 3), 500 * core.points)


def _reach(core: Core) -> int:
    return sum(copies * (len(speeds) - 1) for copies, speeds in zip(core.copies.tolist(), core.speeds, strict=True))


def _constants(core: Core) -> Constants:
    from flint import arb

    finals, classes = balls(core.final_speeds), range(core.classes)
    sigma, series = balls(core.demands) / finals[:, None], [_series(speeds) for speeds in core.speeds]
    unit = np.full([min(size, _reach(core) + 1) for size in core.shape], arb(0))
    unit.flat[0] = arb(1)

    def correction(factors: list[list[Any]]) -> Objects:
        return reduce(lambda table, k: _polynomial(factors[k], sigma[k], table), range(core.queues), unit)

    def combined(corrections: Objects, table: Objects, r: int | None = None) -> Any:
        """Σ_d E(d) G(N − d), or the same at N − 1_r."""
        backwards = np.flip(table if r is None else table[along(r, slice(-1))])
        common = tuple(map(slice, np.minimum(corrections.shape, backwards.shape)))
        return (corrections[common] * backwards[common]).sum()

    powers = [
        np.cumprod([arb(1), *(arb(time) / j for j in range(1, size))])
        for time, size in zip(core.think, core.shape, strict=True)
    ]
    constant_rate = reduce(_with_queue, sigma, reduce(np.multiply.outer, powers))
    whole, slopes = correction(series), np.empty(core.demands.shape, dtype=object)
    for k in range(core.queues):
        derivative = [j * coefficient for j, coefficient in enumerate(series[k])][1:] or [arb(0)]
        changed, with_copy = (
            correction([*series[:k], derivative, *series[k + 1 :]]),
            _with_queue(constant_rate, sigma[k]),
        )
        slopes[k] = [(combined(whole, with_copy, r) + combined(changed, constant_rate, r)) / finals[k] for r in classes]
        progress.report("factorization", k + 1, core.queues)
    fewer = np.array([combined(whole, constant_rate, r) for r in classes])
    return Constants(combined(whole, constant_rate), fewer, slopes)


def _series(speeds: Floats) -> list[Any]:
    """E for one queue, as coefficients of the powers of (S G)(n) = Σ_r σ_r G(n − 1_r)."""
    from flint import arb

    ratios = balls(speeds[:-1]) / speeds[-1]
    return [arb(1), *((1 - ratios) / np.cumprod(ratios))]


def _polynomial(coefficients: list[Any], sigma: Objects, table: Objects) -> Objects:
    result = coefficients[-1] * table
    for coefficient in coefficients[-2::-1]:
        inner, result = result, coefficient * table
        for r, demand in enumerate(sigma):
            result[along(r, slice(1, None))] += demand * inner[along(r, slice(-1))]
    return result


def _with_queue(table: Objects, sigma: Objects) -> Objects:
    """The table with one more constant-rate queue, filled one total population at a time."""
    result, back, levels = table.flatten(), strides(table.shape), totals(table.shape).ravel()
    order = np.argsort(levels)
    for points in np.split(order, np.cumsum(np.bincount(levels))[:-1]):
        for demand, stride, size in zip(sigma, back, table.shape, strict=True):
            having = points[points // stride % size > 0]
            result[having] += demand * result[having - stride]
    return result.reshape(table.shape)
