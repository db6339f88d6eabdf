"""The Method of Moments, original and multi-branched (Casale, "The Multi-Branched Method of Moments for Queueing
Networks"), in exact whole numbers.

A basis of normalizing constants, of the network with further copies of its queues, is carried from each population to
the next by a linear system. `mom_equations` has the system, and `mom_basis` the recursion.
"""

import math
from functools import partial

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import UsageError
from pepaqn.queueing.canonical_form import Core, CoreMeans
from pepaqn.queueing.cost import FLINT_START_SECONDS, Cost, binomial, multiplication_seconds
from pepaqn.queueing.exact.arithmetic import Constants, Objects, means_of_whole
from pepaqn.queueing.exact.mom_basis import final_basis
from pepaqn.queueing.exact.mom_equations import MomModel, models, solvable
from pepaqn.queueing.exact.perturbation import WholeTimes, bits_per_job, distinct_queues, regular_times

ORIGINAL = -1  # as a branching level

_COVARIANCE_TOLERANCE = 1e-30


def solve(core: Core, branching: int | None = None) -> CoreMeans:
    family = models(distinct_queues(core)[1], core.classes, _branching(core, branching), 1)
    times = regular_times(core, partial(solvable, family))
    return means_of_whole(core, _constants(family, times, core.population.tolist())[0], times.denominators)


def cost(core: Core, branching: int | None = None) -> Cost:
    return _cost(core, _branching(core, branching), bits_per_job(core))


solve_original, cost_original = partial(solve, branching=ORIGINAL), partial(cost, branching=ORIGINAL)


def covariance(core: Core, branching: int | None = None) -> Floats:
    """Covariances of the queues and the think stage, from second derivatives of G, subtracted while still exact.

    The derivative of G by demand_kr is G^{+k}(N − 1_r), so one run at each N − 1_r gives them all.
    """
    from flint import fmpq

    family = models(distinct_queues(core)[1], core.classes, _branching(core, branching), 2)
    plan = regular_times(core, partial(solvable, family), _COVARIANCE_TOLERANCE)
    population, queues = core.population.tolist(), core.queues
    times = np.vstack([plan.demands[plan.row_of_queue], plan.think])
    whole = _constants(family, plan, population)[0]
    first = times * np.vstack([whole.slopes, whole.fewer])
    second = np.zeros((queues + 1, core.classes) * 2, dtype=object)
    for r in range(core.classes):
        fewer, pairs = _constants(family, plan, [jobs - (s == r) for s, jobs in enumerate(population)])
        pairs = pairs * (1 + np.eye(queues, dtype=int))[:, :, None].astype(object)
        second[:-1, r, :-1] = pairs
        second[:-1, r, -1], second[-1, r, :-1], second[-1, r, -1] = fewer.slopes, fewer.slopes, fewer.fewer
        second[:, r] *= population[r] * times[:, r, None, None] * times
    second += np.diag(first.ravel()).reshape(second.shape)
    numerators = second * whole.value - np.multiply.outer(first, first)
    return np.vectorize(lambda numerator: float(fmpq(numerator, whole.value**2)))(numerators)


def _branching(core: Core, asked: int | None) -> int:
    """The branching level, where 0 is the original method. By default it is the cheapest from 1 up."""
    if asked is None:
        return min(range(1, min(core.queues, core.classes) + 1), key=lambda level: _cost(core, level, 60).seconds)
    if asked == 0:
        raise UsageError("branching is 0, but must be 1 or more; the solver mom is the method without branching")
    return max(asked, 0)


def _cost(core: Core, branching: int, bits: float) -> Cost:
    copies = np.sort(core.copies)[::-1].tolist() if core.queues > 12 else list(distinct_queues(core)[1])
    queues, classes = len(copies), core.classes
    lengths = (np.cumsum(core.population) - core.population / 2) * (bits + math.log2(core.jobs + 1))
    seconds, memory = FLINT_START_SECONDS, 0.0
    for size in range(queues, 0 if branching else queues - 1, -1):
        branches = min(branching, size)
        # Only the last queues, which have fewest copies, can be gone or have lost copies.
        variants = binomial(queues - size + branching - 1, branching - 1) if size >= branching > 0 else 1.0
        variants = binomial(queues, size) if size < branching else variants
        variants *= math.exp(min(sum(map(math.log, copies[size - branches : size])), 200))
        level = max(1, classes - branches)
        top, lower = binomial(size + level - 1, level), binomial(size + level - 1, level - 1)
        for r, (jobs, length) in enumerate(zip(core.population.tolist(), lengths, strict=True)):
            order, local = top * (r + 1), top * min(r + 1, max(1, branches))
            entry_bits = bits * min(order, 2 * level * (r + 1))
            short = 2 * (lower * (r + 1) * (size + 1) + order * (branches + 2))
            per_job = 3e-5 / variants + short * multiplication_seconds(length, 64)
            per_job += (order - local + 1) * order * (multiplication_seconds(length, entry_bits) - 1e-7)
            factoring = 7e-4 + 1e-6 * order**2 + 2e-10 * order**2 * (order - local + 1) * entry_bits
            seconds += variants * (jobs * per_job + factoring)
        memory += variants * (order * (order - local) * (32 + entry_bits / 8) + (top + lower) * classes * length / 2)
        memory += 200 * order**2
        if seconds > 1e30:
            break
    return Cost(seconds, memory)


def _constants(family: list[MomModel], times: WholeTimes, population: list[int]) -> tuple[Constants, Objects]:
    """The constants times Π N_r!, and at level 2 or more also pairs[k, l, r] = G^{+k+l}(N − 1_r)."""
    order = [r for r in times.order if population[r]]
    basis = final_basis(family, times.demands[:, order], times.think[order], [population[r] for r in order])
    fewer = np.zeros((len(basis), len(population)), dtype=object)
    fewer[:, order] = basis[:, 1:]
    successors = family[-1].levels.with_one_more
    singles = successors[0, times.row_of_queue]
    pairs = fewer[successors[singles][:, times.row_of_queue]] if family[-1].level > 1 else fewer[:0]
    return Constants(basis[0, 0], fewer[0], fewer[singles]), pairs
