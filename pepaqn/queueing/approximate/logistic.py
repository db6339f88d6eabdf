"""The logistic expansion and its relatives (Casale, "Accelerating Performance Inference over Closed Systems by
Asymptotic Methods").

With u = e^y, G Π N_r! = ∫ e^{f(y)} dy, where f = Σ_r N_r log(think_r + demands_r · u) + Σ_k (y_k − u_k). At the mode
u_k = 1 + Σ_r N_r p_kr, with p_kr = demand_kr u_k / (think_r + demands_r · u), and −f'' is A = I + Σ_r N_r p_r p_rᵀ.
Laplace's method would put Stirling's formula for Γ(Σu) along the radius, so that factor is replaced by Γ itself.
Without think times the result is the expansion on the simplex.
"""

import math
from dataclasses import replace

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError
from pepaqn.queueing.approximate import amva
from pepaqn.queueing.approximate.importance_sampling import BATCH, SAMPLES, estimate
from pepaqn.queueing.canonical_form import Core, CoreMeans
from pepaqn.queueing.cost import Cost

_MAX_STEPS = 1000
_STUDENTS_IN_A_ROW = 1.5
_WIDENING = 0.88


def solve(core: Core) -> CoreMeans:
    """The means are the exact derivatives of the expansion, so a fit sees one consistent likelihood."""
    u = _mode(core)
    times, shares, curvature = _local(core, u)
    jobs, inverse = core.population, np.linalg.inv(curvature)
    # The derivative of the terms beyond f by N_r p_kr: directly, and then through the move of the mode.
    direct = _stirling_slope(u.sum()) - inverse @ shares
    pull = inverse @ ((shares * (direct - (shares * direct).sum(axis=0))) @ jobs)
    slopes = direct + pull[:, None]
    common = 1 - (shares * slopes).sum(axis=0)
    log_value, throughput = _expansion(core, u), jobs * common / times
    # Without a think time, no sum of jobs ties the throughput to the derivative, and the ratio is more accurate.
    for r in np.flatnonzero(core.think == 0):
        fewer = replace(core, population=jobs - (np.arange(core.classes) == r))
        throughput[r] = math.exp(_expansion(fewer, _mode(fewer, u)) - log_value)
    return CoreMeans(log_value, throughput, jobs * shares * (common + slopes))


def log_constant(core: Core) -> float:
    return _expansion(core, _mode(core))


def solve_with_amva(core: Core) -> CoreMeans:
    """Approximate MVA gives the means, and its 1 + Q_k stands for the mode."""
    throughput, queue_length = amva.means(core)
    return CoreMeans(_expansion(core, 1 + queue_length.sum(axis=1)), throughput, queue_length)


def solve_by_sampling(core: Core, samples: int = SAMPLES, seed: int = 0) -> CoreMeans:
    """Importance sampling of the integral, from a law with the expansion's centre and shape."""
    mode, random = _mode(core), np.random.default_rng(seed)
    curvatures, axes = np.linalg.eigh(_local(core, mode)[2])
    root = (axes / np.sqrt(curvatures)) @ axes.T
    # With think times u_k is nearer to a Gaussian than to a gamma law, so its logarithm is more skewed.
    shapes = np.maximum(1, (0.2 if core.think.any() else 1) / (root**2).sum(axis=1))
    direction = mode / mode.sum()
    drift = -0.65 / np.sqrt(shapes) @ root @ direction  # what the draws' skew adds to the mean log radius, roughly

    def draw(count: int) -> tuple[Floats, Floats]:
        draws, log_density = _draw(random, count, shapes)
        # The logistic transform: the radius Σu and the point on the simplex move separately, with Jacobian 1.
        moves = np.clip(draws @ root, -150, 150)
        u = mode * np.exp(moves)
        u *= (mode.sum() * np.exp(moves @ direction - drift) / u.sum(axis=1))[:, None]
        return u, log_density + np.log(curvatures).sum() / 2 - np.log(u).sum(axis=1)

    return estimate(core, draw, samples, "logistic")


def _draw(random: np.random.Generator, count: int, shapes: Floats) -> tuple[Floats, Floats]:
    """Rows of independent numbers with mode 0 and curvature about 1, and the logarithm of each row's density.

    Far from a bottleneck, u_k is nearly exponential. A Gaussian for its logarithm would give weights of infinite
    variance, and any symmetric law loses a fixed share of its efficiency with each queue. So each number is the
    logarithm of a gamma variate, or now and then, to cover the other tail, a Student variate of 4 degrees of freedom.
    """
    size, shapes = (count, len(shapes)), _WIDENING * shapes
    scales = np.sqrt(shapes / _WIDENING)
    draws = scales * np.log(random.standard_gamma(shapes, size) / shapes)
    share = min(0.3, _STUDENTS_IN_A_ROW / len(shapes))
    student = random.random(size) < share
    draws[student] = 1.5 * random.standard_t(4, student.sum())
    logs = np.minimum(draws / scales, 100)
    constants = shapes * (np.log(shapes) - 1) - np.array([math.lgamma(shape) for shape in shapes]) - np.log(scales)
    gamma = np.exp(constants + shapes * (logs - np.expm1(logs)))
    density = (1 - share) * gamma + share / 4 * (1 + (draws / 3) ** 2) ** -2.5
    return draws, np.log(density).sum(axis=1)


def cost(core: Core) -> Cost:
    queues = float(core.all_queues)
    return Cost(
        (core.classes + 2) * (5e-4 + 1e-9 * queues**2 * (queues + core.classes)), 40 * queues * (queues + core.classes)
    )


def cost_of_sampling(core: Core, samples: int = SAMPLES, seed: int = 0) -> Cost:
    queues, expansion = float(core.all_queues), cost(core)
    per_sample = 1.5e-7 * queues + 3e-8 * core.classes + 2e-10 * queues * (queues + 3 * core.classes)
    return Cost(expansion.seconds + samples * per_sample, expansion.memory + 50 * BATCH * (queues + core.classes))


def _exponent(core: Core, u: Floats) -> Floats:
    """f − log Π N_r!."""
    logs = np.log(core.think + u @ core.demands) @ core.population
    return logs + (np.log(u) - u).sum(axis=-1) - core.log_factorials


def _local(core: Core, u: Floats) -> tuple[Floats, Floats, Floats]:
    """The cycle times, p and A at u."""
    times = core.think + u @ core.demands
    shares = core.demands * u[:, None] / times
    return times, shares, np.eye(core.queues) + (shares * core.population) @ shares.T


def _mode(core: Core, start: Floats | None = None) -> Floats:
    """f is concave and self-concordant in u, so Newton's method with a line search cannot fail to approach it."""
    u = 1 + (core.demands / (core.think + core.demands.sum(axis=0))) @ core.population if start is None else start
    for _ in range(_MAX_STEPS):
        _, shares, curvature = _local(core, u)
        gradient = 1 + shares @ core.population - u
        step = np.linalg.solve(curvature, gradient)
        decrement = math.sqrt(max(step @ gradient, 0))
        if decrement < 1e-7 + 1e-15 * core.jobs:
            return u * (1 + step)
        length, safe = min(1.0, 0.9 / max(-step.min(), 0.9)), 1 / (1 + decrement)
        while length > safe and not _exponent(core, u * (1 + length * step)) > _exponent(core, u * (1 + safe * step)):
            length /= 2
        u = u * (1 + max(length, safe) * step)
    raise ConvergenceError(f"the mode of the logistic expansion was not found in {_MAX_STEPS} steps")


def _expansion(core: Core, u: Floats) -> float:
    spread = np.linalg.slogdet(_local(core, u)[2] / (2 * math.pi))[1]
    return float(_exponent(core, u) - spread / 2 + _stirling_gap(u.sum()))


def _stirling_gap(x: float) -> float:
    """log Γ(x) less Stirling's formula for it."""
    if x > 30:
        return 1 / (12 * x) - 1 / (360 * x**3) + 1 / (1260 * x**5)
    return math.lgamma(x) - (x - 0.5) * math.log(x) + x - math.log(2 * math.pi) / 2


def _stirling_slope(x: float) -> float:
    return (_stirling_gap(x * (1 + 1e-4)) - _stirling_gap(x * (1 - 1e-4))) / (2e-4 * x)
