"""Mean value analysis for constant-rate queues: R_kr(n) = demand_kr (1 + Q_k(n − 1_r))."""

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.queueing.canonical_form import Core, CoreMeans
from pepaqn.queueing.cost import Cost, kernel_seconds
from pepaqn.queueing.lattice import advance, earlier_slot, record_path, walk, window
from pepaqn.runtime.jit import kernel


def solve(core: Core) -> CoreMeans:
    lengths = np.zeros((int(window(core)), core.queues))
    throughput, residence, path = np.zeros(core.classes), np.zeros(core.demands.shape), np.ones(core.jobs)
    tables = core.demands, core.think, core.copies.astype(float), lengths, throughput, residence, path
    walk(_mva, core.shape, steps(core), "MVA", *tables)
    return CoreMeans(-float(np.log(path).sum()), throughput, residence * throughput)


def steps(core: Core) -> float:
    return core.points * (10 + core.classes * (6 + 4 * core.queues))


def cost(core: Core) -> Cost:
    return Cost(1e-4 + kernel_seconds(steps(core)), 8 * (window(core) * (core.queues + 2) + 2 * core.jobs))


@kernel
def _mva(
    start: int, stop: int, jobs: Ints, sizes: Ints, back: Ints,
    demands: Floats, think: Floats, copies: Floats,
    lengths: Floats, throughput: Floats, residence: Floats, path: Floats,
) -> None:  # fmt: skip
    slots, queues = lengths.shape
    for point in range(start, stop):
        slot = point % slots
        for k in range(queues):
            lengths[slot, k] = 0.0
        for r in range(len(jobs)):
            if jobs[r] > 0:
                fewer, cycle = earlier_slot(slot, back[r], slots), think[r]
                for k in range(queues):
                    residence[k, r] = demands[k, r] * (1 + lengths[fewer, k])
                    cycle += copies[k] * residence[k, r]
                throughput[r] = jobs[r] / cycle
                for k in range(queues):
                    lengths[slot, k] += throughput[r] * residence[k, r]
        if point:
            record_path(jobs, sizes, throughput, path)
        advance(jobs, sizes)
