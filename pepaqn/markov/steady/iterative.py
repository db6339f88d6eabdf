"""The stationary distribution of a large irreducible chain by iteration, checked against a second run.

A step that changes little proves nothing: between two weakly linked regions, probability moves too slowly to
notice. So there are two runs, and each is shaken with its own random noise once it is nearly linear. The noise
shifts the weight of every region. Wherever the iteration fails to correct that, the runs end up apart.
"""

from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from threading import Event

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError
from pepaqn.markov.steady.anderson import Accelerator
from pepaqn.markov.steady.gauss_seidel import FLOOR, NEGLIGIBLE, GaussSeidel
from pepaqn.markov.steady.inflows import Inflows, gather_inflows
from pepaqn.markov.steady.multilevel import Hierarchy, Setting, difference
from pepaqn.runtime.machine import cores, memory_bytes
from pepaqn.runtime.progress import report

_AGREEMENT = 1e-9
_SAFETY = 5  # the runs share part of their error
_GOALS = (1e-10, 1e-11, 1e-12, 1e-13)  # the changes at which runs stop to be compared
_SHAKE_BELOW, _SHAKE = 0.5, 0.1
_MOST_DRIFT = 6.0  # this much change dilutes the noise, and makes the flows that chose the aggregates stale

_SWEEPS, _SWEEPS_DEPTH = 8, 3
_OVER_RELAXATION = 0.7  # omega - 1 on a reversible chain. Flow round cycles bears less.
_FORK_BELOW = 1.0
# Sweeps go on while the change falls by such a factor in so many steps: before the runs fork, and after.
_PACE_BEFORE, _PACE_AFTER, _TRIAL_STEPS = (8.0, 4), (4.0, 6), 8
_SWEEPS_BYTES = 28 + 8 * _SWEEPS_DEPTH  # for each state, in each run

_MULTILEVEL_DEPTH = 8
_SETTINGS = (Setting(3, 1.7, False), Setting(2, 1.3, True), Setting(1, 1.0, True))  # from the fastest to the safest
# Where probability is carried a long way, as in large populations, more sweeps in a cycle cost less than more cycles.
_LEAST_SWEEPS, _MOST_SWEEPS = 2, 32
_REVIEW_AFTER, _EXPECTED_GAIN = 12, 10.0
_PATIENCE = 40
_MOST_STEPS = 2000


class Iteration:
    """Two runs from the rough weights `weight`, which they overwrite."""

    def __init__(self, sweeps: GaussSeidel, weight: Floats) -> None:
        self._sweeps, self._runs = sweeps, [_Run(weight, seed=1)]

    @property
    def weight(self) -> Floats:
        """The first run's weights so far."""
        return self._runs[0].weight

    @property
    def steps(self) -> int:
        return max(run.steps for run in self._runs)

    def by_sweeps(self) -> tuple[Floats, float] | None:
        """The distribution and an estimate of its relative error; or None if sweeps alone gain too slowly."""
        if not self._runs[0].sweep_until(self._sweeps, _FORK_BELOW):
            return None
        self._fork()
        for goal in _GOALS:
            work = partial(_Run.sweep_until, sweeps=self._sweeps, goal=goal)
            if not self._both(work, _SWEEPS_BYTES * len(self.weight)):
                return None
            apart = self._apart()
            if apart <= _AGREEMENT:
                return self._mean(), _SAFETY * max(apart, goal)
            if apart > 1e3 * goal:
                break
        return None

    def by_aggregation(self) -> tuple[Floats, float]:
        """The distribution and an estimate of its relative error, by multilevel cycles.

        Raises:
            ConvergenceError: A run stalled, the two do not agree, or the aggregates do not fit in memory.
        """
        generator = self._sweeps.generator
        bytes_each = 110 * generator.size + 12 * len(generator.target)
        if bytes_each > self._free_bytes():
            raise ConvergenceError("sweeps gain too slowly, there is too little memory for aggregation")
        chain, position = gather_inflows(generator)
        self._fork()
        for run in self._runs:
            run.weight[position] = run.weight.copy()
        for goal in _GOALS:
            if not self._both(partial(_Run.cycle_until, chain=chain, goal=goal), bytes_each):
                raise ConvergenceError(f"the iteration stalled after {self.steps} steps")
            apart = self._apart()
            if apart <= _AGREEMENT:
                return self._mean()[position], _SAFETY * max(apart, goal)
        raise ConvergenceError(f"two runs of the iteration still differ by {apart:.1e}, relatively")

    def _free_bytes(self) -> int:
        return memory_bytes() - sum(array.nbytes for array in self._sweeps.generator.rows)

    def _fork(self) -> None:
        """Until they are shaken, the runs are one."""
        if len(self._runs) == 1:
            first = self._runs[0]
            second = _Run(first.weight.copy(), seed=2)
            second.steps, second.boldness = first.steps, first.boldness
            self._runs.append(second)

    def _apart(self) -> float:
        """Even tiny weights count: they may be those of a likely region, which is filling too slowly to notice."""
        return difference(self._runs[0].weight, self._runs[1].weight, NEGLIGIBLE)

    def _mean(self) -> Floats:
        total = self._runs[0].weight + self._runs[1].weight
        total /= total.sum()
        return total

    def _both(self, work: Callable[["_Run"], bool], bytes_each: int) -> bool:
        """Whether the work succeeds on both runs. They take a core each if the memory allows."""
        first, second = self._runs
        if cores() == 1 or 2 * bytes_each > self._free_bytes() / 2:
            return all([work(first), work(second)])
        with ThreadPoolExecutor(1) as pool:
            try:
                other = pool.submit(work, second)
                return all([work(first), other.result()])
            except BaseException:
                second.cancelled.set()
                raise


class _Run:
    def __init__(self, weight: Floats, seed: int) -> None:
        self.weight, self.steps, self.boldness = weight, 0, _OVER_RELAXATION
        self.cancelled = Event()
        self._random = np.random.default_rng(seed)
        self._shaken, self._sweeps_in_cycle = False, _LEAST_SWEEPS

    def sweep_until(self, sweeps: GaussSeidel, goal: float) -> bool:
        """Sweep until a step changes the weights by at most `goal`, or give up once that gains slowly."""
        accelerator, inflow = Accelerator(len(self.weight), _SWEEPS_DEPTH), np.zeros(len(self.weight))
        result, omega = self.weight.copy(), 1.0
        forked = goal < _FORK_BELOW
        gain, window = _PACE_AFTER if forked else _PACE_BEFORE
        if forked and not self._shaken:
            self._shake(result)
        changes: list[float] = []
        while len(changes) < _TRIAL_STEPS or changes[-1] * gain < changes[-1 - window]:
            if not changes or changes[-1] > _FORK_BELOW:
                omega = 1 + self.boldness * sweeps.reversibility(self.weight)
            sweeps.prime(result, inflow)
            sweeps.sweep(result, inflow, _SWEEPS, omega)
            changes.append(self._advance(accelerator, result, goal))
            if forked and sum(changes) > _MOST_DRIFT:
                return False
            if changes[-1] <= goal:
                return True
            if omega > 1.01 and len(changes) > 2 and changes[-1] > max(changes[-3:-1]):
                self.boldness, omega = self.boldness / 3, 1 + (omega - 1) / 3
                accelerator.forget()
        return False

    def cycle_until(self, chain: Inflows, goal: float) -> bool:
        """Cycle until a step changes the weights by at most `goal`, with a safer setting whenever that stalls."""
        with np.errstate(all="ignore"):
            return any(self._cycle_until(chain, goal, setting) for setting in _SETTINGS)

    def _cycle_until(self, chain: Inflows, goal: float, setting: Setting) -> bool:
        accelerator, result = Accelerator(chain.size, _MULTILEVEL_DEPTH), self.weight.copy()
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

    def _advance(self, accelerator: Accelerator, result: Floats, goal: float) -> float:
        """Go on from a step's result, and return the change."""
        with np.errstate(all="ignore"):
            change = accelerator.advance(self.weight, result)
        self.steps += 1
        if self.cancelled.is_set():
            raise CancelledError
        if not np.isfinite(change):
            raise ConvergenceError("the iteration left the range of floating-point numbers")
        done = np.log(change + FLOOR) / np.log(min(goal, _GOALS[0]))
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
