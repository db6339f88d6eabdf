"""The stationary distribution of a large irreducible chain by iteration, checked against a second run.

A step that changes little proves nothing: between two weakly linked regions, probability moves too slowly to
notice. So there are two runs, and each is shaken with its own random noise once it is nearly linear. The noise
shifts the weight of every region. Wherever the iteration fails to correct that, the runs end up apart.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError
from pepaqn.markov.steady.gauss_seidel import NEGLIGIBLE, GaussSeidel
from pepaqn.markov.steady.inflows import gather_inflows
from pepaqn.markov.steady.iterate import FORK_BELOW, SWEEPS_BYTES, Iterate
from pepaqn.markov.steady.multilevel import difference
from pepaqn.runtime.machine import cores, memory_bytes

_AGREEMENT = 1e-9
_SAFETY = 5  # the runs share part of their error
_GOALS = (1e-10, 1e-11, 1e-12, 1e-13)  # the changes at which runs stop to be compared
_BYTES_BESIDE_DIAGONALS = 88  # for each state, while the runs take turns


class TwoRuns:
    """Two runs from the rough weights `weight`, which they overwrite."""

    def __init__(self, sweeps: GaussSeidel, weight: Floats) -> None:
        self._sweeps, self._runs = sweeps, [Iterate(weight, seed=1)]

    @property
    def weight(self) -> Floats:
        """The first run's weights so far."""
        return self._runs[0].weight

    @property
    def steps(self) -> int:
        return max(run.steps for run in self._runs)

    def by_sweeps(self) -> tuple[Floats, float] | None:
        """The distribution and an estimate of its relative error; or None if sweeps alone gain too slowly."""
        size, free = len(self.weight), self._free_bytes()
        diagonals = self._sweeps.diagonals(min(free - _BYTES_BESIDE_DIAGONALS * size, free / 3))  # joining copies them
        bytes_each = SWEEPS_BYTES * size + sum(array.nbytes for array in diagonals or ()) // 2
        if not self._runs[0].sweep_until(self._sweeps, diagonals, FORK_BELOW):
            return None
        self._fork()
        for goal in _GOALS:
            work = partial(Iterate.sweep_until, sweeps=self._sweeps, diagonals=diagonals, goal=goal)
            if not self._both(work, bytes_each):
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
            raise ConvergenceError("sweeps gain too slowly, aggregation needs more memory than there is")
        chain, position = gather_inflows(generator)
        self._fork()
        for run in self._runs:
            run.weight[position] = run.weight.copy()
        for goal in _GOALS:
            if not self._both(partial(Iterate.cycle_until, chain=chain, goal=goal), bytes_each):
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
            second = Iterate(first.weight.copy(), seed=2)
            second.steps, second.over_relaxation = first.steps, first.over_relaxation
            self._runs.append(second)

    def _apart(self) -> float:
        """Even tiny weights count: they may be those of a likely region, which is filling too slowly to notice."""
        return difference(self._runs[0].weight, self._runs[1].weight, NEGLIGIBLE)

    def _mean(self) -> Floats:
        total = self._runs[0].weight + self._runs[1].weight
        total /= total.sum()
        return total

    def _both(self, work: Callable[[Iterate], bool], bytes_each: int) -> bool:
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
