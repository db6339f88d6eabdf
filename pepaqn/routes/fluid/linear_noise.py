"""The linear noise approximation (van Kampen, "Stochastic Processes in Physics and Chemistry").

The counts are normal about the fluid trajectory, with dC/dt = AC + CAᵀ + D, where the Jacobian A and the diffusion D
are taken on the trajectory.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError
from pepaqn.routes.fluid.covariance import ADVICE, Linearisation, MomentEquations, Moments, stationary
from pepaqn.routes.fluid.diffusion import Jumps
from pepaqn.routes.fluid.equations import Equations
from pepaqn.routes.fluid.fixed_point import Rest
from pepaqn.routes.population.normal_law import NormalLaw

# Crossing a threshold scales the variance by the squared ratio of the drifts. For that to come out, the integrator
# must take steps on the ramp, which must therefore be far wider than its tolerance.
_RAMP = 1e-4


class LinearNoise(MomentEquations):
    name = "the linear noise approximation"

    def __init__(self, equations: Equations) -> None:
        super().__init__(equations.slots, equations.negligible)
        self.equations, self.jumps = equations, Jumps(equations.meter)

    def linearise(self, mean: Floats, covariance: Floats) -> Linearisation:
        drift = self.equations.drift(mean)
        if not np.isfinite(drift).all():
            return Linearisation(drift, covariance * np.nan, covariance * np.nan)
        jacobian = self.equations.jacobian(mean).dense()
        return Linearisation(drift, jacobian, self.jumps.diffusion(self.equations.meter.flows.activity))

    def check_rates(self, state: Floats) -> None:
        self.equations.check_rates(state[: self.slots.size])

    def revise(self, at: Callable[[float], Floats], start: float, end: float) -> float | None:
        return self.equations.revise(lambda time: at(time)[: self.slots.size], start, end)


def noise_over_time(equations: Equations, times: Floats, counts: Floats) -> NormalLaw:
    """The law at `times`, about the `counts` that the fluid equations have there.

    Raises `LimitError` for too many local states, and `ConvergenceError` if the integration fails.
    """
    noise = LinearNoise(Equations(equations.slots.system, _RAMP))
    return replace(noise.law(noise.at_times(times), timed=True), means=counts)


def noise_at_rest(equations: Equations, rest: Rest) -> NormalLaw:
    """The law about a fixed point. Raises `ConvergenceError` if a variance has no limit, or else as over time."""
    noise = LinearNoise(equations)
    if not rest.isolated:
        raise ConvergenceError(
            f"the fixed point is one of a continuum, so {noise.name} has no long-run variance. {ADVICE}"
        )
    found = noise.linearise(rest.counts, np.zeros((noise.slots.size,) * 2))
    moments = stationary(found, noise.jumps.link(rest.counts))
    moments = moments or LinearNoise(Equations(equations.slots.system, _RAMP)).in_the_limit(rest.time, found.jacobian)
    return noise.law([Moments(equations.tidied(rest.counts), moments.covariance)], timed=False)
