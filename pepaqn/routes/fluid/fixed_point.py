"""Where the fluid trajectory comes to rest, if it does.

A small drift proves nothing, since a slow activity may still have far to carry the counts. So the test is the length
of Newton's step, which estimates the distance that remains. The step solves with shift × I - J for a shift far below
the slowest rate. That keeps every conserved sum, and picks the right point where fixed points are not isolated.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError
from pepaqn.routes.fluid.cycles import CycleWatch
from pepaqn.routes.fluid.equations import Equations
from pepaqn.routes.fluid.trajectory import IntegrationStep, steps
from pepaqn.wording import option

_ARRIVED = 1e-8  # the distance that may remain, relative to each count
_NUDGE = 1e-4
_FAR = 0.1  # as a share of a component's copies


class Rest(NamedTuple):
    counts: Floats
    time: float  # by which the trajectory had arrived, or was sure to
    isolated: bool = True


def stable_fixed_point(equations: Equations) -> Rest:
    """The point at which the trajectory from the initial state settles. It is then nudged, to see if it returns."""
    search = FixedPointSearch(equations)
    rest = _nudged(search, search.settle(equations.slots.initial))
    return rest._replace(isolated=rest.isolated and not search.hangs_on_a_tie(rest))


def _nudged(search: "FixedPointSearch", rest: Rest) -> Rest:
    equations = search.equations
    nudge = search.nudge(rest)
    size = np.abs(nudge / equations.slots.copies).max()
    if size < 100 * _ARRIVED:
        return rest
    moved = np.abs(search.settle(rest.counts + nudge).counts - rest.counts) / equations.slots.copies
    if moved.max() > max(100 * size, 10 * _NUDGE):
        raise ConvergenceError(
            "the fluid trajectory stops at an unstable fixed point: the least fluctuation carries "
            f"`#{equations.slots.states[moved.argmax()]}` away from {rest.counts[moved.argmax()]:.6g}, so chance "
            f"decides the long run. Use {option('method', 'simulate')}"
        )
    return rest._replace(isolated=bool(moved.max() < max(size / 20, 10 * _ARRIVED)))


class FixedPointSearch:
    """`most_steps` makes `settle` give up sooner than the integrator would."""

    def __init__(self, equations: Equations, most_steps: int | None = None) -> None:
        self.equations, self._most_steps = equations, most_steps
        meter = equations.meter
        self._moves = meter.tables.activity_target != meter.source
        self._paces = np.zeros(len(meter.source))  # the greatest flow of each activity so far, per copy

    def settle(self, counts: Floats) -> Rest:
        if not self.equations.drift(counts).any():
            self._shift(counts)
            return Rest(counts, 0.0)
        watch = CycleWatch(self.equations)
        checked, foreseen = 0.0, None
        for step in islice(steps(self.equations, counts), self._most_steps):
            watch.see(step)
            if step.end < 2 * checked:
                continue
            checked = step.end
            if (point := self.arrival(step)) is not None:
                return Rest(point, step.end)
            # A spiral can take thousands of turns to close. Once it is linear, two looks foresee the same centre.
            centre = self._centre(step) if watch.is_damped() else None
            if (
                centre is not None
                and foreseen is not None
                and self._size(centre - foreseen, centre) < 1e-3 * self._size(centre - step.counts, centre)
            ):
                rest = self.settle(centre)
                return rest._replace(time=step.end + rest.time)
            foreseen = centre
            watch.restart(step)
        raise ConvergenceError("the fluid trajectory does not settle")

    def arrival(self, step: IntegrationStep) -> Floats | None:
        """The fixed point at which the trajectory has all but arrived, if there is one."""
        counts = step.counts
        self._shift(counts)
        # A step that still moved the counts much is a cheaper sign that they are on their way.
        if self._size(counts - step.at(step.start), counts) > 1e-2:
            return None
        return self._polished(counts) if self._size(self._newton(counts), counts) < _ARRIVED else None

    def _shift(self, counts: Floats) -> float:
        flows = self.equations.flows(counts).activity * self._moves
        self._paces = np.maximum(self._paces, flows / self.equations.slots.copies[self.equations.meter.source])
        paces = self._paces[self._paces > 0]
        return float(max(1e-6 * paces.min(), 1e-14 * paces.max())) if len(paces) else 1.0

    def _newton(self, counts: Floats) -> Floats:
        return self._response(counts, self.equations.drift(counts), self._shift(counts))

    def _response(self, counts: Floats, drift: Floats, shift: float) -> Floats:
        """How far `drift` carries the linearised equations in a time of about 1 / shift."""
        jacobian = self.equations.jacobian(counts)
        for _ in range(8):
            response: Floats = jacobian.solver(shift)(drift)
            if np.isfinite(response).all():
                break
            shift *= 10
        return response

    def _centre(self, step: IntegrationStep) -> Floats:
        """The centre of a spiral, by the equations as linearised here. What moves slowly stays nearly where it is."""
        solve, shift = self.equations.jacobian(step.counts).solver(10 / step.end), 10 / step.end
        centre, change = step.counts, self.equations.drift(step.counts) / shift
        for _ in range(40):
            change = solve(shift * change)
            centre = centre + change
        return centre

    def _size(self, change: Floats, counts: Floats) -> float:
        return float(np.abs(change / (np.abs(counts) + self.equations.negligible / _ARRIVED)).max())

    def _polished(self, counts: Floats) -> Floats:
        change = self._newton(counts)
        for _ in range(10):
            following = self._newton(counts + change)
            if not self._size(following, counts) < self._size(change, counts):
                break
            counts, change = counts + change, following
        return np.where(counts > 1e5 * self.equations.trace, counts, 0.0)

    def nudge(self, rest: Rest) -> Floats:
        """A small displacement of the kind that chance makes: the response to slightly different rates."""
        equations = self.equations
        with self._other_rates(_NUDGE):
            drift = equations.drift(rest.counts)
        nudge = self._response(rest.counts, drift, 1e3 * self._shift(rest.counts))
        room = np.minimum(_NUDGE * equations.slots.copies, np.abs(rest.counts) / 2 + equations.negligible)
        return nudge / max(1.0, np.abs(nudge / room).max())

    def hangs_on_a_tie(self, rest: Rest) -> bool:
        """Whether slightly different rates lead far away, as when two bottlenecks in series are equally fast.

        The point is then at the edge of a continuum, where the linearised equations do not show it.
        """
        for error in (_NUDGE, -_NUDGE):
            with self._other_rates(error), suppress(ConvergenceError):
                if (np.abs(self.settle(rest.counts).counts - rest.counts) > _FAR * self.equations.slots.copies).any():
                    return True
        return False

    @contextmanager
    def _other_rates(self, error: float) -> Iterator[None]:
        meter = self.equations.meter
        tables = meter.tables
        errors = 1 + error * np.random.default_rng(0).uniform(-1, 1, len(tables.activity_factor))
        meter.tables = tables._replace(
            activity_factor=tables.activity_factor * errors, offer_rate=np.full_like(tables.offer_rate, -1.0)
        )
        try:
            yield
        finally:
            meter.tables = tables
