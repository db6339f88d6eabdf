"""The reduction heuristic (Casale, Harrison and Ong, "Facilitating Load-Dependent Queueing Analysis Through
Factorization"): H(N) ≈ γ(N) G_σ(N), where σ are the demands at the queues' final speeds, and

    γ(N) = Σ_v (1 − max(v − 1, 0) / n) e(v),    e(v) = Σ_{|w| = v} Π_k φ_k(w_k),

with φ_k that of one class whose demand is ρ_k = Σ_r demand_kr X_r^σ(N). Then X_r = X_r^σ γ(N − 1_r) / γ(N), and the
queue lengths are the derivatives of log γ G_σ, or those of approximate MVA if a derivative is negative.
"""

import math
from dataclasses import replace
from functools import reduce

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import ConvergenceError
from pepaqn.queueing.approximate import amva
from pepaqn.queueing.canonical_form import Core, CoreMeans
from pepaqn.queueing.cost import Cost
from pepaqn.queueing.exact import mva

_SECONDS_FOR_EXACT_MEANS = 2.0
_LEAST_SHARE_LEFT = 1e-9


def solve(core: Core) -> CoreMeans:
    log_constant, throughputs, lengths = _constant_rate_means(core)
    loads = throughputs @ core.demands.T
    log_factor, slopes = _factor(core, loads[0], core.jobs)
    fewer = np.array([_factor(core, each, core.jobs - 1)[0] for each in loads[1:]])
    # demand_ls ∂X_r/∂demand_ls = X_r (Q_ls(N − 1_r) − Q_ls(N))
    through_loads = slopes[:, None] * core.demands * throughputs[0] / loads[0][:, None]
    queue_length = lengths[0] + through_loads + np.tensordot(through_loads.sum(axis=0), lengths[1:] - lengths[0], 1)
    if np.any(queue_length < 0):
        queue_length = amva.means(core)[1]
    return CoreMeans(log_constant + log_factor, throughputs[0] * np.exp(fewer - log_factor), queue_length)


def cost(core: Core) -> Cost:
    terms = min(core.jobs, sum(len(speeds) for speeds in core.speeds))
    factors = (core.classes + 1) * float(core.all_queues) ** 2 * (1e-5 + 1e-9 * terms**2)
    means = _exact_cost(core) if _exact_cost(core).affordable(_SECONDS_FOR_EXACT_MEANS) else amva.cost(core)
    return Cost(factors + means.seconds, means.memory)


def _exact_cost(core: Core) -> Cost:
    one = mva.cost(core)
    return Cost((core.classes + 1) * one.seconds, one.memory)


def _constant_rate_means(core: Core) -> tuple[float, Floats, Floats]:
    """log G_σ(N), and the throughputs and queue lengths at N and each N − 1_r: exact while that is cheap."""
    plain = core.at_final_speeds()
    populations = core.population - np.eye(core.classes + 1, core.classes, -1, dtype=np.int64)
    if not _exact_cost(core).affordable(_SECONDS_FOR_EXACT_MEANS):
        return amva.log_constant(plain), *amva.fixed_point(plain, populations.astype(float))
    solved = [mva.solve(replace(plain, population=each)) for each in populations]
    throughputs, lengths = zip(*((each.throughput, each.queue_length) for each in solved), strict=True)
    return solved[0].log_constant, np.array(throughputs), np.array(lengths)


def _factor(core: Core, loads: Floats, jobs: int) -> tuple[float, Floats]:
    """log γ, and its derivatives by log ρ_k."""
    varying = [k for k, speeds in enumerate(core.speeds) if len(speeds) > 1 and loads[k] > 0]
    series, log_scale = {}, 0.0
    for k in varying:
        speeds = core.speeds[k]
        logs = np.append(0, np.cumsum(np.log(loads[k] / speeds[:-1])))[: jobs + 1]
        series[k] = np.exp(logs - logs.max()) * np.append(1, 1 - speeds[:-1] / speeds[-1])[: jobs + 1]
        log_scale += logs.max()

    def weighted_sum(factors: list[Floats]) -> float:
        terms = reduce(lambda first, second: np.convolve(first, second)[: jobs + 1], factors, np.ones(1))
        return float(terms @ (1 - np.maximum(np.arange(len(terms)) - 1, 0) / max(jobs, 1)))

    value, slopes = weighted_sum(list(series.values())), np.zeros(core.queues)
    if not value > _LEAST_SHARE_LEFT * weighted_sum([abs(each) for each in series.values()]):
        raise ConvergenceError(
            "the reduction heuristic does not cover this network: its correction factor is not positive, as happens "
            "where queues slow down; try laplace or amva"
        )
    for k in varying:
        slopes[k] = weighted_sum(list((series | {k: series[k] * np.arange(len(series[k]))}).values())) / value
    return log_scale + math.log(value), slopes
