"""The fluid equations of a system: d counts / dt = the drift that the rate rule gives at fractional counts."""

from collections.abc import Callable

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.routes.fluid.barriers import Barrier, BarrierSearch, held_at
from pepaqn.routes.fluid.jacobian import Jacobian
from pepaqn.routes.fluid.smoothing import EMPTY, RAMP, smoothed
from pepaqn.routes.population.flows import FlowMeter, Flows
from pepaqn.routes.population.slots import Slots
from pepaqn.system.rates.kernel import BAD_RATE
from pepaqn.system.rates.tables import PASSIVE, tabulate
from pepaqn.system.system import System

_TRACE = 1e-30  # derivatives at an empty slot are taken just above it


class Equations:
    """`barriers` are those that the trajectory has come up against, less any that `has_opened` since."""

    def __init__(self, system: System, ramp: float = RAMP) -> None:
        system = system.restricted(range(len(system.components)))  # as smoothing will leave the tree, and the channels
        self.slots = Slots(system)
        self._exact = FlowMeter(tabulate(system))
        self.initial_rates = self._exact.checked(self.slots.initial).node[self._exact.roots]
        self.barrier_search = BarrierSearch(self.slots)
        self._ramp, self.has_opened = ramp, False
        self.hold_at(())
        self.negligible = EMPTY / 1000 * self.slots.copies
        self.trace = _TRACE * self.slots.copies
        # A slot that nothing can have flowed into stays exactly empty, even where a trace would grow.
        self._awake = self.slots.initial > 0
        self.evaluations = 0

    def hold_at(self, barriers: tuple[Barrier, ...]) -> None:
        self.barriers, system = barriers, self.slots.system
        self.meter = FlowMeter(tabulate(smoothed(held_at(system, barriers) if barriers else system, self._ramp)))

    def revise(self, at: Callable[[float], Floats], start: float, end: float) -> float | None:
        """The time from which a step of the integrator must be taken again, if it went past a change in the rates."""
        search = self.barrier_search
        for barrier in self.barriers:
            beyond = barrier._replace(level=barrier.level + 1)
            if search.value(barrier.form, at(end)) > beyond.level and not search.blocks(barrier, at(end)):
                self.hold_at(tuple(other for other in self.barriers if other != barrier))
                self.has_opened = True
                return search.time_of(beyond, at, start, end)
        found = search.missed(at, start, end)
        if not isinstance(found, Barrier):
            return found
        if found in self.barriers:
            return None
        self.hold_at((*self.barriers, found))
        return start

    def flows(self, counts: Floats) -> Flows:
        """Valid until the next call of any method."""
        self.evaluations += 1
        return self.meter.checked(np.ascontiguousarray(counts))

    def drift(self, counts: Floats) -> Floats:
        """NaN where a rate is undefined, which makes the integrator take a shorter step.

        The integrator may try a count just below 0. The drift is mirrored there, so it has no kink and pushes back.
        """
        drift = self._drift(counts)
        return 2 * drift - self._drift(np.abs(counts)) if (counts < -self.trace).any() else drift

    def _drift(self, counts: Floats) -> Floats:
        self.evaluations += 1
        fault = self.meter.measure(np.ascontiguousarray(counts))
        if fault and fault != BAD_RATE:
            raise self.meter.error(fault)
        return np.full_like(counts, np.nan) if fault else self.meter.flows.drift.copy()

    def jacobian(self, counts: Floats) -> Jacobian:
        self._awake |= counts != 0
        while True:
            traced = np.maximum(counts, self.trace * self._awake)
            reached = self.meter.tables.activity_target[self.flows(traced).activity > 0]
            if self._awake[reached].all():
                return Jacobian(self.meter, traced, self._awake)
            self._awake[reached] = True

    def check_rates(self, counts: Floats) -> None:
        """Smoothing takes a negative rate for 0. It is a fault if it is clearly so at the nearest whole counts too."""
        exact, counts = self._exact, np.maximum(counts, 0.0)
        if not exact.tables.form_count or exact.measure(counts) != BAD_RATE:
            return
        fractional = exact.rates()
        whole = np.diff(np.floor(np.cumsum(counts) + 0.5), prepend=0.0)
        if exact.measure(whole) == BAD_RATE:
            culprit = exact.work.culprit[0]
            rate = exact.rates()[culprit]
            if counts[exact.source[culprit]] >= 1 and (
                np.isnan(fractional[culprit]) or fractional[culprit] <= rate / 2 < 0
            ):
                raise exact.error(BAD_RATE)

    def tidied(self, counts: Floats) -> Floats:
        """The counts in the limit of steep ramps: a passive state that has run empty holds nothing."""
        least = np.zeros(self.slots.size)
        waiting = self.meter.source[self.meter.mode == PASSIVE]
        least[waiting] = EMPTY * self.slots.copies[waiting]
        return np.where(counts > least, counts, 0.0)
