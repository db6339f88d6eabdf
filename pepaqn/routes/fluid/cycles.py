"""Notice that a fluid trajectory goes round and round."""

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError
from pepaqn.routes.fluid.equations import Equations
from pepaqn.routes.fluid.trajectory import TOLERANCE, IntegrationStep
from pepaqn.wording import option

_CLOSED = 1e-5  # how near its start a cycle must end, relative to each count's swing
_MOST_TURNS = 16  # without the swing shrinking


class CycleWatch:
    """Watches for returns to the plane that lies across the trajectory at an anchor (a Poincaré section)."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self._anchor: IntegrationStep | None = None
        self._swings = [0.0, 0.0]  # the greatest from each earlier anchor
        self._turns = 0

    def restart(self, step: IntegrationStep) -> None:
        """Move the anchor to the end of this step."""
        if self._anchor is not None:
            self._swings.append(self._swing())
        self._anchor, self._turns, self._side = step, 0, 0.0
        self._normal = self.equations.drift(step.counts) / self.equations.slots.copies**2
        self._low = self._high = step.counts

    def is_damped(self) -> bool:
        return self._turns >= 2 and self._swing() < 0.99 * self._swings[-1]

    def see(self, step: IntegrationStep) -> None:
        """Raises ConvergenceError on finding that the trajectory will never settle."""
        from scipy.optimize import brentq

        if (anchor := self._anchor) is None:
            return

        def side(counts: Floats) -> float:
            return float(self._normal @ (counts - anchor.counts))

        self._low, self._high = np.minimum(self._low, step.counts), np.maximum(self._high, step.counts)
        before, self._side = self._side, side(step.counts)
        if not before < 0 <= self._side or self._swing() < 10 * TOLERANCE:
            return
        self._turns += 1
        if side(step.at(step.start)) < 0 < side(step.at(step.end)):
            time = brentq(lambda time: side(step.at(time)), step.start, step.end, xtol=1e-9 * (step.end - step.start))
            noise = TOLERANCE / 100 * np.abs(anchor.counts) + self.equations.negligible
            if (np.abs(step.at(time) - anchor.counts) <= _CLOSED * (self._high - self._low) + noise).all():
                raise self._oscillation(f"with a period of {time - anchor.end:.5g}")
        if self._turns >= _MOST_TURNS and self._swing() > 0.99 * self._swings[-1]:
            raise self._oscillation(f"with no single period, and shows no sign of settling by time {step.end:.3g}")

    def _swing(self) -> float:
        return float(((self._high - self._low) / self.equations.slots.copies).max())

    def _oscillation(self, how: str) -> ConvergenceError:
        slots = self.equations.slots
        slot = int(((self._high - self._low) / slots.copies).argmax())
        return ConvergenceError(
            f"the fluid trajectory oscillates {how}: `#{slots.states[slot]}` swings between about "
            f"{max(self._low[slot], 0):.3g} and {self._high[slot]:.3g}, so there is no fixed point to report. "
            f"Follow it with transient analysis, or average over it with {option('method', 'simulate')}"
        )
