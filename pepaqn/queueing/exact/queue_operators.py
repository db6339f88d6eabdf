"""A queue as an operator on tables of normalizing constants.

With S the operator of `convolution_passes` for the queue's demands, adding the queue multiplies a table by
Σ_j S^j / (α(1)···α(j)). Horner's rule takes one pass for each listed speed, and once the speed is constant the rest
of the series is geometric and takes one more.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.extended_range import ExtendedArray
from pepaqn.queueing.canonical_form import Core, speeds_up_to
from pepaqn.queueing.cost import Cost, kernel_seconds
from pepaqn.queueing.exact import convolution_passes
from pepaqn.queueing.lattice import along, on_axis, totals


@dataclass(frozen=True, eq=False)
class QueueOperator:
    """One queue, for tables of the given shape."""

    shape: tuple[int, ...]
    demands: Floats
    speeds: Floats
    class_speeds: tuple[Floats, ...] | None = None

    def weights(self) -> ExtendedArray:
        """F(m): the product-form weight of the queue when it holds the vector m."""
        jobs = sum(self.shape) - len(self.shape)
        shared = ExtendedArray.running_product(
            ExtendedArray.of(np.arange(1, jobs + 1)) / ExtendedArray.of(speeds_up_to(self.speeds, jobs))
        )
        return delay_weights(self.shape, self.demands, self.class_speeds) * shared[totals(self.shape)]

    def added_to(self, table: ExtendedArray | None) -> ExtendedArray:
        """The table of the network with this queue too. None is the network with nothing in it."""
        if table is None:
            return self.weights()
        if self._term_by_term():
            return convolution_passes.convolve(self.weights(), table)
        result = convolution_passes.step(table, self._factors(-1))
        for j in range(len(self.speeds) - 2, -1, -1):
            result = convolution_passes.step(table, self._factors(j), result)
        return result

    def moments(self, table: ExtendedArray | None) -> list[ExtendedArray]:
        """For each class r, `added_to(table)` with each term multiplied by the class's jobs at this queue."""
        if table is None or self._term_by_term():
            weights = self.weights()
            weighted = [weights * ExtendedArray.of(jobs) for jobs in np.indices(self.shape, sparse=True)]
            return weighted if table is None else [convolution_passes.convolve(each, table) for each in weighted]
        # m_r F(m) is demand_r times Σ_j (j+1) S^j / (α(1)···α(j+1)), moved on by one job of class r.
        tail = convolution_passes.step(table, self._factors(-1))
        series = convolution_passes.step(tail, self._factors(-1)).plus_product(
            ExtendedArray.of(len(self.speeds) - 1), tail
        )
        for j in range(len(self.speeds) - 1, 0, -1):
            series = convolution_passes.step(table * ExtendedArray.of(j), self._factors(j), series)
        return [moved_on(series, r) * self._factors(0)[r] for r in range(len(self.shape))]

    def steps(self) -> float:
        """The kernel statements that `added_to` takes."""
        if self._term_by_term():
            return convolution_passes.convolve_count(self.shape)
        return len(self.speeds) * convolution_passes.step_count(self.shape)

    def seconds_uncompiled(self) -> float:
        if self._term_by_term():
            return convolution_passes.convolve_seconds(self.shape)
        horner = (len(self.speeds) - 1) * convolution_passes.array_seconds(self.shape, False)
        return horner + convolution_passes.array_seconds(self.shape, True)

    def _factors(self, j: int) -> ExtendedArray:
        return ExtendedArray.of(self.demands) / ExtendedArray.of(self.speeds[j])

    def _term_by_term(self) -> bool:
        if self.class_speeds is not None:
            return True
        horner = len(self.speeds) * convolution_passes.array_seconds(self.shape, False)
        horner_steps = len(self.speeds) * convolution_passes.step_count(self.shape)
        fewer_steps = convolution_passes.convolve_count(self.shape) < horner_steps
        return fewer_steps and convolution_passes.convolve_seconds(self.shape) < horner


def operators_of(core: Core) -> list[QueueOperator]:
    return [
        QueueOperator(core.shape, *queue) for queue in zip(core.demands, core.speeds, core.class_speeds, strict=True)
    ]


def repeated(stations: Sequence[QueueOperator], counts: Ints) -> list[QueueOperator]:
    return [station for station, count in zip(stations, counts, strict=True) for _ in range(count)]


def delay_weights(shape: tuple[int, ...], times: Floats, speeds: Sequence[Floats] | None = None) -> ExtendedArray:
    """Π_r time_r^m_r / m_r!, each factor also divided by the class's first m_r speeds."""
    weights = ExtendedArray.of(1.0)
    for r, size in enumerate(shape):
        factors = ExtendedArray.of(times[r]) / ExtendedArray.of(np.arange(1, size))
        if speeds is not None:
            factors = factors / ExtendedArray.of(speeds_up_to(speeds[r], size - 1))
        weights = weights * ExtendedArray.running_product(factors).reshape(*on_axis(r, len(shape)))
    return weights


def think_table(shape: tuple[int, ...], think: Floats) -> ExtendedArray | None:
    return delay_weights(shape, think) if think.any() else None


def or_empty(table: ExtendedArray | None, shape: tuple[int, ...]) -> ExtendedArray:
    """The table itself, with None written out."""
    return table or delay_weights(shape, np.zeros(len(shape)))


def moved_on(table: ExtendedArray, r: int) -> ExtendedArray:
    """table(n − 1_r)."""
    moved = ExtendedArray.of(np.zeros(table.shape))
    moved[along(r, slice(1, None))] = table[along(r, slice(-1))]
    return moved


def add_all(table: ExtendedArray | None, stations: Sequence[QueueOperator]) -> ExtendedArray | None:
    for station in sorted(stations, key=QueueOperator.steps, reverse=True):
        table = station.added_to(table)
    return table


def complements(
    table: ExtendedArray | None, stations: Sequence[QueueOperator]
) -> Iterator[tuple[QueueOperator, ExtendedArray | None]]:
    """Each station, with the table of all the others added to `table`."""
    if len(stations) == 1:
        yield stations[0], table
    elif stations:
        costly, cheap = _halves(stations)
        yield from complements(add_all(table, cheap), costly)
        yield from complements(add_all(table, costly), cheap)


def _halves(stations: Sequence[QueueOperator]) -> tuple[list[QueueOperator], list[QueueOperator]]:
    """Two groups of about equal cost, so that a costly station is added few times."""
    ordered = sorted(stations, key=QueueOperator.steps, reverse=True)
    running = np.cumsum([station.steps() for station in ordered])
    cut = max(1, int(np.searchsorted(running, running[-1] / 2, side="right")))
    return ordered[:cut], ordered[cut:]


def table_cost(core: Core, additions: float, tables: float) -> Cost:
    """The cost of adding each queue `additions` times and making `tables` tables of weights."""
    if core.points > 1e15:
        return Cost(core.points * 1e-8 * core.all_queues, core.points * 16)
    counted = list(zip(core.copies.tolist(), operators_of(core), strict=True))
    steps = additions * sum(copies * station.steps() for copies, station in counted)
    uncompiled = additions * sum(copies * station.seconds_uncompiled() for copies, station in counted)
    weighing = tables * (1.5e-4 + 5e-5 * core.classes + 4e-8 * core.points + 6e-8 * core.jobs)
    calls = 2e-5 * additions * core.all_queues
    return Cost(
        kernel_seconds(steps, uncompiled) + weighing + calls, 16 * core.points * (8 + math.log2(core.all_queues))
    )
