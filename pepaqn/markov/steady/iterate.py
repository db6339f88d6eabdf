"""One run of the iteration: accelerated steps of sweeps or of multilevel cycles, and the rules for giving them up."""

from concurrent.futures import CancelledError
from threading import Event

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError
from pepaqn.markov.diagonals import Diagonals, padded_zeros, unpadded
from pepaqn.markov.steady.anderson import AndersonMixing
from pepaqn.markov.steady.gauss_seidel import FLOOR, GaussSeidel
from pepaqn.markov.steady.inflows import Inflows
from pepaqn.markov.steady.multilevel import CycleSetting, Hierarchy
from pepaqn.runtime.progress import report

_SHAKE_BELOW, _SHAKE = 0.5, 0.1
_USUAL_GOAL = 1e-10  # for reports of progress
_MOST_DRIFT = 6.0  # this much change dilutes the noise, and makes the flows that chose the aggregates stale

_SWEEPS, _SWEEPS_DEPTH = 8, 3
_OVER_RELAXATION = 0.7  # omega - 1 on a reversible chain. Flow round cycles bears less.
FORK_BELOW = 1.0  # the change at which sweeps are near enough to the end to be shaken
_STEPS_TO_HALVE = 8  # the least change so far. At a slower pace, aggregation costs less.
_HOPELESS = 30.0  # a change that shows the tails to be very far from their places
SWEEPS_BYTES = 28 + 8 * _SWEEPS_DEPTH  # for each state, in each run

_MULTILEVEL_DEPTH = 8
_SETTINGS = (
    CycleSetting(3, 1.7, False),
    CycleSetting(2, 1.3, True),
    CycleSetting(1, 1.0, True),
)  # from the fastest to the safest
# Where probability is carried a long way, as in large populations, more sweeps in a cycle cost less than more cycles.
_LEAST_SWEEPS, _MOST_SWEEPS = 2, 32
_REVIEW_AFTER, _EXPECTED_GAIN = 12, 10.0
_PATIENCE = 40
_MOST_STEPS = 2000


class Iterate:
    """Weights on their way to the stationary ones. `seed` chooses the noise that shakes them.

    A step's *change* is the logarithm of the ratio between the greatest and the least growth of a weight.
    """

    def __init__(self, weight: Floats, seed: int) -> None:
        self.weight, self.steps, self.over_relaxation = weight, 0, _OVER_RELAXATION
        self.cancelled = Event()
        self._random = np.random.default_rng(seed)
        self._shaken, self._sweeps_in_cycle = False, _LEAST_SWEEPS

    def sweep_until(self, sweeps: GaussSeidel, diagonals: Diagonals | None, goal: float) -> bool:
        """Sweep until a step changes the weights by at most `goal`, or give up once that gains slowly.

        With a goal below FORK_BELOW, the weights are first shaken, unless they have been.
        """
        accelerator, padded = AndersonMixing(len(self.weight), _SWEEPS_DEPTH), padded_zeros(1, len(self.weight))[0]
        result, omega = unpadded(padded, len(self.weight)), 1.0
        result[:] = self.weight
        forked = goal < FORK_BELOW
        if forked and not self._shaken:
            self._shake(result)
        changes: list[float] = []
        while 2 * min(changes, default=0) < min(changes[:-_STEPS_TO_HALVE], default=np.inf):
            if not changes or changes[-1] > FORK_BELOW:
                omega = 1 + self.over_relaxation * sweeps.reversibility(self.weight)
            sweeps.relax(padded, _SWEEPS, omega, diagonals)
            changes.append(self._advance(accelerator, result, goal))
            if forked and sum(changes) > _MOST_DRIFT:
                return False
            if changes[-1] <= goal:
                return True
            if len(changes) > 2 and min(changes) > _HOPELESS:
                return False
            if omega > 1.01 and len(changes) > 2 and changes[-1] > max(changes[-3:-1]):
                self.over_relaxation, omega = self.over_relaxation / 3, 1 + (omega - 1) / 3
                accelerator.forget()
        return False

    def cycle_until(self, chain: Inflows, goal: float) -> bool:
        """Cycle until a step changes the weights by at most `goal`, with a safer setting whenever that stalls."""
        with np.errstate(all="ignore"):
            return any(self._cycle_until(chain, goal, setting) for setting in _SETTINGS)

    def _cycle_until(self, chain: Inflows, goal: float, setting: CycleSetting) -> bool:
        accelerator, result = AndersonMixing(chain.size, _MULTILEVEL_DEPTH), self.weight.copy()
        # Progress is a change smaller than any before, or tails that move further than ever.
        least_change, least_tails, most_tails, idle = np.inf, np.inf, -np.inf, 0
        age, drift = 0, np.inf
        changes: list[float] = []
        while idle < _PATIENCE and self.steps < _MOST_STEPS:
            if (age not in (1, 2) and drift > _MOST_DRIFT) or idle == _PATIENCE // 2:
                hierarchy, age, drift = Hierarchy(setting), 0, 0.0
                accelerator.forget()
                self._shaken = False  # new aggregates may hide something new
            hierarchy.cycle(chain, result, self._sweeps_in_cycle)
            change = self._advance(accelerator, result, goal)
            if change < _SHAKE_BELOW and not self._shaken:
                self._shake(result)
                accelerator.forget()
                change = max(change, _SHAKE)
            if change <= goal and hierarchy.imbalance(chain, self.weight) <= 10 * goal:
                return True
            changes.append(change)
            slow = len(changes) > _REVIEW_AFTER and change * _EXPECTED_GAIN > changes[-1 - _REVIEW_AFTER]
            if slow and self._sweeps_in_cycle < _MOST_SWEEPS:
                self._sweeps_in_cycle, changes = 2 * self._sweeps_in_cycle, []
                accelerator.forget()
            age, drift, idle = age + 1, drift + change, idle + 1
            if goal < change < least_change / 2:
                least_change, idle = change, 0
            elif change > _SHAKE_BELOW:
                tails = np.log(self.weight).mean()
                if not least_tails - 0.1 < tails < most_tails + 0.1:
                    least_change, idle = change, 0
                    least_tails, most_tails = min(least_tails, tails), max(most_tails, tails)
        return False

    def _advance(self, accelerator: AndersonMixing, result: Floats, goal: float) -> float:
        """Go on from a step's result, and return the change."""
        with np.errstate(all="ignore"):
            change = accelerator.advance(self.weight, result)
        self.steps += 1
        if self.cancelled.is_set():
            raise CancelledError
        if not np.isfinite(change):
            raise ConvergenceError("the iteration left the range of floating-point numbers")
        done = np.log(change + FLOOR) / np.log(min(goal, _USUAL_GOAL))
        report("Solving the steady state", float(np.clip(done, 0, 1)), 1)
        return change

    def _shake(self, result: Floats) -> None:
        """Put the weights, each changed by random noise, in both arrays."""
        self._random.random(out=result)
        result *= _SHAKE
        result += 1 - _SHAKE / 2
        result *= self.weight
        self.weight[:] = result
        self._shaken = True
