"""log G by Taylor expansions in the demands (Wang, Casale and Sutton, "A Bayesian Approach to Parameter Inference in
Queueing Networks").

Because ∂log G/∂demand_kr = Q_kr / demand_kr and ∂log G/∂think_r = X_r, approximate MVA gives the first-order expansion
at any times. Short steps lead from a balanced network without think times, whose constant is

    G = (n + K − 1)! / (K − 1)! · Π_r demand_r^N_r / N_r!,

along a straight line to the given one. Each step expands about its middle, where the second-order terms cancel.
"""

import math

import numpy as np

from pepaqn.queueing.approximate import amva
from pepaqn.queueing.canonical_form import Core, CoreMeans
from pepaqn.queueing.cost import Cost

_STEPS = 48
_TOLERANCE = 1e-9


def solve(core: Core) -> CoreMeans:
    """The means are those of approximate MVA, which are the gradient at the end of the line."""
    balanced = core.demands.max(axis=0) + core.think / core.jobs
    start = np.vstack([np.tile(balanced, (core.queues, 1)), np.zeros(core.classes)])
    end = np.vstack([core.demands, core.think])
    # The steps are shortest at the two ends, where bottlenecks appear and change.
    bounds = np.sin(np.linspace(0, math.pi / 2, _STEPS + 1)) ** 2
    way = np.append((bounds[:-1] + bounds[1:]) / 2, 1)[:, None, None]
    times = (1 - way) * start + way * end
    throughput, lengths = amva.fixed_point(core, np.tile(core.population * 1.0, (len(way), 1)), _TOLERANCE, times)
    at_queues = lengths[:-1] / times[:-1, :-1] * core.copies[:, None]
    slopes = (np.concatenate([at_queues, throughput[:-1, None]], axis=1) * (end - start)).sum(axis=(1, 2))
    orders = math.lgamma(core.jobs + core.all_queues) - math.lgamma(core.all_queues) - core.log_factorials
    log_value = orders + core.population @ np.log(balanced) + slopes @ np.diff(bounds)
    return CoreMeans(float(log_value), throughput[-1], lengths[-1])


def cost(core: Core) -> Cost:
    entries = core.demands.size * (_STEPS + 1.0)
    return Cost(100 * (5e-5 + 3e-8 * entries), 160 * entries)
