"""Follow the fluid equations with SciPy's Radau method, which is L-stable and restarts cheaply after a kink."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError
from pepaqn.routes.fluid.equations import Equations
from pepaqn.routes.fluid.jacobian import Jacobian
from pepaqn.runtime import progress

TOLERANCE = 1e-6  # for an error estimate of third order; the steps are of fifth order, and far more accurate
_MOST_STEPS = 50_000
_STEPS_BETWEEN_CHECKS = 8


class IntegrationStep(NamedTuple):
    start: float
    end: float
    counts: Floats  # at the end
    at: Callable[[float], Floats]  # the counts at a time within the step


def steps(equations: Equations, counts: Floats, stops: Iterable[float] = (np.inf,)) -> Iterator[IntegrationStep]:
    """The integrator's steps from `counts` at time 0. A step ends at each of the rising `stops`.

    A flow on a steep ramp is accurate at the end of a step, and not at an interpolated point.
    """
    origin, solver, taken = 0.0, _integrator(equations, counts), 0
    for stop in stops:
        solver.t_bound, solver.status = stop - origin, "running"
        while solver.status == "running":
            solver.step()
            if solver.status == "failed" and solver.t > 0:
                # A kink can need steps too short to add to a late time. The equations do not depend on the time.
                origin += solver.t
                solver = _integrator(equations, solver.y)
                solver.t_bound = max(stop - origin, 0.0)
                continue
            taken += solver.status != "finished"
            if solver.status != "running" or taken % _STEPS_BETWEEN_CHECKS == 0:
                equations.check_rates(solver.y)
                progress.report("integrating the fluid equations", taken)
            if solver.status == "failed" or taken > _MOST_STEPS:
                time = origin + solver.t
                raise ConvergenceError(
                    f"the fluid equations could not be followed past time {time:.6g} ({taken:,} steps)"
                )
            end = stop if solver.status == "finished" else origin + solver.t
            yield IntegrationStep(origin + solver.t_old, end, solver.y, _interpolant(solver.dense_output(), origin))


def _interpolant(dense: Any, origin: float) -> Callable[[float], Floats]:
    return lambda time: dense(min(max(time - origin, dense.t_min), dense.t_max))


def _integrator(equations: Equations, counts: Floats) -> Any:
    """Radau factorises shift × I - J. It is told that J is 0, and given the Jacobian's own factorisation."""
    from scipy.integrate import Radau
    from scipy.sparse import csc_matrix

    zero = csc_matrix((len(counts), len(counts)))
    latest: list[Jacobian] = []

    def linearise(_: float, counts: Floats) -> Any:
        latest[:] = [equations.jacobian(counts)]
        return zero

    solver = Radau(
        lambda _, counts: equations.drift(counts),
        0.0,
        counts,
        np.inf,
        rtol=TOLERANCE,
        atol=equations.negligible,
        jac=linearise,
    )
    solver.lu = lambda shifts: latest[0].solver(shifts.data[0].item())
    solver.solve_lu = lambda solve, right: solve(right)
    return solver
