"""RECAL: recursion by job, over networks with further copies of the queues.

With g = G Π N_r!, and v the copies added, one more job of class r gives

    g'(v) = think_r g(v) + Σ_k (copies_k + v_k) demand_kr g(v + 1_k).

While j jobs remain to be added, only |v| ≤ j matters, and without think times only |v| = j. The table holds the
vectors in order of their sums, so the part that matters is a prefix, and is updated in place.
"""

import math

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.extended_range import ExtendedArray, add_term, normalised
from pepaqn.queueing.canonical_form import Core, CoreMeans
from pepaqn.queueing.cost import Cost, binomial, kernel_seconds
from pepaqn.runtime import progress
from pepaqn.runtime.jit import kernel, run

_ENTRIES_PER_CALL = 10_000_000


def solve(core: Core) -> CoreMeans:
    """Each class in turn gives the last job, before which the table holds G^{+k}(N − 1_r)."""
    dimensions, all_classes = _dimensions(core), np.arange(core.classes)
    table = ExtendedArray.of(np.ones(math.comb(core.jobs + dimensions, dimensions)))
    _add_jobs(core, table, np.repeat(all_classes, core.population - 1), core.jobs)
    table = table[: math.comb(core.classes + dimensions, dimensions)]
    throughput, queue_length = np.zeros(core.classes), np.zeros(core.demands.shape)
    for r in all_classes:
        last = table.copy()
        _add_jobs(core, last, np.delete(all_classes, r), core.classes)
        with_copy = (last[dimensions - np.arange(core.queues)] / last[0]).floats()
        # Without think times the table lacks G itself, but Σ_k copies_k G^{+k} = (jobs + queues) G.
        alone = 1.0 if core.think.any() else core.copies @ with_copy / (core.jobs - 1 + core.all_queues)
        residence = core.demands[:, r] * with_copy
        cycle = core.think[r] + core.copies @ residence
        throughput[r], queue_length[:, r] = core.population[r] * alone / cycle, core.population[r] * residence / cycle
    return CoreMeans(last[0].log() + math.log(cycle) - core.log_factorials, throughput, queue_length)


def cost(core: Core) -> Cost:
    entries = binomial(core.jobs + _dimensions(core), _dimensions(core))
    steps = _steps(core, core.jobs) + core.classes * _steps(core, core.classes)
    calls = core.jobs + core.classes**2
    return Cost(2e-4 + 1e-5 * calls + kernel_seconds(steps), 40 * entries + 8 * core.jobs * (core.queues + 1))


def _dimensions(core: Core) -> int:
    """Without think times, the last queue's added copies follow from the others'."""
    return core.queues if core.think.any() else core.queues - 1


def _steps(core: Core, jobs: int) -> float:
    dimensions = _dimensions(core)
    return binomial(jobs + dimensions, dimensions + 1) * (16 + 10 * dimensions)


def _add_jobs(core: Core, table: ExtendedArray, classes: Ints, remaining: int) -> None:
    """Add one job for each of `classes` to a table that allows for `remaining` jobs."""
    dimensions = _dimensions(core)
    # The place of v is Σ_i C(s_i + i, i + 1), where s_i = v_0 + ... + v_i, so raising s_i moves it by C(s_i + i, i).
    moves = np.ones((dimensions, remaining + 1), dtype=np.int64)
    for i in range(1, dimensions):
        moves[i] = np.cumsum(moves[i - 1])
    times, copies = (
        [ExtendedArray.of(each) for each in np.vstack([core.demands, core.think]).T],
        core.copies.astype(float),
    )
    for done, r in enumerate(classes, 1):
        level, sums = remaining - done, np.zeros(dimensions, dtype=np.int64)
        entries = math.comb(level + dimensions, dimensions)
        for start in range(0, entries, _ENTRIES_PER_CALL):
            piece = start, min(start + _ENTRIES_PER_CALL, entries), sums, level, moves
            arguments = copies, times[r].mantissa, times[r].exponent, table.mantissa, table.exponent
            run(_add_job, *piece, *arguments, steps=_steps(core, level + 1))
        progress.report("RECAL", done, len(classes))


@kernel
def _add_job(
    start: int, stop: int, sums: Ints, level: int, moves: Ints,
    copies: Floats, time: Floats, time_exponent: Ints, mantissa: Floats, exponent: Ints,
) -> None:  # fmt: skip
    """`time` holds the job's demands and then its think time, so `time[len(sums)]` is the one that leaves v alone."""
    dimensions = len(sums)
    for place in range(start, stop):
        total, top = time[dimensions] * mantissa[place], time_exponent[dimensions] + exponent[place]
        if dimensions < len(copies):
            total *= copies[-1] + level - (sums[-1] if dimensions else 0)
        further = place
        for k in range(dimensions - 1, -1, -1):
            further += moves[k, sums[k]]
            term = time[k] * (copies[k] + sums[k] - (sums[k - 1] if k else 0)) * mantissa[further]
            total, top = add_term(total, top, term, time_exponent[k] + exponent[further])
        mantissa[place], exponent[place] = normalised(total, top)
        for k in range(dimensions):
            if k == dimensions - 1 or sums[k] < sums[k + 1]:
                sums[k] += 1
                break
            sums[k] = 0
