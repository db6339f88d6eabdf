"""The Gauss–Laguerre rule along the radius of the simplex integral, with weights too small for doubles.

The nodes are the eigenvalues of the Jacobi matrix (Golub and Welsch, "Calculation of Gauss Quadrature Rules").
"""

import math

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.queueing.canonical_form import Core

# The radii v, and the logarithms of their weights.
Radii = tuple[Floats, Floats]


def radial_rule(core: Core) -> Radii:
    """A rule for ∫ f(v) v^{K−1} e^{−v} dv that is exact for G and G(N − 1_r)."""
    jobs, queues = core.jobs, core.queues
    if not core.think.any():  # f is v^n or v^{n−1}, and one radius suits both
        radius = jobs + queues - 1
        return np.array([float(radius)]), np.array([math.lgamma(radius + 1) - jobs * math.log(radius)])
    count = jobs // 2 + 1
    index = np.arange(count + 1)
    diagonal, beside = 2.0 * index + queues, np.sqrt(index * (index + queues - 1.0))
    radii = np.linalg.eigvalsh(np.diag(diagonal[:-1]) + np.diag(beside[1:-1], -1))
    for _ in range(2):  # Newton's method on the orthonormal polynomial, whose squares also give the weights
        before, value, squares, log_scale = np.zeros(count), np.ones(count), np.zeros(count), np.zeros(count)
        for j in range(count):
            squares += value**2
            before, value = value, ((radii - diagonal[j]) * value - beside[j] * before) / beside[j + 1]
            scale = np.ldexp(1.0, np.frexp(squares)[1] // 2)
            before, value, squares, log_scale = (
                before / scale,
                value / scale,
                squares / scale**2,
                log_scale + np.log2(scale),
            )
        radii = radii - radii * value / (count * value + beside[count] * before)
    return radii, math.lgamma(queues) - np.log(squares) - 2 * math.log(2) * log_scale
