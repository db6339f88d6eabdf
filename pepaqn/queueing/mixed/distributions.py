"""Distributions in a mixed network: those of the closed jobs, with the open jobs drawn beside them.

The open jobs have no bound, so each distribution is cut off, and its probabilities fall short by at most `tail` in all.
"""

import math

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.errors import LimitError
from pepaqn.queueing.cost import Cost
from pepaqn.queueing.mixed.open_queue import OpenQueue, poisson
from pepaqn.queueing.mixed.reduction import ClosedEquivalent
from pepaqn.queueing.result import JointMarginal


def total_marginal(queue: OpenQueue, closed: Floats, tail: float, max_seconds: float) -> Floats:
    """The distribution of all the jobs at a queue, from that of the closed ones."""
    possible = np.flatnonzero(closed)
    entries = (len(queue.speeds) + 4 * queue.mean_given(possible)).sum()
    Cost(1e-7 * entries).require("the marginal distributions", "queue_covariance gives the variances", max_seconds)
    total = np.zeros(0)
    for jobs in possible[::-1].tolist():
        given = queue.distribution_given(jobs, tail)
        if jobs + len(given) > len(total):
            total = np.pad(total, (0, jobs + len(given) - len(total)))
        total[jobs : jobs + len(given)] += closed[jobs] * given
    return total


def with_open_jobs(
    equivalent: ClosedEquivalent,
    closed: JointMarginal,
    queues: list[int],
    think_classes: list[int],
    tail: float,
    max_states: int,
) -> JointMarginal:
    """The joint distribution of all classes, from that of the closed ones at the same places."""
    network, joint = equivalent.network, closed
    tail /= max(1, len(queues) + len(think_classes))
    for place, k in enumerate(queues):
        classes = np.flatnonzero(equivalent.class_shares[k])
        if not classes.size:
            continue
        totals, case = np.unique(joint.queue_jobs[:, place].sum(axis=1), return_inverse=True)
        laws = [equivalent.queues[k].distribution_given(jobs, tail) for jobs in totals.tolist()]
        joint, jobs = _drawn(joint, laws, case, max_states)
        joint.queue_jobs[:, place, classes[0]] = jobs
        # Each class keeps a binomial share of the jobs that are not yet placed, and hands on the rest.
        for position in range(len(classes) - 1):
            r, later = classes[position], classes[position + 1 :]
            shares = equivalent.class_shares[k]
            joint, moved = _split(joint, joint.queue_jobs[:, place, r], shares[later].sum(), shares[r], max_states)
            joint.queue_jobs[:, place, r] -= moved
            joint.queue_jobs[:, place, later[0]] = moved
    for place, r in enumerate(think_classes):
        if network.arrivals[r]:
            law = poisson(network.arrivals[r] * network.think[r], tail)
            joint, jobs = _drawn(joint, [law], np.zeros(len(joint.probability), dtype=np.int64), max_states)
            joint.think_jobs[:, place] = jobs
    possible = joint.probability > 0
    return JointMarginal(joint.probability[possible], joint.queue_jobs[possible], joint.think_jobs[possible])


def _drawn(joint: JointMarginal, laws: list[Floats], case: Ints, max_states: int) -> tuple[JointMarginal, Ints]:
    """Each state s, once for each value of a count that follows `laws[case[s]]`, and that value."""
    lengths = np.array([len(law) for law in laws])
    joint, state, value = _branched(joint, lengths[case], max_states)
    joint.probability[:] *= np.concatenate(laws)[(np.cumsum(lengths) - lengths)[case[state]] + value]
    return joint, value


def _split(joint: JointMarginal, jobs: Ints, move: float, stay: float, max_states: int) -> tuple[JointMarginal, Ints]:
    """Each state, once for each number of its `jobs` that move, at odds of `move` to `stay` each, and that number."""
    joint, state, moved = _branched(joint, jobs + 1, max_states)
    log_factorial = np.array([math.lgamma(count + 1) for count in range(jobs.max() + 1)])
    kept = jobs[state] - moved
    ways = log_factorial[kept + moved] - log_factorial[kept] - log_factorial[moved]
    joint.probability[:] *= np.exp(
        ways + moved * math.log(move / (move + stay)) + kept * math.log(stay / (move + stay))
    )
    return joint, moved


def _branched(joint: JointMarginal, branches: Ints, max_states: int) -> tuple[JointMarginal, Ints, Ints]:
    """Each state `branches` times, with the state that each came from and its number among that state's."""
    states = int(branches.sum())
    if states > max_states:
        raise LimitError(f"the joint distribution has {states:.3g} states or more, and the limit is {max_states}")
    columns = joint.queue_jobs[0].size + joint.think_jobs[0].size
    Cost(0.0, states * (64.0 + 16 * columns)).require("the joint distribution")
    state = np.repeat(np.arange(len(branches)), branches)
    number = np.arange(states) - (np.cumsum(branches) - branches)[state]
    return JointMarginal(joint.probability[state], joint.queue_jobs[state], joint.think_jobs[state]), state, number
