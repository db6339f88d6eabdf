"""Load-dependent MVA (Reiser and Lavenberg, "Mean-Value Analysis of Closed Multichain Queuing Networks"). It carries
each queue's distribution, P(j | n) = Σ_r demand_r X_r(n) P(j − 1 | n − 1_r) / speed(j), and finds P(idle) as
1 − Σ P(busy).

That subtraction loses all precision once a queue is rarely idle, and the results may still look plausible. So the
recursion runs three times, twice with each P(idle) disturbed by a few rounding errors, and the runs must agree.
"""

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.errors import ConvergenceError
from pepaqn.queueing.canonical_form import Core, CoreMeans, speeds_up_to
from pepaqn.queueing.cost import Cost, kernel_seconds
from pepaqn.queueing.lattice import advance, earlier_slot, record_path, walk, window
from pepaqn.runtime.jit import kernel

_DISTURBANCE = 6e-16
_AGREEMENT = 1e-10
_NOISE_PERIOD = 1009


def solve(core: Core) -> CoreMeans:
    means = recursion(core, np.zeros(_NOISE_PERIOD))
    for noise in np.random.default_rng(0).uniform(-_DISTURBANCE, _DISTURBANCE, (2, _NOISE_PERIOD)):
        if not _agree(means, recursion(core, noise)):
            raise ConvergenceError(
                "load-dependent MVA has lost its precision on this network, because a queue is so rarely idle that "
                "1 − P(busy) is rounding error; the solver cmva does not have this fault"
            )
    return means


def cost(core: Core) -> Cost:
    width = core.queues + len(_varying(core)) * (core.jobs + 1)
    return Cost(5e-4 + kernel_seconds(3 * _steps(core)), 8 * window(core) * width)


def recursion(core: Core, noise: Floats) -> CoreMeans:
    """One run, unchecked, with `noise` added in turn to the idle probabilities."""
    slots, varying = int(window(core)), _varying(core)
    slowness = np.array([1 / speeds_up_to(core.speeds[k], core.jobs) for k in varying]).reshape(-1, core.jobs)
    marginals = np.zeros((slots, len(varying), core.jobs + 1))
    seen = np.ones((slots, core.queues))
    throughput, residence, path = np.zeros(core.classes), np.zeros(core.demands.shape), np.ones(core.jobs)
    tables = core.demands, core.think, core.copies.astype(float), varying, slowness, noise, marginals, seen
    walk(_load_dependent_mva, core.shape, _steps(core), "load-dependent MVA", *tables, throughput, residence, path)
    with np.errstate(all="ignore"):
        return CoreMeans(-float(np.log(path).sum()), throughput, residence * throughput)


def _agree(first: CoreMeans, second: CoreMeans) -> bool:
    """A negative throughput on the way makes log G a NaN, which agrees with nothing."""
    pairs = (first.throughput, second.throughput), (first.queue_length, second.queue_length)
    close = all(np.all(abs(one - other) <= _AGREEMENT * one) for one, other in pairs)
    return close and abs(first.log_constant - second.log_constant) <= _AGREEMENT


def _varying(core: Core) -> Ints:
    return np.flatnonzero([len(speeds) > 1 for speeds in core.speeds])


def _steps(core: Core) -> float:
    distributions = len(_varying(core)) * core.jobs / 2 * (3 + core.classes)
    return core.points * (10 + core.classes * (6 + 4 * core.queues) + distributions)


@kernel
def _load_dependent_mva(
    start: int, stop: int, jobs: Ints, sizes: Ints, back: Ints,
    demands: Floats, think: Floats, copies: Floats, varying: Ints, slowness: Floats, noise: Floats,
    marginals: Floats, seen: Floats, throughput: Floats, residence: Floats, path: Floats,
) -> None:  # fmt: skip
    """seen[n, k] is the residence time, for unit demand, of a job that arrives to find the population n."""
    slots, queues = seen.shape
    for point in range(start, stop):
        slot, total = point % slots, 0
        for k in range(queues):
            seen[slot, k] = 1.0
        for r in range(len(jobs)):
            total += jobs[r]
        for i in range(len(varying)):
            for j in range(total + 1):
                marginals[slot, i, j] = 0.0
        for r in range(len(jobs)):
            if jobs[r] == 0:
                continue
            fewer, cycle = earlier_slot(slot, back[r], slots), think[r]
            for k in range(queues):
                residence[k, r] = demands[k, r] * seen[fewer, k]
                cycle += copies[k] * residence[k, r]
            throughput[r] = jobs[r] / cycle
            for k in range(queues):
                seen[slot, k] += throughput[r] * residence[k, r]
            for i in range(len(varying)):
                load = demands[varying[i], r] * throughput[r]
                for j in range(total):
                    marginals[slot, i, j + 1] += load * slowness[i, j] * marginals[fewer, i, j]
        for i in range(len(varying) if total < len(path) else 0):
            busy, waiting = 0.0, 0.0
            for j in range(1, total + 1):
                busy += marginals[slot, i, j]
                waiting += (j + 1) * slowness[i, j] * marginals[slot, i, j]
            marginals[slot, i, 0] = 1 - busy + noise[(point * len(varying) + i) % len(noise)]
            seen[slot, varying[i]] = waiting + slowness[i, 0] * marginals[slot, i, 0]
        if point:
            record_path(jobs, sizes, throughput, path)
        advance(jobs, sizes)
