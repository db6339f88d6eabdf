"""Approximate MVA: Schweitzer's fixed point ("Approximate Analysis of Multiclass Closed Networks of Queues"),
queue-dependent where speeds vary (Casale, Pérez and Wang, "QD-AMVA: Evaluating Systems with Queue-Dependent Service
Requirements").

An arriving job of class r finds A_kr = Q_k − Q_kr / N_r jobs, and R_kr = demand_kr (1 + A_kr) / speed_k(1 + A_kr),
with the speed interpolated between whole numbers of jobs.
"""

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError
from pepaqn.queueing.canonical_form import Core, CoreMeans
from pepaqn.queueing.cost import Cost

_TOLERANCE = 1e-11
_PATH_TOLERANCE = 1e-7
_PATH_POINTS = 128
_MAX_ROUNDS = 5_000
_ROUNDS_BETWEEN_SLOWDOWNS = 300


def solve(core: Core) -> CoreMeans:
    return CoreMeans(log_constant(core), *means(core))


def means(core: Core) -> tuple[Floats, Floats]:
    """throughput[r] and queue_length[k, r] at the whole population."""
    throughput, queue_length = fixed_point(core, core.population[None].astype(float))
    return throughput[0], queue_length[0]


def log_constant(core: Core) -> float:
    """log G = −Σ log X along a path that fills one class after another, sampled at a few points of each leg."""
    total = -core.log_factorials
    for r, jobs in enumerate(core.population.tolist()):
        count = min(jobs, max(6, _PATH_POINTS // core.classes))
        counts = np.unique(np.round(np.append(np.linspace(1, jobs, count), np.geomspace(1, jobs, count))))
        populations = np.tile(core.population * (np.arange(core.classes) < r), (len(counts), 1)).astype(float)
        populations[:, r] = counts
        log_cycles = np.log(counts / fixed_point(core, populations, _PATH_TOLERANCE)[0][:, r])
        total += np.trapezoid(log_cycles, counts) + (log_cycles[0] + log_cycles[-1]) / 2
    return float(total)


def cost(core: Core) -> Cost:
    entries = core.demands.size * 2.0 * max(6, _PATH_POINTS // core.classes)
    return Cost((core.classes + 1) * 100 * (5e-5 + 3e-8 * entries), 120 * entries)


def fixed_point(
    core: Core, populations: Floats, tolerance: float = _TOLERANCE, times: Floats | None = None
) -> tuple[Floats, Floats]:
    """throughput[p, r] and queue_length[p, k, r] for each row p of `populations`.

    `times[p]`, the demands with the think times as a last row, replace the core's own.

    Plain iteration needs about as many rounds as there are jobs, so each round extrapolates from two steps (SQUAREM:
    Varadhan and Roland, "Simple and Globally Convergent Methods for Accelerating the Convergence of Any EM Algorithm").
    The steps are shortened if speeds that change sharply make them swing.
    """
    if times is None:
        times = np.tile(np.vstack([core.demands, core.think]), (len(populations), 1, 1))
    demands = np.where(times[:, :-1] > 0, times[:, :-1], 1)
    logs = np.log(np.maximum(populations, 1)[:, None] * demands / core.all_queues + 1e-300)
    throughput, lengths = np.zeros(populations.shape), np.zeros(logs.shape)
    active, reach = np.arange(len(populations)), np.ones((len(populations), 1, 1))
    for done in range(_MAX_ROUNDS):
        jobs, damping = populations[active], 1 / (1 + done // _ROUNDS_BETWEEN_SLOWDOWNS)
        throughput[active], lengths[active], first = _update(core, times, jobs, logs)
        unsettled = ~(abs(first).max(axis=(1, 2)) <= tolerance)
        if not unsettled.any():
            return throughput, lengths
        active, jobs, logs, reach = active[unsettled], jobs[unsettled], logs[unsettled], reach[unsettled]
        times, first = times[unsettled], damping * first[unsettled]
        bend = damping * _update(core, times, jobs, logs + first)[2] - first
        length = np.sqrt(_squared(first) / np.maximum(_squared(bend), 1e-300))
        length = np.minimum(length, np.minimum(reach, np.maximum(1, 0.5 / abs(first).max(axis=(1, 2), keepdims=True))))
        reach = np.where(length == reach, 4 * reach, reach)
        logs = logs + 2 * length * first + length**2 * bend
        logs = logs + damping * _update(core, times, jobs, logs)[2]
    raise ConvergenceError(f"approximate MVA did not settle in {_MAX_ROUNDS} rounds")


def _squared(changes: Floats) -> Floats:
    return (changes**2).sum(axis=(1, 2), keepdims=True)


def _update(core: Core, times: Floats, populations: Floats, logs: Floats) -> tuple[Floats, Floats, Floats]:
    """One step from the queue lengths exp(logs): the throughputs, the new lengths and the change in their logs."""
    jobs, demands, think = populations[:, None], times[:, :-1], times[:, -1]
    present = (demands > 0) & (jobs > 0)
    lengths = np.exp(logs) * present
    own = lengths / np.maximum(jobs, 1)
    found = 1 + lengths.sum(axis=2, keepdims=True) - own
    residence = demands * found
    for k, (speeds, by_class) in enumerate(zip(core.speeds, core.class_speeds, strict=True)):
        if len(speeds) > 1:
            residence[:, k] /= _speed(speeds, found[:, k])
        if by_class is None:
            continue
        for r, each in enumerate(by_class):
            residence[:, k, r] /= _speed(each, 1 + lengths[:, k, r] - own[:, k, r])
    throughput = populations / (think + core.copies @ residence)
    lengths = throughput[:, None] * residence
    return throughput, lengths, np.where(present, np.log(lengths + 1e-300) - logs, 0)


def _speed(speeds: Floats, jobs: Floats) -> Floats:
    return np.interp(jobs, np.arange(1, len(speeds) + 1), speeds)
