"""The saddle point of the contour integral for load-dependent networks (Casale, Harrison and Ong, "Facilitating
Load-Dependent Queueing Analysis Through Factorization"), and Laplace's approximation there.

Let h(z) be the constant of one class of n jobs whose demands are Σ_r demand_kr z_r. Then H(N) is the coefficient of
Π z_r^N_r in h. Seen as a distribution over the mix of classes, h(z) has mean N at the saddle point, and

    H(N) ≈ h(z) / Π z_r^N_r / sqrt(det(2π Σ)),

where Σ is the covariance of the mix without its last class.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError
from pepaqn.queueing.canonical_form import Core, CoreMeans
from pepaqn.queueing.cost import Cost
from pepaqn.queueing.exact import convolution
from pepaqn.queueing.exact.second_moments import by_convolution, lattice_cost

_MAX_STEPS = 200
_USUAL_STEPS = 8
_LONGEST_STEP = 2.0
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Mix:
    """The single-class network at z = exp(log_radii). `lengths[k, r]` has the think stage in its last row."""

    log_radii: Floats
    merged: Core
    objective: float
    throughput: Floats
    lengths: Floats
    shares: Floats

    def covariance(self) -> Floats:
        """Of the numbers of jobs of each class but the last."""
        within = np.diag(self.lengths.sum(axis=0)) - self.shares.T @ self.lengths
        return (within + self.shares.T @ by_convolution(self.merged)[:, 0, :, 0] @ self.shares)[:-1, :-1]


def solve_laplace(core: Core) -> CoreMeans:
    """The means are those at the saddle point, so each class's jobs add up to its population."""
    mix = saddle_point(core)
    spread = np.linalg.slogdet(2 * math.pi * mix.covariance())[1] if core.classes > 1 else 0.0
    return CoreMeans(mix.objective - spread / 2, mix.throughput, mix.lengths[:-1])


def cost(core: Core) -> Cost:
    merged = _merged(core, np.ones(core.classes))
    step = lattice_cost(merged)
    return Cost(_USUAL_STEPS * (step.seconds + convolution.cost(merged).seconds), step.memory)


def saddle_point(core: Core) -> Mix:
    """Minimize the convex function log h(z) − Σ N_r log z_r over log z, by Newton's method."""
    mix = _mix(
        core, np.log(core.population / (core.think + core.jobs * (core.demands.T / core.final_speeds).max(axis=1)))
    )
    for _ in range(_MAX_STEPS):
        excess = mix.lengths.sum(axis=0) - core.population
        if np.all(abs(excess) <= _TOLERANCE * core.population):
            return mix
        hessian = mix.covariance() + 1e-12 * np.eye(core.classes - 1)
        step = np.append(-np.linalg.solve(hessian, excess[:-1]), 0)
        step *= min(1, _LONGEST_STEP / abs(step).max())
        rounding = 1e-14 * (core.jobs + abs(mix.objective) + abs(mix.log_radii) @ core.population)
        while (trial := _mix(core, mix.log_radii + step)).objective > mix.objective + 0.1 * excess @ step + rounding:
            step /= 2
        mix = trial
    raise ConvergenceError(f"the saddle point of the contour integral was not found in {_MAX_STEPS} steps")


def _merged(core: Core, radii: Floats) -> Core:
    demands, think = (core.demands @ radii)[:, None], np.array([core.think @ radii])
    return replace(core, demands=demands, think=think, population=np.array([core.jobs]))


def _mix(core: Core, log_radii: Floats) -> Mix:
    radii = np.exp(log_radii)
    merged = _merged(core, radii)
    means = convolution.solve(merged)
    times = np.vstack([core.demands, core.think]) * radii
    shares = times / np.maximum(times.sum(axis=1, keepdims=True), 1e-300)
    lengths = np.vstack([means.queue_length, means.throughput * merged.think]) * shares
    objective = means.log_constant - float(log_radii @ core.population)
    return Mix(log_radii, merged, objective, means.throughput * radii, lengths, shares)
