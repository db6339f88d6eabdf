"""The stationary distribution of a large irreducible chain by iteration, checked against a second run.

A step that changes little proves nothing: between two weakly linked regions, probability moves too slowly to
notice. So there are two runs, and each is shaken with its own random noise once it is nearly linear. The noise
shifts the weight of every region. Wherever the iteration fails to correct that, the runs end up apart.
"""

from concurrent.futures import CancelledError, ThreadPoolExecutor
from threading import Event, Semaphore

import numpy as np

from pepaqn.arrays import Bools, Floats
from pepaqn.errors import ConvergenceError
from pepaqn.markov.classes import strong_components
from pepaqn.markov.generator import Generator
from pepaqn.markov.steady.anderson import Accelerator
from pepaqn.markov.steady.gauss_seidel import FLOOR, NEGLIGIBLE, Inflows, gather_inflows
from pepaqn.markov.steady.multilevel import Hierarchy, Setting, difference
from pepaqn.runtime.machine import cores, memory_bytes
from pepaqn.runtime.progress import report

_AGREEMENT = 1e-9
_SAFETY = 5  # the runs share part of their error
_GOALS = (1e-10, 1e-11, 1e-12, 1e-13)  # the changes at which runs stop to be compared
_PLAIN_SWEEPS, _PLAIN_DEPTH, _MULTILEVEL_DEPTH = 3, 3, 8
_SETTINGS = (Setting(3, 1.7, False), Setting(2, 1.3, True), Setting(1, 1.0, True))  # from the fastest to the safest
_SHAKE_BELOW, _SHAKE = 0.5, 0.1
_REGROUP_AFTER = 6.0  # this much change makes the flows that chose the aggregates stale
# Where probability is carried a long way, as in large populations, more sweeps in a cycle cost less than more cycles.
_LEAST_SWEEPS, _MOST_SWEEPS = 2, 32
_REVIEW_AFTER, _EXPECTED_GAIN = 12, 10.0
_PATIENCE = 40
_MOST_STEPS = 2000
_LONGEST_STAY = 1e40  # in units of the fastest transition


def iterative_stationary(generator: Generator, guess: Floats | None) -> tuple[Floats, str, int, float]:
    """The distribution, the method's name, its steps, and the greatest relative difference between the runs."""
    probability, solver, steps, error = _agreed_distribution(generator, guess)
    likely = probability > NEGLIGIBLE
    if not likely.all():
        component, _ = strong_components(generator.restricted(likely))
        likely[likely] = component == component[probability[likely].argmax()]
        _check_for_wells(generator, ~likely)
        probability[~likely] = 0
    return probability, solver, steps, error


def _check_for_wells(generator: Generator, unlikely: Bools) -> None:
    """The chain almost never enters these states. That makes them negligible only if it soon leaves them."""
    count = int(unlikely.sum())
    restarts = np.full(count, generator.rate_table[generator.rate_index].max() / count)
    if _agreed_distribution(generator.restarting(unlikely, restarts), None)[0][0] < 1 / _LONGEST_STAY:
        raise ConvergenceError(f"it lingers in states that it reaches only with a chance below {NEGLIGIBLE:.0e}")


def _agreed_distribution(generator: Generator, guess: Floats | None) -> tuple[Floats, str, int, float]:
    chain, position = gather_inflows(generator)
    start = np.ones(chain.size)
    if guess is not None:
        start[position] = guess + NEGLIGIBLE
    start /= start.sum()
    hierarchy_bytes = 110 * chain.size + 12 * len(chain.source)
    room = Semaphore(2 if 2 * hierarchy_bytes < memory_bytes() / 2 else 1)
    first, second = _Run(chain, start, room, seed=1), _Run(chain, start.copy(), room, seed=2)
    for goal in _GOALS:
        _converge_both(first, second, goal)
        apart = difference(first.weight, second.weight)
        if apart <= _AGREEMENT:
            break
        if apart > 1e3 * goal:
            first.multilevel = second.multilevel = True
    else:
        raise ConvergenceError(f"two runs of the iteration still differ by {apart:.1e}, relatively")
    probability = (first.weight + second.weight)[position]
    probability /= probability.sum()
    solver = "multilevel" if first.multilevel or second.multilevel else "gauss-seidel"
    return probability, solver, max(first.steps, second.steps), _SAFETY * max(apart, goal)


class _Run:
    def __init__(self, chain: Inflows, weight: Floats, room: Semaphore, seed: int) -> None:
        self.chain, self.weight, self._room = chain, weight, room
        self.multilevel, self.steps, self._sweeps = False, 0, _LEAST_SWEEPS
        self.cancelled = Event()
        self._random = np.random.default_rng(seed)
        self._shaken = False

    def converge(self, goal: float) -> None:
        """Iterate until a step changes the weights by at most `goal`: by sweeps alone while those gain quickly."""
        with np.errstate(all="ignore"):
            if not self.multilevel and self._sweep_until(goal):
                return
            self.multilevel = True
            with self._room:
                if not any(self._cycle_until(goal, setting) for setting in _SETTINGS):
                    raise ConvergenceError(f"the iteration stalled after {self.steps} steps")

    def _sweep_until(self, goal: float) -> bool:
        accelerator, result = Accelerator(self.chain.size, _PLAIN_DEPTH), self.weight.copy()
        changes: list[float] = []
        while len(changes) < 5 or changes[-1] < changes[-4] / 3:
            self.chain.sweep(result, _PLAIN_SWEEPS)
            changes.append(self._advance(accelerator, result, goal))
            if changes[-1] <= goal:
                return True
        return False

    def _cycle_until(self, goal: float, setting: Setting) -> bool:
        accelerator, result = Accelerator(self.chain.size, _MULTILEVEL_DEPTH), self.weight.copy()
        # Progress is a change smaller than any before, or tails that drain further than ever.
        least_change, least_tails, idle = np.inf, np.inf, 0
        age, drift = 0, np.inf
        changes: list[float] = []
        while idle < _PATIENCE and self.steps < _MOST_STEPS:
            if (age not in (1, 2) and drift > _REGROUP_AFTER) or idle == _PATIENCE // 2:
                hierarchy, age, drift = Hierarchy(setting), 0, 0.0
                accelerator.forget()
                self._shaken = False  # new aggregates may hide something new
            hierarchy.cycle(self.chain, result, self._sweeps)
            change = self._advance(accelerator, result, goal)
            if change <= goal and hierarchy.imbalance(self.chain, self.weight) <= 10 * goal:
                return True
            changes.append(change)
            slow = len(changes) > _REVIEW_AFTER and change * _EXPECTED_GAIN > changes[-1 - _REVIEW_AFTER]
            if slow and self._sweeps < _MOST_SWEEPS:
                self._sweeps, changes = 2 * self._sweeps, []
                accelerator.forget()
            age, drift, idle = age + 1, drift + change, idle + 1
            if goal < change < least_change / 2:
                least_change, idle = change, 0
            elif change > _SHAKE_BELOW and (tails := np.log(self.weight).mean()) < least_tails - 0.1:
                least_change, least_tails, idle = change, tails, 0
        return False

    def _advance(self, accelerator: Accelerator, result: Floats, goal: float) -> float:
        """Go on from a step's result, shaking it if it is time to. Return the change."""
        change = accelerator.advance(self.weight, result)
        self.steps += 1
        if self.cancelled.is_set():
            raise CancelledError
        if not np.isfinite(change):
            raise ConvergenceError("the iteration left the range of floating-point numbers")
        if change < _SHAKE_BELOW and not self._shaken:
            self._random.random(out=result)
            result *= _SHAKE
            result += 1 - _SHAKE / 2
            result *= self.weight
            self.weight[:] = result
            accelerator.forget()
            self._shaken, change = True, max(change, _SHAKE)
        report("Solving the steady state", float(np.clip(np.log(change + FLOOR) / np.log(goal), 0, 1)), 1)
        return change


def _converge_both(first: _Run, second: _Run, goal: float) -> None:
    if cores() == 1:
        first.converge(goal)
        second.converge(goal)
        return
    with ThreadPoolExecutor(1) as pool:
        try:
            other = pool.submit(second.converge, goal)
            first.converge(goal)
            other.result()
        except BaseException:
            second.cancelled.set()
            raise
