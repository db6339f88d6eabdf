"""The Method of Moments, original and multi-branched (Casale, "The Multi-Branched Method of Moments for Queueing
Networks"), in exact whole numbers.

Zero, equal or proportional demands make the linear systems singular. Equal queues become copies of one, the classes
are reordered, and what is left is cured by moving the demands of as few classes as will do. Adding ε to every
demand, in units where each class's largest time is about 1, changes any of the constants by a factor of at most
exp(2 ε jobs (jobs + queues)), because ∂log G/∂demand_kr = X_r (1 + Q_k). That bound sets ε.
"""

import math
import random
from dataclasses import dataclass
from functools import partial

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.errors import ConvergenceError, UsageError
from pepaqn.queueing.canonical_form import Core, CoreMeans
from pepaqn.queueing.cost import FLINT_START_SECONDS, Cost, binomial, multiplication_seconds
from pepaqn.queueing.exact.arithmetic import Constants, Objects, means_of_whole, typical_bits, whole_numbers
from pepaqn.queueing.exact.mom_basis import Basis
from pepaqn.queueing.exact.mom_equations import MomModel, Vector, models, solvable
from pepaqn.runtime import progress

ORIGINAL = -1  # as a branching level

_TOLERANCE = 1e-13
_COVARIANCE_TOLERANCE = 1e-30
_NOISE_BITS = 10
_MOST_BITS = 75  # about the length of a perturbed or rounded demand
_ATTEMPTS = 8


@dataclass(frozen=True)
class _Plan:
    """Whole-number times for distinct queues, in the core's order of classes, and the order in which to add those."""

    models: list[MomModel]
    demands: Objects
    think: Objects
    denominators: list[int]
    order: list[int]
    row_of_queue: Ints


def solve(core: Core, branching: int | None = None) -> CoreMeans:
    plan = _plan(core, _branching(core, branching), 1, _TOLERANCE)
    return means_of_whole(core, _constants(plan, core.population.tolist())[0], plan.denominators)


def cost(core: Core, branching: int | None = None) -> Cost:
    likely_singular = core.classes > 1 and np.count_nonzero(core.demands[:, :-1] == 0) > 1
    return _cost(core, _branching(core, branching), _MOST_BITS if likely_singular else typical_bits(core))


solve_original, cost_original = partial(solve, branching=ORIGINAL), partial(cost, branching=ORIGINAL)


def covariance(core: Core, branching: int | None = None) -> Floats:
    """Covariances of the queues and the think stage, from second derivatives of G, subtracted while still exact.

    The derivative of G by demand_kr is G^{+k}(N − 1_r), so one run at each N − 1_r gives them all.
    """
    from flint import fmpq

    plan = _plan(core, _branching(core, branching), 2, _COVARIANCE_TOLERANCE)
    population, queues = core.population.tolist(), core.queues
    times = np.vstack([plan.demands[plan.row_of_queue], plan.think])
    whole = _constants(plan, population)[0]
    first = times * np.vstack([whole.slopes, whole.fewer])
    second = np.zeros((queues + 1, core.classes) * 2, dtype=object)
    for r in range(core.classes):
        fewer, pairs = _constants(plan, [jobs - (s == r) for s, jobs in enumerate(population)])
        pairs = pairs * (1 + np.eye(queues, dtype=int))[:, :, None].astype(object)
        second[:-1, r, :-1] = pairs
        second[:-1, r, -1], second[-1, r, :-1], second[-1, r, -1] = fewer.slopes, fewer.slopes, fewer.fewer
        second[:, r] *= population[r] * times[:, r, None, None] * times
    second += np.diag(first.ravel()).reshape(second.shape)
    numerators = second * whole.value - np.multiply.outer(first, first)
    return np.vectorize(lambda numerator: float(fmpq(numerator, whole.value**2)))(numerators)


def _distinct(core: Core) -> tuple[Floats, Vector, Ints]:
    """The distinct rows of demands, those with fewest copies last; their copies; and each queue's row."""
    rows, inverse = np.unique(core.demands, axis=0, return_inverse=True)
    copies = np.zeros(len(rows), dtype=np.int64)
    np.add.at(copies, inverse.ravel(), core.copies)
    order = np.argsort(-copies, kind="stable")
    return rows[order], tuple(copies[order].tolist()), np.argsort(order)[inverse.ravel()]


def _branching(core: Core, asked: int | None) -> int:
    """The branching level, where 0 is the original method. By default it is the cheapest from 1 up."""
    if asked is None:
        return min(range(1, min(core.queues, core.classes) + 1), key=lambda level: _cost(core, level, 60).seconds)
    if asked == 0:
        raise UsageError("branching is 0, but must be 1 or more; the solver mom is the method without branching")
    return max(asked, 0)


def _cost(core: Core, branching: int, bits_per_job: float) -> Cost:
    copies = np.sort(core.copies)[::-1].tolist() if core.queues > 12 else list(_distinct(core)[1])
    queues, classes = len(copies), core.classes
    bits_per_job = min(bits_per_job, _MOST_BITS)
    lengths = (np.cumsum(core.population) - core.population / 2) * (bits_per_job + math.log2(core.jobs + 1))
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
            entry_bits = bits_per_job * min(order, 3 * level * (r + 1))
            short = 2 * (lower * (r + 1) * (size + 1) + order * (branches + 2))
            per_job = 1e-4 + short * multiplication_seconds(length, 64) + 1e-8 * local**2
            per_job += (order - local + 1) * order * (multiplication_seconds(length, entry_bits) - 1e-7)
            factoring = 1e-3 + 2e-6 * order**2 + 2e-10 * order**2 * (order - local + 1) * entry_bits
            seconds += variants * (jobs * per_job + factoring)
        memory += variants * (order * (order - local) * (32 + entry_bits / 8) + (top + lower) * classes * length / 2)
        memory += 200 * order**2
        if seconds > 1e30:
            break
    return Cost(seconds, memory)


def _plan(core: Core, branching: int, least_level: int, tolerance: float) -> _Plan:
    rows, copies, row_of_queue = _distinct(core)
    all_models = models(copies, core.classes, branching, least_level)
    unit = 2 ** math.ceil(math.log2(2 * core.jobs * (core.jobs + core.all_queues + 2) / tolerance))
    plain = [whole_numbers(times, unit) for times in np.vstack([rows, core.think]).T]

    def plan(columns: list[tuple[list[int], int]], order: list[int]) -> _Plan:
        times = np.array([numbers for numbers, _ in columns], dtype=object).T
        return _Plan(all_models, times[:-1], times[-1], [each for _, each in columns], order, row_of_queue)

    def works(candidate: _Plan) -> bool:
        return solvable(all_models, candidate.demands[:, candidate.order])

    # The last class's demands are in no matrix.
    for last in reversed(range(core.classes)):
        candidate = plan(plain, [r for r in range(core.classes) if r != last] + [last])
        if works(candidate):
            return candidate
    order, noise = list(range(core.classes)), random.Random(0)
    for _ in range(_ATTEMPTS):
        columns = [_perturbed(*column, unit, noise) for column in plain]
        if works(plan(columns, order)):
            for r in order:
                if works(plan(restored := [*columns[:r], plain[r], *columns[r + 1 :]], order)):
                    columns = restored
            # Perturbed numbers are long, so their classes go late, where they are in few matrices.
            late = plan(columns, sorted(order[:-1], key=lambda r: columns[r] is not plain[r]) + order[-1:])
            return late if works(late) else plan(columns, order)
    raise ConvergenceError("the linear systems of the Method of Moments stay singular; try another solver")


def _perturbed(numbers: list[int], denominator: int, unit: int, noise: random.Random) -> tuple[list[int], int]:
    """The times, with each demand raised by a different amount of at most 1/`unit`."""
    factor = -(-(unit << _NOISE_BITS) // denominator)
    moves = [noise.randrange(1, 1 << _NOISE_BITS) for _ in numbers[:-1]]
    return [factor * number + move for number, move in zip(numbers, [*moves, 0], strict=True)], factor * denominator


def _constants(plan: _Plan, population: list[int]) -> tuple[Constants, Objects]:
    """The constants times Π N_r!, and at level 2 or more also pairs[k, l, r] = G^{+k+l}(N − 1_r)."""
    from flint import fmpz

    order = [r for r in plan.order if population[r]] or plan.order[:1]
    jobs = [population[r] for r in order]
    demands, think = plan.demands[:, order] * fmpz(1), plan.think[order] * fmpz(1)
    bases: dict[Vector, Basis] = {}
    for model in plan.models:
        whole = bases[model.copies] = Basis(model, bases, demands, think)
    for r, count in enumerate(jobs):
        for basis in bases.values():
            basis.begin_class(r, jobs)
        for job in range(1, count + 1):
            for basis in bases.values():
                basis.add_job(job)
            progress.report("method of moments", sum(jobs[:r]) + job, sum(jobs))
    fewer = np.zeros((len(whole.values), len(population)), dtype=object)
    fewer[:, order] = np.column_stack([whole.values[:, 1:], jobs[-1] * whole.previous[:, 0]])
    successors = whole.model.levels.with_one_more
    singles = successors[0, plan.row_of_queue]
    pairs = fewer[successors[singles][:, plan.row_of_queue]] if whole.model.level > 1 else fewer[:0]
    return Constants(whole.values[0, 0], fewer[0], fewer[singles]), pairs
