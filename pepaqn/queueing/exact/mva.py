"""Mean value analysis for constant-rate queues (Reiser and Lavenberg, "Mean-Value Analysis of Closed Multichain
Queuing Networks"). With A_k = 1 + Q_k,

    X_r(n) = n_r / (think_r + Σ_k demand_kr A_k(n − 1_r)),    A_k(n) = 1 + Σ_r demand_kr X_r(n) A_k(n − 1_r).

The lattice is swept as a wavefront, so that the inner loops run on vector instructions. Each population vector of the
last few classes has a *lane*, which walks through the vectors of the other classes in C order. A lane with j jobs
runs j steps late, so no lane needs another's result of the same step, and n − 1_r is always a fixed number of steps
and lanes back. Where n_r = 0 that place holds some other positive number, which X_r = 0 cancels.
"""

import math
from dataclasses import dataclass

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.queueing.canonical_form import Core, CoreMeans
from pepaqn.queueing.cost import Cost, kernel_seconds
from pepaqn.queueing.lattice import strides, totals
from pepaqn.runtime import progress
from pepaqn.runtime.jit import SECONDS_PER_STEP, kernel_with, run

_QUEUES_AT_ONCE, _CLASSES_AT_ONCE = 4, 3
_VECTOR = 8  # lanes in one round of a compiled loop
_LOOP_START = 24  # what starting a loop costs, in lanes
_LANES_IN_CACHE = 1000
_WORK_PER_CALL = 1e9
_MOST_STEPS_PER_CALL = 1 << 16
_COMPILED_STEPS_PER_TERM = 0.3


@dataclass(frozen=True)
class _Wavefront:
    """The lattice's shape, split into that of the classes which each lane walks through, and that of the lanes."""

    walked: tuple[int, ...]
    across: tuple[int, ...]

    @staticmethod
    def of(core: Core) -> "_Wavefront":
        shape, most = core.shape, min(core.classes - 1, 10)
        splits = (_Wavefront(shape[: core.classes - count], shape[core.classes - count :]) for count in range(most + 1))
        return min(splits, key=_Wavefront.work)

    @property
    def lanes(self) -> int:
        return math.prod(self.across)

    @property
    def delay(self) -> int:
        """How late the last lane runs."""
        return sum(self.across) - len(self.across)

    @property
    def steps(self) -> float:
        return math.prod(map(float, self.walked)) + self.delay

    @property
    def width(self) -> int:
        """The lanes, with spare ones to fill up the last vector."""
        return _rounded_up(self.lanes, _VECTOR) if self.lanes > _VECTOR else self.lanes

    def ring(self, queues: int) -> tuple[int, int, int]:
        """The steps to keep, the queues in whole groups, and the lanes with room to look back from the first."""
        room = _rounded_up(math.prod(self.across[1:]), _VECTOR)
        return math.prod(self.walked[1:]) + 1, _rounded_up(queues, _QUEUES_AT_ONCE), room + self.width

    def work(self) -> float:
        """For one queue and one class, in lanes."""
        return self.steps * (self.lanes * (1.5 if self.lanes > _LANES_IN_CACHE else 1) + _LOOP_START)


def solve(core: Core) -> CoreMeans:
    front = _Wavefront.of(core)
    walked, lanes, steps = len(front.walked), front.lanes, int(front.steps)
    # One job more of class r is so many steps, and so many lanes, further on.
    steps_on = np.append(strides(front.walked), np.ones(len(front.across), dtype=np.int64))
    lanes_on = np.append(np.zeros(walked, dtype=np.int64), strides((1, *front.across))[1:])
    found, width = _aligned_ones(*front.ring(core.queues)), front.width
    # Queues and classes without demands fill up the last groups.
    queues, classes = found.shape[1], _rounded_up(core.classes, _CLASSES_AT_ONCE)
    demands, weighted = np.zeros((2, queues, classes))
    demands[: core.queues, : core.classes] = core.demands
    weighted[: core.queues, : core.classes] = core.demands * core.copies[:, None]
    back = np.ones((2, classes), dtype=np.int64)
    back[:, : core.classes] = steps_on, lanes_on

    (throughput, jobs), lead = _aligned_ones(2, classes, width), np.zeros(width, dtype=np.uint64)
    jobs[walked : core.classes, :lanes] = np.indices(front.across).reshape(-1, lanes)
    lead[:lanes] = front.delay - totals(front.across).reshape(-1)
    # G is 1 over the product of the throughputs along a path that fills one class after another.
    path_class = np.repeat(np.arange(core.classes), core.population)
    path = np.cumsum(steps_on[path_class]), np.cumsum(lanes_on[path_class]), path_class, np.ones(core.jobs)
    network = core.queues, demands, weighted, core.think
    tables = back, lead, found.shape, found.reshape(-1), jobs, throughput

    piece = max(1, min(_MOST_STEPS_PER_CALL, int(_WORK_PER_CALL / (demands.size * (lanes + _LOOP_START)))))
    for start in range(0, steps, piece):
        stop = min(start + piece, steps)
        points = np.arange(start - front.delay, stop)
        walk = (points // steps_on[:walked, None] % np.array(front.walked)[:, None]).astype(float)
        passed, left = int(np.searchsorted(path[0], start)), _statements(core, front) * (1 - start / steps)
        run(_sweep, start, stop, walk, *network, *tables, passed, *path, steps=left)
        if piece < steps:
            progress.report("MVA", stop, steps)
    rates = throughput[: core.classes, lanes - 1].copy()
    seen = found[(steps - 1 - steps_on) % len(found), : core.queues, lanes - width - 1 - lanes_on].T
    return CoreMeans(-float(np.log(path[-1]).sum()), rates, core.demands * rates * seen)


def cost(core: Core) -> Cost:
    front = _Wavefront.of(core)
    compiled = front.work() * core.classes * (core.queues + 4) * _COMPILED_STEPS_PER_TERM
    entries = min(math.prod(front.ring(core.queues)), 10**300) + front.width * (3.0 * core.classes + 5)
    seconds = kernel_seconds(compiled, _statements(core, front) * SECONDS_PER_STEP)
    return Cost(2e-4 + seconds, 8 * entries + 40 * core.jobs)


def _statements(core: Core, front: _Wavefront) -> float:
    """The work when it is interpreted."""
    return front.steps * (front.lanes + 2) * (core.classes + 1) * (core.queues + 4.0)


def _aligned_ones(*shape: int) -> Floats:
    """An array that starts at a cache line, so that few vectors straddle two."""
    block = np.ones(math.prod(shape) + _VECTOR)
    start = -(block.ctypes.data // block.itemsize) % _VECTOR
    return block[start : start + math.prod(shape)].reshape(shape)


def _rounded_up(count: int, multiple: int) -> int:
    return count + -count % multiple


@kernel_with(fastmath={"contract"})
def _sweep(
    start: int, stop: int, walk: Floats,
    queues: int, demands: Floats, weighted: Floats, think: Floats,
    back: Ints, lead: Ints, shape: tuple[int, int, int], found: Floats, jobs: Floats, throughput: Floats,
    passed: int, path_step: Ints, path_lane: Ints, path_class: Ints, path: Floats,
) -> None:  # fmt: skip
    """`found`, of the given shape, has A_k by step, queue and lane. It is a ring of steps, and the lanes come last in
    each row. `walk[r, step − start + lead[lane]]` is n_r for a walked class.

    Places in `found` are unsigned, because a test for negative indices would keep the loops from vector instructions.
    """
    lanes, row = np.uint64(len(lead)), np.uint64(shape[2])
    for step in range(start, stop):
        slot = step % shape[0]
        for r in range(len(walk)):
            if step % back[0, r] <= lead[0]:  # otherwise the last change of n_r has reached every lane
                coming = walk[r, step - start :]
                for j in range(lanes):
                    jobs[r, j] = coming[lead[j]]
        for r in range(len(think)):
            cycle, counts = throughput[r], jobs[r]  # the cycle times turn into throughputs with the last queues
            a = _place(shape, len(lead), slot - back[0, r], back[1, r])
            for k in range(0, queues, _QUEUES_AT_ONCE):
                b, c, d = a + row, a + row + row, a + row + row + row
                of_a, of_b, of_c, of_d = weighted[k, r], weighted[k + 1, r], weighted[k + 2, r], weighted[k + 3, r]
                kept, base = (1.0, 0.0) if k else (0.0, think[r])  # cheaper than a branch in the loop
                for j in range(lanes):
                    total = base + kept * cycle[j] + of_a * found[a + j] + of_b * found[b + j]
                    total = total + of_c * found[c + j] + of_d * found[d + j]
                    cycle[j] = total if k + _QUEUES_AT_ONCE < queues else counts[j] / total
                a = d + row
        for r in range(0, len(think), _CLASSES_AT_ONCE):
            x, y, z = throughput[r], throughput[r + 1], throughput[r + 2]
            a = _place(shape, len(lead), slot - back[0, r], back[1, r])
            b = _place(shape, len(lead), slot - back[0, r + 1], back[1, r + 1])
            c = _place(shape, len(lead), slot - back[0, r + 2], back[1, r + 2])
            new = _place(shape, len(lead), slot, 0)
            for k in range(queues):
                of_a, of_b, of_c = demands[k, r], demands[k, r + 1], demands[k, r + 2]
                for j in range(lanes):
                    total = found[new + j] if r else 1.0
                    total += of_a * x[j] * found[a + j]
                    total += of_b * y[j] * found[b + j]
                    found[new + j] = total + of_c * z[j] * found[c + j] if r + 2 < len(think) else total
                a, b, c, new = a + row, b + row, c + row, new + row
        if passed < len(path) and path_step[passed] == step:
            path[passed] = throughput[path_class[passed], path_lane[passed]]
            passed += 1


@kernel_with(inline="always")
def _place(shape: tuple[int, int, int], lanes: int, slot: int, lanes_back: int) -> np.uint64:
    """Where the first queue's lanes start in a slot of the ring, moved back by some lanes."""
    slots, queues, row = shape
    return np.uint64((slot + slots * (slot < 0)) * queues * row + row - lanes - lanes_back)
