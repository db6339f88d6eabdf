"""LBANC (Chandy and Sauer, "Computational Algorithms for Product Form Queueing Networks"): MVA on unnormalized queue
lengths q = Q·G, with a binary exponent for each population.

q_kr(n) = demand_kr (G(n − 1_r) + q_k(n − 1_r)), and n_r G(n) = think_r G(n − 1_r) + Σ_k q_kr(n).
"""

import math

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.extended_range import ExtendedArray, normalised
from pepaqn.queueing.canonical_form import Core, CoreMeans
from pepaqn.queueing.cost import Cost, kernel_seconds
from pepaqn.queueing.lattice import advance, earlier_slot, strides, walk, window
from pepaqn.runtime.jit import kernel


def solve(core: Core) -> CoreMeans:
    slots = int(window(core))
    constants, lengths = ExtendedArray.of(np.ones(slots)), np.zeros((slots, core.queues))
    tables = core.demands, core.think, core.copies.astype(float), constants.mantissa, constants.exponent, lengths
    walk(_lbanc, core.shape, _steps(core), "LBANC", *tables)
    last = math.prod(core.shape) - 1
    fewer = (last - strides(core.shape)) % slots
    throughput = (constants[fewer] / constants[last % slots]).floats()
    found = lengths[fewer].T / constants.mantissa[fewer]
    return CoreMeans(constants[last % slots].log(), throughput, core.demands * throughput * (1 + found))


def cost(core: Core) -> Cost:
    return Cost(2e-4 + kernel_seconds(_steps(core)), 8 * window(core) * (core.queues + 2))


def _steps(core: Core) -> float:
    return core.points * (10 + core.classes * (14 + 4 * core.queues))


@kernel
def _lbanc(
    start: int, stop: int, jobs: Ints, sizes: Ints, back: Ints,
    demands: Floats, think: Floats, copies: Floats, constant: Floats, exponent: Ints, lengths: Floats,
) -> None:  # fmt: skip
    slots, queues = lengths.shape
    for point in range(start, stop):
        slot, known = point % slots, False
        for k in range(queues):
            lengths[slot, k] = 0.0
        for r in range(len(jobs)):
            if jobs[r] == 0:
                continue
            fewer = earlier_slot(slot, back[r], slots)
            if not known:
                total = think[r] * constant[fewer]
                for k in range(queues):
                    total += copies[k] * demands[k, r] * (constant[fewer] + lengths[fewer, k])
                constant[slot], exponent[slot] = normalised(total / jobs[r], exponent[fewer])
                known = True
            scale = 2.0 ** (exponent[fewer] - exponent[slot])
            for k in range(queues):
                lengths[slot, k] += scale * demands[k, r] * (constant[fewer] + lengths[fewer, k])
        advance(jobs, sizes)
