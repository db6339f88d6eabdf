"""The explicit form that sums over the classes (Casale, "Accelerating Performance Inference over Closed Systems by
Asymptotic Methods"), with limited load dependence (Casale, Harrison and Ong, "Facilitating Load-Dependent Queueing
Analysis Through Factorization"), in exact arithmetic.

    G(N) Π N_r! = Σ_{t ≤ N} (−1)^{|N − t|} Π_r C(N_r, t_r) · h(θt),    h(x) = Σ_v g_σ(n − |v|) Π_k φ_k(v_k)

Here h is the constant of one class with demands x, σ_k is x_k over the queue's final speed, and g_σ(n) is the divided
difference of σ^{n + K − 1}. The sum is an n-th finite difference, which is blind to polynomials of lower degree, so
a unit difference in x_k gives the exact derivative by demand_kr.
"""

import math
from itertools import product
from typing import Any

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.queueing.canonical_form import Core, CoreMeans
from pepaqn.queueing.cost import FLINT_START_SECONDS, Cost, multiplication_seconds
from pepaqn.queueing.exact.arithmetic import Constants, means_of_whole, typical_bits, whole_numbers
from pepaqn.runtime import progress

# One class needs no sum. Its demands are made this much longer, so that a unit difference is a derivative.
_MAGNIFICATION = 2**100


def solve(core: Core) -> CoreMeans:
    from flint import fmpq, fmpz

    corrections, core = [_correction(speeds) for speeds in core.speeds], core.at_final_speeds()
    columns = [whole_numbers(times) for times in core.demands.T]
    demands = np.array([numbers for numbers, _ in columns], dtype=object).T * fmpz(1)
    denominators, population, jobs = [each for _, each in columns], core.population.tolist(), core.jobs

    def single_class(point: Any) -> tuple[Any, Any, Any]:
        """h with n jobs, h with n − 1, and the unit differences."""
        value = _constant(point, corrections, jobs)
        raised = [_constant(point + unit, corrections, jobs) for unit in np.eye(core.queues, dtype=int).astype(object)]
        return value, _constant(point, corrections, jobs - 1), np.array(raised, dtype=object) - value

    if core.classes == 1:
        value, fewer, slopes = single_class(demands[:, 0] * _MAGNIFICATION)
        factorial = fmpz(math.factorial(jobs))
        constants = Constants(value * factorial, np.array([fewer * factorial]), slopes[:, None] * factorial)
        return means_of_whole(core, constants, [denominators[0] * _MAGNIFICATION])
    value, fewer, slopes = fmpq(0), np.zeros(core.classes, dtype=object), np.zeros(core.demands.shape, dtype=object)
    for done, taken in enumerate(product(*map(range, core.shape)), 1):
        counts = np.array(taken, dtype=object)
        weight = (-1) ** (jobs - sum(taken)) * math.prod(map(math.comb, population, taken))
        here, with_one_less, differences = single_class(demands @ counts)
        value += weight * here
        fewer += (counts - population) * (weight * with_one_less)
        slopes += np.outer(differences, counts * weight)
        progress.report("explicit form", done, core.points)
    return means_of_whole(core, Constants(value, fewer, slopes), denominators)


def cost(core: Core) -> Cost:
    queues = float(core.all_queues)
    terms = 1 + min(
        core.jobs, sum(float(c) * (len(each) - 1) for c, each in zip(core.copies, core.speeds, strict=True))
    )
    bits = core.jobs * (typical_bits(core) + (100 if core.classes == 1 else math.log2(core.jobs)))
    points = 1.0 if core.classes == 1 else core.points
    table = (
        1e-5 + queues * multiplication_seconds(bits, bits / 3) + queues**2 * (4e-7 + multiplication_seconds(bits, 256))
    )
    correction = terms * (1e-5 + 20 * multiplication_seconds(bits + 64 * terms, 64 * terms)) if terms > 1 else 0.0
    seconds = points * (2e-5 + (queues + 2) * (terms * table + correction))
    return Cost(FLINT_START_SECONDS + seconds, bits * queues * (1 + core.classes) + 64 * terms**2)


def _correction(speeds: Floats) -> Any:
    """Σ_v φ(v) y^v for σ = 1, where φ(v) = Π_{j≤v} (α_final / α(j)) · (1 − α(v) / α_final)."""
    from flint import fmpq, fmpq_poly

    *slower, final = (fmpq(*speed.as_integer_ratio()) for speed in speeds.tolist())
    coefficients, weight = [fmpq(1)], fmpq(1)
    for speed in slower:
        weight *= final / speed
        coefficients.append(weight * (1 - speed / final))
    return fmpq_poly(coefficients)


def _constant(nodes: Any, corrections: list[Any], jobs: int) -> Any:
    from flint import fmpq_poly

    factors = [each(fmpq_poly([0, node])) for each, node in zip(corrections, nodes, strict=True) if each.degree() > 0]
    weights = math.prod(factors, start=fmpq_poly([1])).coeffs()[: jobs + 1] if factors else [1]
    ordered = sorted(nodes)
    return sum(weight * divided_power(ordered, jobs - v + len(nodes) - 1) for v, weight in enumerate(weights))


def divided_power(nodes: list[Any], power: int) -> Any:
    """The divided difference of x^power at sorted whole numbers. At tied nodes it is the derivative's limit."""
    table = [node**power for node in nodes]
    for order in range(1, len(nodes)):
        table = [
            (table[i + 1] - table[i]) // (high - low)
            if high != low
            else math.comb(power, order) * low ** (power - order)
            for i, (low, high) in enumerate(zip(nodes, nodes[order:], strict=False))
        ]
    return table[0]
