"""Exact distributions of the jobs at one queue, or at a few places together."""

import math
from collections import Counter
from collections.abc import Sequence
from numbers import Integral

import numpy as np

from pepaqn.arrays import Bools, Floats, Ints
from pepaqn.errors import LimitError, UsageError
from pepaqn.queueing.canonical_form import Canonicalisation, Core, canonicalise
from pepaqn.queueing.cost import Cost, binomial
from pepaqn.queueing.exact import convolution
from pepaqn.queueing.exact.queue_operators import (
    add_all,
    delay_weights,
    operators_of,
    or_empty,
    repeated,
    table_cost,
    think_table,
)
from pepaqn.queueing.inputs import TAIL, check_tail, read_only
from pepaqn.queueing.lattice import strides, totals
from pepaqn.queueing.mixed.distributions import total_marginal, with_open_jobs
from pepaqn.queueing.mixed.reduction import ClosedEquivalent, closed_equivalent
from pepaqn.queueing.network import ClosedNetwork, MixedNetwork
from pepaqn.queueing.result import JointMarginal
from pepaqn.queueing.vectors import compositions

_MAX_JOINT_STATES = 30_000_000


def _total_marginals(canonical: Canonicalisation, max_seconds: float) -> list[Floats]:
    """For each queue, the probabilities of 0, 1, ... jobs there, up to the whole population."""
    core, network = canonical.core, canonical.network
    length = sum(network.population.tolist()) + 1
    work = convolution.cost(core) if core.queues else Cost(0.0)
    Cost(work.seconds, work.memory + 8.0 * length * len(network.demands)).require(
        "the marginal distributions", "queue_covariance may still give the variances", max_seconds
    )
    marginals = np.zeros((len(network.demands), length))
    marginals[:, 0] = 1
    if not core.queues:
        return list(marginals)
    for k, weights, rest in convolution.each_queue(core):
        probability = (weights * rest.flipped()).shares()
        marginals[canonical.queues[k]] = np.bincount(totals(core.shape).ravel(), probability.ravel(), length)
    return list(marginals)


def marginals_and_variances(
    network: ClosedNetwork | ClosedEquivalent, tail: float, max_seconds: float
) -> tuple[tuple[Floats, ...], Floats]:
    """Each queue's distribution and variance. The variance does not depend on `tail`."""
    if isinstance(network, ClosedNetwork):
        marginals = _total_marginals(canonicalise(network), max_seconds)
        variances = [_variance(each, np.arange(len(each))) for each in marginals]
    else:
        marginals, variances = [], []
        for queue, closed in zip(
            network.queues, _total_marginals(canonicalise(network.closed), max_seconds), strict=True
        ):
            jobs = np.flatnonzero(closed)
            within = float(closed[jobs] @ queue.variance_given(jobs))
            variances.append(within + _variance(closed[jobs], jobs + queue.mean_given(jobs)))
            marginals.append(total_marginal(queue, closed, tail, max_seconds))
    return tuple(map(read_only, marginals)), read_only(np.array(variances))


def _variance(probability: Floats, values: Floats | Ints) -> float:
    offsets = values - values[np.argmax(probability)]
    return float((probability * (offsets - (probability * offsets).sum()) ** 2).sum())


def joint_marginal(
    network: ClosedNetwork | MixedNetwork,
    queues: Sequence[int] = (),
    think_classes: Sequence[int] = (),
    *,
    max_states: int = _MAX_JOINT_STATES,
    tail: float = TAIL,
) -> JointMarginal:
    """The exact joint distribution of the jobs at a few places, by convolution.

    Args:
        network: A closed or mixed network.
        queues: The queues at which to count each class. A replicated one may be listed once for each copy.
        think_classes: The classes whose thinking jobs to count.
        max_states: The most states that the distribution may have.
        tail: The most probability to leave out where open jobs have no bound.

    Returns:
        The states and their probabilities.

    Raises:
        UsageError: A queue or class does not exist, or is listed too often.
        LimitError: There are too many states, or the work is too great.
        SolveError: A queue is unstable.

    Examples:
        >>> joint = joint_marginal(ClosedNetwork([[1], [3]], [1]), queues=[0])
        >>> joint.queue_jobs[:, 0, 0], joint.probability
        (array([0, 1]), array([0.75, 0.25]))
    """
    check_tail(tail)
    queues = checked_indices(queues, "queue", network.copies.tolist())
    think_classes = checked_indices(think_classes, "class", [1] * len(network.population))
    if isinstance(network, MixedNetwork):
        equivalent = closed_equivalent(network)
        closed = _closed_joint(equivalent.closed, queues, think_classes, max_states)
        joint = with_open_jobs(equivalent, closed, queues, think_classes, tail, max_states)
    else:
        joint = _closed_joint(network, queues, think_classes, max_states)
    return JointMarginal(*map(read_only, vars(joint).values()))


def _closed_joint(
    network: ClosedNetwork, queues: list[int], think_classes: list[int], max_states: int
) -> JointMarginal:
    canonical = canonicalise(network)
    kept_queues, kept_classes = canonical.queues.tolist(), canonical.classes.tolist()
    visited = [i for i, k in enumerate(queues) if k in kept_queues]
    probability: Floats = np.ones(1)
    jobs: Ints = np.zeros((1, len(visited) + 1, 0), dtype=np.int64)
    if kept_queues:
        chosen = [kept_queues.index(queues[i]) for i in visited]
        probability, jobs = _joint(canonical.core, chosen, np.isin(canonical.classes, think_classes), max_states)
    queue_jobs = np.zeros((len(probability), len(queues), len(network.population)), dtype=np.int64)
    think_jobs = np.tile(network.population[think_classes], (len(probability), 1))
    for place, i in enumerate(visited):
        queue_jobs[:, i, kept_classes] = jobs[:, place]
    for j, r in enumerate(think_classes):
        if r in kept_classes:
            think_jobs[:, j] = jobs[:, -1, kept_classes.index(r)]
    return JointMarginal(probability, queue_jobs, think_jobs)


def checked_indices(indices: Sequence[int], kind: str, available: list[int]) -> list[int]:
    """Indices of queues or classes, each listed no more often than it is available."""
    for index, times in Counter(indices).items():
        if not isinstance(index, Integral) or not 0 <= index < len(available):
            raise UsageError(f"there is no {kind} {index!r}: the network has {len(available)}, counted from 0")
        if times > available[index]:
            raise UsageError(f"{kind} {index} is listed {times} times")
    return [int(index) for index in indices]


def _joint(core: Core, chosen: list[int], thinking: Bools, max_states: int) -> tuple[Floats, Ints]:
    """The probabilities, and jobs[state, place, class], where the last place is the think stage."""
    left_over = core.copies - np.bincount(chosen, minlength=core.queues)
    hidden_think = np.where(thinking, 0.0, core.think)
    elsewhere = core.demands[left_over > 0].any(axis=0) | (hidden_think > 0)
    visits = np.vstack([core.demands[chosen] > 0, core.think > hidden_think, elsewhere])
    sizes = [
        binomial(jobs + places - 1, places - 1) for jobs, places in zip(core.population, visits.sum(0), strict=True)
    ]
    states = math.prod(sizes)
    if states > max_states + 0.5:
        raise LimitError(f"the joint distribution has {states:.3g} states, and the limit is {max_states}")
    tables = table_cost(core, 1, len(chosen) + 1)
    Cost(tables.seconds, tables.memory + states * (80 + 20 * visits.size)).require("the joint distribution")

    spreads = [
        compositions(int(jobs), int(places)) for jobs, places in zip(core.population, visits.sum(0), strict=True)
    ]
    points = np.zeros((len(visits), 1), dtype=np.int64)  # for each place and state, the vector's index in the lattice
    for r, (spread, stride) in enumerate(zip(spreads, strides(core.shape), strict=True)):
        offsets = np.zeros((len(visits), len(spread)), dtype=np.int64)
        offsets[visits[:, r]] = stride * spread.T
        points = (points[:, :, None] + offsets[:, None, :]).reshape(len(visits), -1)

    stations = operators_of(core)
    others = repeated(stations, left_over)
    rest = or_empty(add_all(think_table(core.shape, hidden_think), others), core.shape)
    weight = rest.reshape(-1)[points[-1]] * delay_weights(core.shape, core.think).reshape(-1)[points[-2]]
    for place, k in enumerate(chosen):
        weight = weight * stations[k].weights().reshape(-1)[points[place]]
    probability = weight.shares()
    possible = probability > 0
    return probability[possible], np.stack(np.unravel_index(points[:-1, possible].T, core.shape), axis=-1)
