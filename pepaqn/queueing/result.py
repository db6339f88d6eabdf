"""What solving a network gives."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.queueing.inputs import read_only
from pepaqn.queueing.network import Network


@dataclass(frozen=True, eq=False)
class NetworkResult:
    """Steady-state results. Those of a replicated queue describe one copy.

    - `throughput[r]`: cycles completed by class r in a unit of time. For an open class it is the arrival rate.
    - `queue_length[k][r]`: the mean number of jobs of class r at queue k, waiting or in service.
    - `utilisation[k][r]`: the share of queue k's top speed that class r takes up.
    - `response_time[k][r]`: the time that a job of class r spends at queue k in one cycle, or one passage if open.
    - `log_constant`: the natural logarithm of the normalizing constant G.
    - `exact`, `solver`: whether the results are exact, and the solver that gave them.
    - `standard_error`: that of `log_constant`, when it was sampled.
    - `marginals[k][j]`: the probability of j jobs at queue k, and `variance[k]`, when they were asked for.
    """

    throughput: Floats
    queue_length: Floats
    utilisation: Floats
    response_time: Floats
    log_constant: float
    exact: bool
    solver: str
    standard_error: float | None = None
    marginals: tuple[Floats, ...] | None = None
    variance: Floats | None = None


def result_of(network: Network, throughput: Floats, queue_length: Floats, **fields: Any) -> NetworkResult:
    """The result with these means, and what follows from them by the utilisation law and Little's."""
    top_speed = np.ones(network.demands.shape)
    for k, (speeds, by_class) in enumerate(zip(network.speeds, network.class_speeds, strict=True)):
        top_speed[k] = speeds.max()
        if by_class:
            top_speed[k] *= [each.max() for each in by_class]
    return NetworkResult(
        throughput=read_only(throughput),
        queue_length=read_only(queue_length),
        utilisation=read_only(network.demands * throughput / top_speed),
        response_time=read_only(queue_length / np.where(throughput > 0, throughput, 1)),
        **fields,
    )


@dataclass(frozen=True, eq=False)
class JointMarginal:
    """A distribution over states s, without those whose probability is zero in floating point.

    `queue_jobs[s, i, r]` counts class r at the i-th chosen queue, and `think_jobs[s, j]` the thinking jobs of the
    j-th chosen class.
    """

    probability: Floats
    queue_jobs: Ints
    think_jobs: Ints
