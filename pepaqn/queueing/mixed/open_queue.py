"""A queue with its open classes summed out (Bruell, Balbo and Afshari, "Mean Value Analysis of Mixed, Multiple Class
BCMP Networks with Load Dependent Service Stations").

Let ρ be the open classes' work in a unit of time, and A(j) the product of the first j speeds. Beside m closed jobs,
o open jobs weigh C(m + o, o) ρ^o / A(m + o). With W(m) the sum of those weights, the closed jobs see a queue of
effective speed W(m − 1) / W(m). From the end of the list of speeds on, that is the final speed less ρ.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.extended_range import ExtendedArray
from pepaqn.queueing.canonical_form import speeds_up_to, until_constant
from pepaqn.queueing.cost import Cost


@dataclass(frozen=True, eq=False)
class OpenQueue:
    """`work` is ρ and `log_weight` is log W(0). `effective_speeds` holds for up to two jobs more than can come."""

    work: float
    speeds: Floats
    effective_speeds: Floats
    log_weight: float

    @staticmethod
    def of(work: float, speeds: Floats, closed_jobs: int) -> "OpenQueue":
        """A stable queue that at most `closed_jobs` closed jobs visit.

        ρ^m W(m) is entry m of the (m + 1)-fold tail sum of the series ρ^j / A(j), whose end is geometric.
        """
        speeds = until_constant(speeds)
        if work == 0:
            return OpenQueue(work, speeds, speeds, 0.0)
        spare = speeds[-1] - work
        log_idle = math.log(spare / speeds[-1])
        if len(speeds) == 1:
            return OpenQueue(work, speeds, np.array([spare]), -log_idle)
        count = min(len(speeds), closed_jobs + 3)
        Cost(4e-8 * count * len(speeds)).require("summing out the open classes")
        series = ExtendedArray.running_product(ExtendedArray.of(work) / ExtendedArray.of(speeds[:-1]))
        total = series.sum()
        logs, growth = (series / total).logs(), np.empty(count)
        for m in range(count):
            logs[-1] -= log_idle
            sums = np.logaddexp.accumulate(logs[::-1])[::-1]
            growth[m], logs = sums[0], sums[1:] - sums[0]
        effective = np.exp(math.log(work) - growth[1:])
        if count == len(speeds):
            effective = np.append(effective, spare)
        return OpenQueue(work, speeds, effective, total.log() + growth[0])

    def mean_given(self, closed_jobs: Ints | int) -> Floats:
        """The mean number of open jobs beside so many closed ones."""
        speed = self.effective_speeds[np.minimum(closed_jobs, len(self.effective_speeds) - 1)]
        return self.work * (closed_jobs + 1) / speed

    def variance_given(self, closed_jobs: Ints | int) -> Floats:
        """Their variance. The second factorial moment is the product of the means beside m and m + 1 jobs."""
        mean = self.mean_given(closed_jobs)
        return mean * (1 + (self.mean_given(closed_jobs + 1) - mean))

    def distribution_given(self, closed_jobs: int, tail: float) -> Floats:
        """The probabilities of 0, 1, ... open jobs beside so many closed ones, until at most `tail` is left."""
        if self.work == 0:
            return np.ones(1)
        slowdown = speeds_up_to(self.effective_speeds, closed_jobs) / speeds_up_to(self.speeds, closed_jobs)
        log_first = np.log(slowdown).sum() - self.log_weight
        final = self.speeds[-1]

        def logs(length: int) -> Floats:
            jobs = np.arange(1, length + 1)
            speeds = self.speeds[np.minimum(closed_jobs + jobs, len(self.speeds)) - 1]
            varying = np.cumsum(np.log1p(closed_jobs / jobs) - np.log(speeds / final))
            return log_first + np.append(0, varying + jobs * math.log(self.work / final))

        return _up_to_tail(logs, len(self.speeds) + 2 * int(self.mean_given(closed_jobs)), tail)


def poisson(mean: float, tail: float) -> Floats:
    """The probabilities of 0, 1, ... open jobs at a delay station, until at most `tail` is left."""
    if mean == 0:
        return np.ones(1)

    def logs(length: int) -> Floats:
        terms = ExtendedArray.running_product(ExtendedArray.of(mean / np.arange(1, length + 1)))
        return terms.logs() - mean

    return _up_to_tail(logs, 2 * int(mean), tail)


def _up_to_tail(logs: Callable[[int], Floats], length: int, tail: float) -> Floats:
    """A distribution whose ratio of successive terms falls from `length` on, so a geometric series bounds its tail."""
    length += 32
    while True:
        Cost(5e-8 * length, 64.0 * length).require(f"a distribution over {length:,} numbers of open jobs")
        terms = logs(length)
        log_ratio = terms[-1] - terms[-2]
        if log_ratio < 0 and (beyond := math.exp(terms[-1] + log_ratio) / -math.expm1(log_ratio)) <= tail / 2:
            probability = np.exp(terms)
            from_here_on = beyond + np.cumsum(probability[::-1])[::-1]
            return probability[from_here_on > tail]
        length *= 2
