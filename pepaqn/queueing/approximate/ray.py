"""The ray method (Knessl and Tier, "Asymptotic Expansions for Large Closed Queueing Networks with Multiple Job
Classes"), for many jobs at many queues.

Put G ≈ amplitude · e^phase into the convolution recursion. The eikonal equation for the phase has straight rays, and
the one from the empty network to N has the constant slopes −log x, where x minimizes

    φ(x) = think · x − Σ_r N_r log x_r − Σ_k log(1 − demands_k · x).

The phase is φ(x). With q_kr = demand_kr x_r / (1 − demands_k · x), the transport equation gives the amplitude
det(2π H)^{−1/2}, where H = diag N + Σ_k q_k q_kᵀ.
"""

import math

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError
from pepaqn.queueing.canonical_form import Core, CoreMeans
from pepaqn.queueing.cost import Cost

_MAX_STEPS = 200
_GROWTH = 8.0
_LONGEST_STEP = 0.9  # of the way to the boundary


def solve(core: Core) -> CoreMeans:
    """The means are the exact derivatives of this log G by the demands and think times."""
    rates = _ray(core)
    lengths, hessian = _local(core, rates, 1.0)

    def response(vectors: Floats) -> Floats:
        """How each q_k moves with the logarithms of its demands, applied to a vector for each queue."""
        return lengths * (vectors + (lengths * vectors).sum(axis=1, keepdims=True))

    # The amplitude's derivative: directly, and then through the move of x.
    inverse = np.linalg.inv(hessian)
    direct = lengths @ inverse
    shift = inverse @ (core.copies @ response(direct))
    throughput, queue_length = rates * (1 + shift), lengths + response(shift - direct)
    if np.any(throughput <= 0) or np.any(queue_length < 0):
        raise ConvergenceError("the ray method gives negative means for so few jobs; use an exact solver, or amva")
    log_value = _phase(core, rates, 1.0) - np.linalg.slogdet(2 * math.pi * hessian)[1] / 2
    return CoreMeans(float(log_value), throughput, queue_length)


def cost(core: Core) -> Cost:
    entries = core.classes * (core.queues + core.classes)
    return Cost(5 * math.log(2 + core.jobs) * (1e-4 + entries * (2e-8 + 5e-10 * core.classes)), 64.0 * entries)


def _ray(core: Core) -> Floats:
    """The minimum of φ, by a barrier method: the first two terms start with little weight, which grows to 1."""
    rates = core.population / (core.think + core.jobs * core.demands.max(axis=0)) / 2
    for weight in np.geomspace(1 / core.jobs, 1, 1 + math.ceil(math.log(core.jobs, _GROWTH))):
        rates = _minimum(core, rates, weight, 0.1 if weight < 1 else 1e-7 + 1e-15 * core.jobs)
    return rates


def _minimum(core: Core, rates: Floats, weight: float, tolerance: float) -> Floats:
    """Newton's method. φ is self-concordant, so near its minimum full steps are safe."""
    for _ in range(_MAX_STEPS):
        lengths, hessian = _local(core, rates, weight)
        missing = weight * (core.population - core.think * rates) - core.copies @ lengths
        step = np.linalg.solve(hessian, missing)
        decrement = math.sqrt(max(float(step @ missing), 0))
        length = _LONGEST_STEP / max(-step.min(), (lengths @ step).max(), _LONGEST_STEP)
        if decrement > 0.25:
            before = _phase(core, rates, weight)
            while _phase(core, rates * (1 + length * step), weight) > before - 0.1 * length * decrement**2:
                length /= 2
        rates = rates * (1 + length * step)
        if decrement < tolerance:
            return rates
    raise ConvergenceError(f"the ray to this population was not found in {_MAX_STEPS} steps")


def _phase(core: Core, rates: Floats, weight: float) -> float:
    free = core.think @ rates - core.population @ np.log(rates)
    return float(weight * free - core.copies @ np.log1p(-core.demands @ rates))


def _local(core: Core, rates: Floats, weight: float) -> tuple[Floats, Floats]:
    """q and H."""
    lengths = core.demands * rates / (1 - core.demands @ rates)[:, None]
    return lengths, np.diag(weight * core.population) + (lengths.T * core.copies) @ lengths
