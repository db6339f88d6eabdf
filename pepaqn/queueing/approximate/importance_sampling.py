"""Importance sampling of the McKenna–Mitra integral (Ross, Tsang and Wang, "Monte Carlo Summation and Integration
Applied to Multiclass Queuing Networks"):

    G Π N_r! = ∫_{u≥0} Π_r (think_r + demands_r · u)^N_r e^{−Σu} du.

Under the integrand as a density, X_r is the mean of N_r / (think_r + demands_r · u), and Q_kr that of
demand_kr u_k times the same. So one set of samples gives all the means.
"""

import math
from collections.abc import Callable

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError, UsageError
from pepaqn.queueing.approximate import amva
from pepaqn.queueing.canonical_form import Core, CoreMeans
from pepaqn.queueing.cost import Cost
from pepaqn.runtime import progress

SAMPLES = 100_000
BATCH = 5000

_LEAST_SAMPLES = 100
_LEAST_EFFECTIVE_SAMPLES = 20


def solve(core: Core, samples: int = SAMPLES, seed: int = 0) -> CoreMeans:
    """Each u_k is exponential, with its mean 1 + Q_k from approximate MVA.

    No mean is below 1, so the weights have a finite variance.
    """
    random = np.random.default_rng(seed)
    means = 1 + amva.means(core)[1].sum(axis=1)

    def draw(count: int) -> tuple[Floats, Floats]:
        units = random.standard_exponential((count, core.queues))
        return units * means, -units.sum(axis=1) - np.log(means).sum()

    return estimate(core, draw, samples, "logistic-sampling")


def cost(core: Core, samples: int = SAMPLES, seed: int = 0) -> Cost:
    queues = float(core.all_queues)
    per_sample = 2e-8 * queues + 3e-8 * core.classes + 6e-10 * queues * core.classes
    return Cost(5e-3 + samples * per_sample, 50 * BATCH * (queues + core.classes))


def estimate(core: Core, draw: Callable[[int], tuple[Floats, Floats]], samples: int, alternative: str) -> CoreMeans:
    """The means and log G with its standard error. `draw(count)` gives rows u, and their log densities."""
    if samples < _LEAST_SAMPLES:
        raise UsageError(f"samples is {samples}, but must be at least {_LEAST_SAMPLES}")
    total, squares, rates, loads = 0.0, 0.0, np.zeros(core.classes), np.zeros(core.demands.shape)
    log_unit = -math.inf  # the sums are in units of the greatest weight so far
    for start in range(0, samples, BATCH):
        u, log_density = draw(min(BATCH, samples - start))
        times = core.think + u @ core.demands
        log_weights = np.log(times) @ core.population - u.sum(axis=1) - log_density
        greatest = max(log_unit, float(log_weights.max()))
        shrink, weights, log_unit = math.exp(log_unit - greatest), np.exp(log_weights - greatest), greatest
        by_class = weights[:, None] * core.population / times
        total, squares = shrink * total + weights.sum(), shrink**2 * squares + weights @ weights
        rates, loads = shrink * rates + by_class.sum(axis=0), shrink * loads + u.T @ by_class
        progress.report("importance sampling", start + len(u), samples)
    if not total**2 >= _LEAST_EFFECTIVE_SAMPLES * squares > 0:
        raise ConvergenceError(f"a few of the {samples} samples outweigh the rest; raise samples, or use {alternative}")
    log_value = log_unit + math.log(total / samples) - core.log_factorials
    error = math.sqrt(max(squares / total**2 - 1 / samples, 0))
    return CoreMeans(log_value, rates / total, core.demands * loads / total, standard_error=error)
