"""The contour integral for load-dependent networks (Casale, Harrison and Ong, "Facilitating Load-Dependent Queueing
Analysis Through Factorization"), taken exactly by the trapezoid rule.

H(N) is a coefficient of the polynomial h(z) of `saddle_point`, so it is the mean of h(z) / Π z_r^N_r over circles. h is
homogeneous, so one class's angle stays at 0. If that class is the smallest, N_r + 1 points on each other circle
leave no other coefficient in the mean. The circles pass through the saddle point, where the terms cancel least.
"""

import math

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError
from pepaqn.extended_range import ExtendedArray
from pepaqn.queueing.approximate import saddle_point
from pepaqn.queueing.canonical_form import Core, CoreMeans
from pepaqn.queueing.cost import Cost
from pepaqn.queueing.exact.queue_operators import delay_weights, operators_of
from pepaqn.runtime import progress

_ACCURACY = 2e-10
_ENTRIES_PER_BLOCK = 1 << 19


def solve(core: Core) -> CoreMeans:
    mix, jobs = saddle_point.saddle_point(core), core.jobs
    series = [station.weights() for station in operators_of(mix.merged)] + [
        delay_weights((jobs + 1,), mix.merged.think)
    ]
    tilt = _balancing_factor(series, jobs)
    powers = ExtendedArray.running_product(ExtendedArray.of(np.full(jobs, tilt)))
    tilted = [each * powers for each in series]
    # j·weight(j), from j = 1, is the series of the derivative by the logarithm of the demand.
    derived = [(each * ExtendedArray.of(np.arange(jobs + 1)))[1:] for each in tilted[:-1]]
    weights, derived_weights = (np.array([each.shares() for each in rows]) for rows in (tilted, derived))
    value, fewer, slopes = _integrals(core, mix.shares, weights, derived_weights)

    # Each integrand is at most 1 in size, and is computed to about this absolute error.
    rounding = 1e-16 * (core.queues + math.sqrt(jobs))
    if min(value, fewer.min(), slopes[core.demands > 0].min()) * _ACCURACY < rounding:
        raise ConvergenceError(
            "the solver contour does not cover this network: the terms of its integral cancel too much for double "
            "precision; use convolution or cmva"
        )
    log_constant = math.fsum(each.sum().log() for each in tilted) + math.log(value) - jobs * math.log(tilt)
    means = np.array([(top.sum() / bottom.sum()).floats() for top, bottom in zip(derived, tilted, strict=False)])
    return CoreMeans(
        log_constant - float(mix.log_radii @ core.population),
        tilt * np.exp(mix.log_radii) * fewer / value,
        means[:, None] * mix.shares[:-1] * abs(slopes) / value,
    )


def cost(core: Core) -> Cost:
    entries = (core.all_queues + 1.0) ** 2 * (core.jobs + 1)
    start = saddle_point.cost(core)
    seconds = start.seconds + 5e-3 + 2.5e-7 * entries * core.points / core.shape[-1]
    return Cost(seconds, start.memory + 200 * max(entries, _ENTRIES_PER_BLOCK))


def _balancing_factor(series: list[ExtendedArray], jobs: int) -> float:
    """The y at which the series, weighted by y^j and taken as independent distributions, hold `jobs` on average."""
    counts = np.arange(jobs + 1)
    with np.errstate(divide="ignore"):
        logs = np.array([np.log2(each.mantissa) + each.exponent for each in series])
    low, high = -1000.0, 1000.0
    while (high - low) * jobs > 0.01:
        middle = (low + high) / 2
        tilted = logs + middle * counts
        weights = np.exp2(tilted - tilted.max(axis=1, keepdims=True))
        low, high = (middle, high) if (weights @ counts / weights.sum(axis=1)).sum() < jobs - 0.5 else (low, middle)
    return float(2.0**low)


def _integrals(core: Core, shares: Floats, weights: Floats, derived: Floats) -> tuple[float, Floats, Floats]:
    """The means over the circles that give H(N), H(N − 1_r) and ∂H/∂demand_kr, for normalized series."""
    jobs, circles = core.jobs, np.array([*core.shape[:-1], 1])
    points, length = math.prod(circles.tolist()), 1 << (core.queues * jobs + 1).bit_length()
    last_term = np.exp(2j * np.pi * (np.arange(length) * jobs % length) / length) / length
    term_before = last_term * np.exp(-2j * np.pi * np.arange(length) / length)
    value, fewer, slopes = 0.0, np.zeros(core.classes), np.zeros(core.demands.shape)
    block = max(1, _ENTRIES_PER_BLOCK // (length * len(weights)))
    for start in range(0, points, block):
        steps = np.stack(np.unravel_index(np.arange(start, min(start + block, points)), tuple(circles)), axis=1)
        turns = np.exp(2j * np.pi * steps / circles)
        powers = np.ones((len(steps), *weights.shape), dtype=complex)
        powers[:, :, 1:] = (turns @ shares.T)[:, :, None]
        powers = np.cumprod(powers, axis=2)
        spectra = np.fft.fft(powers * weights, length)
        others = np.fft.fft(powers[:, :-1, :-1] * derived, length)
        before, after = np.cumprod(spectra, axis=1), np.cumprod(spectra[:, :0:-1], axis=1)[:, ::-1]
        others *= after
        others[:, 1:] *= before[:, :-2]
        # On a circle of N_r + 1 points, z^{−N_r} is z.
        phase = turns.prod(axis=1) / points
        value += float((phase @ (before[:, -1] @ last_term)).real)
        fewer += ((phase * (before[:, -1] @ term_before)) @ turns).real
        slopes += ((phase[:, None] * (others @ term_before)).T @ turns).real
        progress.report("contour integral", start + len(steps), points)
    return value, fewer, slopes
