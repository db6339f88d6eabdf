"""Conditional MVA (Casale, "A Note on Stable Flow-Equivalent Aggregation in Closed Networks").

A job at a load-dependent queue sees the network with one job less and the queue's speeds shifted by one place:

    R_kr(n, t) = demand_kr / speed(t) · ρ(n − 1_r, t) · (1 + Q_k(n − 1_r, t')),

where t' is the shift t after the job's arrival and ρ(n, t) = G(n, t') / G(n, t) = ρ(n − 1_s, t) X_s(n, t) / X_s(n, t').
Each list of speeds has a shift of its own, which stops where the list does. Nothing is subtracted.
"""

import math

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.queueing.canonical_form import Core, CoreMeans
from pepaqn.queueing.cost import Cost, kernel_seconds
from pepaqn.queueing.lattice import advance, earlier_slot, record_path, strides, walk, window
from pepaqn.runtime.jit import kernel


def solve(core: Core) -> CoreMeans:
    demands, move_of, shifted, depth = _shifts(core)
    slots, shifts = int(window(core)), len(depth)
    lengths, ratios = np.zeros((slots, shifts, core.queues)), np.ones((slots, *shifted.shape))
    throughput, residence, path = np.zeros((shifts, core.classes)), np.zeros(core.demands.shape), np.ones(core.jobs)
    tables = demands, core.think, move_of, shifted, depth, lengths, ratios, throughput, residence, path
    walk(_conditional_mva, core.shape, _steps(core), "conditional MVA", *tables)
    return CoreMeans(-float(np.log(path).sum()), throughput[0].copy(), residence * throughput[0])


def cost(core: Core) -> Cost:
    per_shift = core.all_queues * (2 * window(core) + 4 * core.classes) + window(core) * _moves(core)
    return Cost(3e-4 + kernel_seconds(_steps(core)), 8 * (_shift_count(core) * per_shift + core.jobs))


def _lists(core: Core, k: int) -> list[Floats]:
    return [core.speeds[k], *(core.class_speeds[k] or ())]


def _shift_count(core: Core) -> float:
    logs = (copies * math.log(len(each)) for k, copies in enumerate(core.copies.tolist()) for each in _lists(core, k))
    return math.exp(min(sum(logs), 200))


def _moves(core: Core) -> float:
    return 1 + sum(float(core.copies[k]) * (len(each) > 1) for k in range(core.queues) for each in _lists(core, k))


def _steps(core: Core) -> float:
    return core.points * _shift_count(core) * (10 + core.classes * (8 + 5.0 * core.all_queues) + 4 * _moves(core))


def _shifts(core: Core) -> tuple[Floats, Ints, Ints, Ints]:
    """Number the combinations of shifts, and say what the arrival of class r at queue k does to each.

    Returns demands[t, k, r] at the shifted speeds; move_of[k, r], where move 0 changes nothing; shifted[t, move];
    and depth[t], the fewest arrivals that lead to t.
    """
    varying = [
        (k, owner - 1, each) for k in range(core.queues) for owner, each in enumerate(_lists(core, k)) if len(each) > 1
    ]
    sizes = (1, *(len(each) for _, _, each in varying))
    index, back = np.arange(math.prod(sizes)), strides(sizes)[1:]
    demands = np.tile(core.demands, (len(index), 1, 1))
    jumps = np.zeros(demands.shape, dtype=np.int64)
    arrivals = np.zeros((2, len(index), core.queues), dtype=np.int64)
    for (k, r, speeds), stride in zip(varying, back, strict=True):
        shift = index // stride % len(speeds)
        served = slice(None) if r < 0 else slice(r, r + 1)
        demands[:, k, served] /= speeds[shift, None]
        jumps[:, k, served] += stride * (shift[:, None] < len(speeds) - 1)
        arrivals[int(r < 0), :, k] += shift
    columns = np.column_stack([np.zeros_like(index), jumps.reshape(len(index), -1)])
    # A move is known by its jump from the first shift.
    _, firsts, move_of = np.unique(columns[0], return_index=True, return_inverse=True)
    shifted = np.ascontiguousarray(index[:, None] + columns[:, firsts])
    return demands, move_of[1:].reshape(core.demands.shape), shifted, arrivals.max(axis=0).sum(axis=1)


@kernel
def _conditional_mva(
    start: int, stop: int, jobs: Ints, sizes: Ints, back: Ints,
    demands: Floats, think: Floats, move_of: Ints, shifted: Ints, depth: Ints,
    lengths: Floats, ratios: Floats, throughput: Floats, residence: Floats, path: Floats,
) -> None:  # fmt: skip
    slots, shifts, queues = lengths.shape
    for point in range(start, stop):
        slot, spare, present = point % slots, len(path), 0
        for r in range(len(jobs)):
            spare -= jobs[r]
            if jobs[r] > 0:
                present = r
        for t in range(shifts - 1 if point else -1, -1, -1):
            if depth[t] > spare:
                continue
            for k in range(queues):
                lengths[slot, t, k] = 0.0
            for r in range(len(jobs)):
                if jobs[r] == 0:
                    continue
                fewer, cycle = earlier_slot(slot, back[r], slots), think[r]
                for k in range(queues):
                    move = move_of[k, r]
                    residence[k, r] = (
                        demands[t, k, r] * ratios[fewer, t, move] * (1 + lengths[fewer, shifted[t, move], k])
                    )
                    cycle += residence[k, r]
                throughput[t, r] = jobs[r] / cycle
                for k in range(queues):
                    lengths[slot, t, k] += throughput[t, r] * residence[k, r]
            if depth[t] < spare:
                fewer = earlier_slot(slot, back[present], slots)
                for move in range(1, shifted.shape[1]):
                    change = throughput[t, present] / throughput[shifted[t, move], present]
                    ratios[slot, t, move] = ratios[fewer, t, move] * change
        if point:
            record_path(jobs, sizes, throughput[0], path)
        advance(jobs, sizes)
