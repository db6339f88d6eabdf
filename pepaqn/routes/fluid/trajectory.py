"""Follow the fluid equations with SciPy's Radau method, which is L-stable and restarts cheaply after a kink."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError
from pepaqn.runtime import progress

TOLERANCE = 1e-6  # for an error estimate of third order; the steps are of fifth order, and far more accurate
_MOST_STEPS = 50_000
_STEPS_BETWEEN_CHECKS = 8


class Integrable(Protocol):
    """Autonomous equations, as `Equations` documents them. A Jacobian's `solver(shift)` solves with shift × I - J."""

    negligible: Floats

    def drift(self, counts: Floats, /) -> Floats: ...

    def jacobian(self, counts: Floats, /) -> Any: ...

    def check_rates(self, counts: Floats, /) -> None: ...

    def revise(self, at: Callable[[float], Floats], start: float, end: float, /) -> float | None: ...


class IntegrationStep(NamedTuple):
    start: float
    end: float
    counts: Floats  # at the end
    at: Callable[[float], Floats]  # the counts at a time within the step


def steps(equations: Integrable, counts: Floats, stops: Iterable[float] = (np.inf,)) -> Iterator[IntegrationStep]:
    """The integrator's steps from `counts` at time 0. A step ends at each of the rising `stops`.

    A flow on a steep ramp is accurate at the end of a step, and not at an interpolated point.
    """
    time, taken, length = 0.0, 0, None
    for stop in stops:
        # The equations do not depend on the time, so each integrator counts it from 0.
        while time < stop:
            origin, solver = time, _integrator(equations, counts, stop - time, length)
            while solver.status == "running":
                solver.step()
                if solver.status == "failed" and solver.t > 0:
                    length = None  # a kink can need steps too short to add to a late time
                    break
                taken += solver.status != "finished"
                if solver.status != "running" or taken % _STEPS_BETWEEN_CHECKS == 0:
                    equations.check_rates(solver.y)
                    progress.report("integrating the fluid equations", taken)
                if solver.status == "failed" or taken > _MOST_STEPS:
                    raise ConvergenceError(
                        f"the fluid equations could not be followed past time {time:.6g} ({taken:,} steps)"
                    )
                start, at = time, _interpolant(solver.dense_output(), origin)
                end = stop if solver.status == "finished" else origin + solver.t
                if (again := equations.revise(at, start, end)) is not None:
                    time, counts, length = again, at(again), None
                    if again == stop:
                        yield IntegrationStep(start, stop, counts, at)
                    break
                time, counts = end, solver.y
                length = max(solver.step_size, length or 0.0) if solver.status == "finished" else solver.step_size
                yield IntegrationStep(start, end, counts, at)


def _interpolant(dense: Any, origin: float) -> Callable[[float], Floats]:
    return lambda time: dense(min(max(time - origin, dense.t_min), dense.t_max))


def _integrator(equations: Integrable, counts: Floats, span: float, length: float | None) -> Any:
    """Radau factorises shift × I - J. It is told that J is 0, and given the Jacobian's own factorisation.

    That replaces two undocumented attributes. The public way needs J itself, which is dense: with 1,000 local states
    it was measured to be 15 times as slow, and with covariances J has the fourth power of the states as its entries.
    A SciPy that ignored the attributes would take shorter steps, and keep its accuracy.
    """
    from scipy.integrate import Radau
    from scipy.sparse import csc_matrix

    zero = csc_matrix((len(counts), len(counts)))
    latest: list[Any] = []

    def linearise(_: float, counts: Floats) -> Any:
        latest[:] = [equations.jacobian(counts)]
        return zero

    solver = Radau(
        lambda _, counts: equations.drift(counts),
        0.0,
        counts,
        span,
        first_step=length and min(2 * length, span),
        rtol=TOLERANCE,
        atol=equations.negligible,
        jac=linearise,
    )
    solver.lu = lambda shifts: latest[0].solver(shifts.data[0].item())
    solver.solve_lu = lambda solve, right: solve(right)
    return solver
