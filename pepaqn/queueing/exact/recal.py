"""RECAL: recursion by chain (Conway and Georganas, "RECAL: A New Efficient Algorithm for the Exact Analysis of
Multiple-Chain Closed Queuing Networks"), with a chain for each job.

Let g(v) be G Π N_r! for the network in which v_k further jobs stay at each queue k. One more job of class r gives

    g'(v) = think_r g(v) + Σ_k demand_kr f_k(v_k) g(v + 1_k),    f_k(v) = (v + 1) / speed_k(v + 1),

and with no jobs g is 1. The copies of a queue act as their flow-equivalent server. While j jobs remain to be added,
only |v| ≤ j matters, and without think times only |v| = j. The table holds the vectors in order of their sums, so the
part that matters is a prefix, and is updated in place.
"""

import math

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.extended_range import ExtendedArray, add_term, normalised
from pepaqn.queueing.canonical_form import Core, CoreMeans
from pepaqn.queueing.cost import Cost, binomial, kernel_seconds
from pepaqn.queueing.exact.queue_operators import QueueOperator, add_all
from pepaqn.runtime import progress
from pepaqn.runtime.jit import kernel, run

_ENTRIES_PER_CALL = 10_000_000


def solve(core: Core) -> CoreMeans:
    """Each class in turn gives the last job, before which the table holds g(1_k) at N − 1_r."""
    dimensions, factors = _dimensions(core), _factors(core)
    throughput, queue_length = np.zeros(core.classes), np.zeros(core.demands.shape)
    tables = _without_one_job(core, factors, 1)
    # Without think times those tables lack g(0).
    constants = _without_one_job(core, factors, 0) if _needs_second_run(core) else None
    for r, table in enumerate(tables):
        unit = table[0]
        found = (factors[:-1, 0] * table[dimensions - np.arange(core.queues)] / unit).floats()
        if core.think.any():
            fewer = 1.0
        elif constants is None:  # at constant rates, Σ_k f_k(0) g(1_k) = (jobs + queues) g(0)
            fewer = found.sum() / (core.jobs - 1 + core.all_queues)
        else:
            fewer = float((constants[r][0] / unit).floats())
        residence = core.demands[:, r] * found
        cycle = core.think[r] + residence.sum()
        throughput[r] = core.population[r] * fewer / cycle
        queue_length[:, r] = core.population[r] * residence / cycle / core.copies
    return CoreMeans(unit.log() + math.log(cycle) - core.log_factorials, throughput, queue_length)


def cost(core: Core) -> Cost:
    entries, runs = binomial(core.jobs + _dimensions(core), _dimensions(core)), 2 if _needs_second_run(core) else 1
    steps = runs * (_steps(core, core.jobs) + core.classes * _steps(core, core.classes))
    calls = runs * (core.jobs + 3 * core.classes**2)
    merging = sum(
        1e-4 * copies * len(speeds) + 1e-8 * copies * len(speeds) * core.jobs
        for copies, speeds in zip(core.copies.tolist(), core.speeds, strict=True)
        if len(speeds) > 1
    )
    memory = 40 * entries + 64 * core.jobs * (core.queues + 1)
    return Cost(2e-4 + 1e-5 * calls + merging + kernel_seconds(steps), memory)


def _needs_second_run(core: Core) -> bool:
    return not core.think.any() and any(len(speeds) > 1 for speeds in core.speeds)


def _dimensions(core: Core) -> int:
    """Without think times, the last queue's further jobs follow from the others'."""
    return core.queues if core.think.any() else core.queues - 1


def _steps(core: Core, jobs: int) -> float:
    dimensions = _dimensions(core)
    return binomial(jobs + dimensions, dimensions + 1) * (16 + 10 * dimensions)


def _factors(core: Core) -> ExtendedArray:
    """f_k(v) for v below the number of jobs, with a last row of ones for the think stage."""
    held = np.arange(core.jobs)
    factors = ExtendedArray.of(np.vstack([core.copies[:, None] + held, np.ones(core.jobs)]))
    for k, speeds in enumerate(core.speeds):
        if len(speeds) > 1:
            weights = add_all(None, [QueueOperator((core.jobs + 1,), np.ones(1), speeds)] * int(core.copies[k]))
            assert weights is not None
            factors[k] = ExtendedArray.of(held + 1) * weights[1:] / weights[:-1]
    return factors


def _without_one_job(core: Core, factors: ExtendedArray, level: int) -> list[ExtendedArray]:
    """For each class r, the table at N − 1_r that allows for `level` more jobs."""
    dimensions = _dimensions(core)

    def entries(remaining: int) -> int:
        return math.comb(remaining + dimensions, dimensions)

    first, last = core.jobs - 1 + level, core.classes - 1 + level
    table, tables = ExtendedArray.of(np.ones(entries(first))), []
    _add_jobs(core, factors, table, core.population - 1, first)
    for r in range(core.classes):
        own = table[: entries(last)].copy()
        _add_jobs(core, factors[:, : last + 1], own, 1 - np.eye(1, core.classes, r, dtype=np.int64)[0], last)
        tables.append(own[: entries(level)].copy())
    return tables


def _add_jobs(core: Core, factors: ExtendedArray, table: ExtendedArray, jobs: Ints, remaining: int) -> None:
    """Add `jobs[r]` jobs of each class r to a table that allows for `remaining` jobs."""
    dimensions, level = _dimensions(core), remaining
    # The place of v is Σ_i C(s_i + i, i + 1), where s_i = v_0 + ... + v_i, so raising s_i moves it by C(s_i + i, i).
    moves = np.ones((dimensions, remaining + 1), dtype=np.int64)
    for i in range(1, dimensions):
        moves[i] = np.cumsum(moves[i - 1])
    times = ExtendedArray.of(np.vstack([core.demands, core.think]))
    for r in np.flatnonzero(jobs):
        weights = times[:, r, None] * factors
        for _ in range(jobs[r]):
            level -= 1
            sums, entries = np.zeros(dimensions, dtype=np.int64), math.comb(level + dimensions, dimensions)
            for start in range(0, entries, _ENTRIES_PER_CALL):
                piece = start, min(start + _ENTRIES_PER_CALL, entries), sums, level, moves
                arguments = weights.mantissa, weights.exponent, table.mantissa, table.exponent
                run(_add_job, *piece, *arguments, steps=_steps(core, level + 1))
            progress.report("RECAL", remaining - level, remaining)


@kernel
def _add_job(
    start: int, stop: int, sums: Ints, level: int, moves: Ints,
    weight: Floats, weight_exponent: Ints, mantissa: Floats, exponent: Ints,
) -> None:  # fmt: skip
    """`weight[k, v]` is the job's time at place k times f_k(v). Row `len(sums)` is the place that leaves v alone."""
    dimensions = len(sums)
    for place in range(start, stop):
        held = level - sums[-1] if dimensions else level
        total, top = weight[dimensions, held] * mantissa[place], weight_exponent[dimensions, held] + exponent[place]
        further = place
        for k in range(dimensions - 1, -1, -1):
            further += moves[k, sums[k]]
            held = sums[k] - sums[k - 1] if k else sums[k]
            term, term_exponent = weight[k, held] * mantissa[further], weight_exponent[k, held] + exponent[further]
            total, top = add_term(total, top, term, term_exponent)
        mantissa[place], exponent[place] = normalised(total, top)
        for k in range(dimensions):
            if k == dimensions - 1 or sums[k] < sums[k + 1]:
                sums[k] += 1
                break
            sums[k] = 0
