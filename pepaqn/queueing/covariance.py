"""The exact covariances of all the populations in a network."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.queueing.canonical_form import Core, canonicalise
from pepaqn.queueing.catalogue import CATALOGUE, check_name, exact_costs, features, require_cover
from pepaqn.queueing.cost import Cost
from pepaqn.queueing.exact import mom, second_moments
from pepaqn.queueing.mixed.reduction import closed_equivalent, with_one_job
from pepaqn.queueing.network import ClosedNetwork, MixedNetwork, queue_fields
from pepaqn.queueing.solving import solve

_MOMENT_SOLVERS = {"mom": mom.ORIGINAL, "branched-mom": None}
_QUICK_SECONDS = 0.5


def queue_covariance(network: ClosedNetwork | MixedNetwork, solver: str = "auto") -> Floats:
    """The exact covariances of the jobs of each class at each place: the queues, and then the think stage.

    Args:
        network: A closed or mixed network. A replicated queue is represented by one copy.
        solver: "convolution", "mom" or "branched-mom". Any other solver's name means the cheapest exact way.

    Returns:
        `covariance[k, r, l, s]`, of class r at place k and class s at place l.

    Raises:
        NotApplicableError: The solver does not cover this network.
        LimitError: The work would take too long, or too much memory.
        SolveError: A queue is unstable.

    Examples:
        >>> float(queue_covariance(MixedNetwork([[0.5]], arrivals=[1]))[0, 0, 0, 0])  # ρ / (1 − ρ)²
        2.0
    """
    check_name(solver)
    if isinstance(network, MixedNetwork):
        return _of_mixed(network, solver)
    canonical = canonicalise(network)
    if solver in _MOMENT_SOLVERS:
        require_cover(solver, canonical)
    queues, classes = network.demands.shape
    covariance = np.zeros((queues + 1, classes, queues + 1, classes))
    if canonical.core.queues:
        places = np.append(canonical.queues, queues)
        covariance[np.ix_(places, canonical.classes, places, canonical.classes)] = _of_core(canonical.core, solver)
    return covariance


def _of_mixed(network: MixedNetwork, solver: str) -> Floats:
    """Given one open job at queue k, the rest are as in the network with a closed job that never leaves k."""
    equivalent, mean = closed_equivalent(network), _jobs_by_place(network)
    covariance = queue_covariance(equivalent.closed, solver)
    queues, is_open = len(network.demands), network.arrivals > 0
    covariance[-1, :, -1] += np.diag(network.arrivals * network.think)
    for k, (queue, shared) in enumerate(zip(equivalent.queues, equivalent.shared, strict=True)):
        if shared:
            after = _jobs_by_place(_with_job_held_at(network, k))
            change = after[[*range(queues), -1], :-1] - mean
        else:
            change = np.zeros(mean.shape)
            change[k] = (queue.mean_given(1) - queue.mean_given(0)) * equivalent.class_shares[k]
        for r in np.flatnonzero(is_open):
            covariance[k, r] = covariance[:, :, k, r] = mean[k, r] * change
            covariance[k, r, k, r] += mean[k, r]
    return covariance


def _jobs_by_place(network: MixedNetwork) -> Floats:
    result = solve(network)
    return np.vstack([result.queue_length, result.throughput * network.think])


def _with_job_held_at(network: MixedNetwork, k: int) -> MixedNetwork:
    """The network with a last class of one job at one copy of queue k. Its other copies become a last queue."""
    if network.copies[k] > 1:
        fields = queue_fields(network, [*range(len(network.demands)), k])
        fields["copies"][k], fields["copies"][-1] = 1, network.copies[k] - 1
        network = replace(network, **fields)
    return with_one_job(network, np.eye(1, len(network.demands), k)[0])


def _of_core(core: Core, solver: str) -> Floats:
    routes: dict[str, tuple[Cost, Callable[[Core], Floats]]] = {
        "convolution": (second_moments.lattice_cost(core), second_moments.by_convolution)
    }
    if features(core) in CATALOGUE["mom"].covers and not routes["convolution"][0].affordable(_QUICK_SECONDS):
        runs = (core.all_queues + 1) * core.classes
        one_run = min(exact_costs(core).values(), key=Cost.rank)
        routes["means"] = Cost(2 * runs * one_run.seconds, one_run.memory), _from_means
    if "means" in routes or solver in _MOMENT_SOLVERS:
        for name, branching in _MOMENT_SOLVERS.items():
            one_run = mom.cost(core, branching)
            cost = Cost(2 * (core.classes + 1) * one_run.seconds, 2 * one_run.memory)
            routes[name] = cost, partial(mom.covariance, branching=branching)
    cost, compute = routes.get(solver) or min(routes.values(), key=lambda route: route[0].rank())
    cost.require("the covariances")
    return compute(core)


def _from_means(core: Core) -> Floats:
    """For constant rates: given a job of class r at queue k, the rest are as in the network with one more k."""
    single = core.written_out()

    def means(population: Ints, copies: Ints) -> Floats:
        result = solve(ClosedNetwork(single.demands, population, single.think, copies=copies))
        return np.vstack([result.queue_length * copies[:, None], result.throughput * single.think])

    mean = means(single.population, single.copies)
    covariance = np.zeros(mean.shape * 2)
    for k, r in np.argwhere(mean > 0):
        given = means(single.population - (np.arange(core.classes) == r), 1 + (np.arange(single.queues) == k))
        given[k, r] += 1
        covariance[k, r] = mean[k, r] * (given - mean)
    # Those differences cancel at a place that holds nearly all of a class, so its entries come from the others'.
    fullest = mean.argmax(axis=0), np.arange(core.classes)
    for view in (covariance, covariance.transpose(2, 3, 0, 1)):
        view[fullest] = 0
        view[fullest] = -view.sum(axis=0)
    places = np.append(core.first_copies, single.queues)
    return covariance[places][:, :, places]
