"""Open and mixed networks, against closed forms and against the product form summed state by state."""

import itertools
import math
import pickle
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pepaqn.errors import DataError, LimitError, NotApplicableError, SolveError, UsageError
from pepaqn.queueing import (
    SOLVERS,
    ClosedNetwork,
    MixedNetwork,
    aggregate,
    choose_solver,
    estimate_seconds,
    joint_marginal,
    log_constant,
    queue_covariance,
    solve,
)

MOST_OPEN_JOBS = 45  # of a class at a place; the loads are so light that more are negligible


def random_network(seed):
    """Two open classes, then two closed ones, at two queues, of which the first may have two copies."""
    random = np.random.default_rng(seed)
    demands = random.choice([0, *random.uniform(0.2, 1, 4)], (2, 4))
    speeds = [random.uniform(1, 3, random.integers(1, 6)) for _ in demands]
    return MixedNetwork(
        demands,
        [*random.uniform(0.05, 0.15, 2), 0, 0],
        [0, 0, *random.integers(0, 3, 2)],
        [random.choice([0, 2.0]), 0.5, 1, random.random()],
        speeds,
        class_speeds=[None, [None, None, [1, 1.7], None] if seed % 3 == 0 else None],
        copies=[1 + seed % 2, 1],
    )


@cache
def brute_force(network):
    """log G, and for each spread of the closed jobs its probability and each place's (jobs, probability)."""
    rows = [*np.repeat([0, 1], network.copies), None]
    open_jobs = np.indices((MOST_OPEN_JOBS,) * 2).reshape(2, -1).T
    factorial = np.cumprod([1.0, *range(1, 100)])

    @cache
    def place(k, closed):
        jobs = np.column_stack([open_jobs, np.tile(closed, (len(open_jobs), 1))])
        times = (network.think if k is None else network.demands[k]) * [*network.arrivals[:2], 1, 1]
        weight = (times**jobs / factorial[jobs]).prod(axis=1)
        if k is not None:
            speeds = np.pad(network.speeds[k], (0, 100), "edge")
            weight *= (factorial / np.cumprod([1, *speeds[:99]]))[jobs.sum(axis=1)]
            if network.class_speeds[k]:
                weight /= network.class_speeds[k][2][: closed[0]].prod()
        return jobs, weight

    spreads = [
        [each for each in itertools.product(range(jobs + 1), repeat=len(rows)) if sum(each) == jobs]
        for jobs in network.population[2:]
    ]
    cases = []
    for by_class in itertools.product(*spreads):
        places = [place(k, closed) for k, closed in zip(rows, zip(*by_class, strict=True), strict=True)]
        if weight := math.prod(weights.sum() for _, weights in places):
            cases.append((weight, [(jobs, each / each.sum()) for jobs, each in (places[0], *places[-2:])]))
    total = sum(weight for weight, _ in cases)
    return math.log(total), [(weight / total, places) for weight, places in cases]


def brute_moments(network):
    mean, second = np.zeros((3, 4)), np.zeros((3, 4, 3, 4))
    for chance, places in brute_force(network)[1]:
        given = np.array([probability @ jobs for jobs, probability in places])
        products = np.multiply.outer(given, given)
        for k, (jobs, probability) in enumerate(places):
            products[k, :, k] = (jobs.T * probability) @ jobs
        mean, second = mean + chance * given, second + chance * products
    return mean, second - np.multiply.outer(mean, mean)


@pytest.mark.parametrize("seed", range(12))
def test_means_covariances_and_marginals_match_brute_force(seed):
    network = random_network(seed)
    (log_value, cases), (mean, covariance) = brute_force(network), brute_moments(network)
    result = solve(network, marginals=True)
    assert result.exact
    assert result.log_constant == pytest.approx(log_value, abs=1e-11) == log_constant(network)
    assert_allclose(result.queue_length, mean[:2], rtol=1e-10)
    assert_allclose(result.throughput * network.think, mean[2], rtol=1e-10)
    assert_allclose(queue_covariance(network), covariance, atol=1e-10)
    for k, marginal in enumerate(result.marginals):
        expected = sum(chance * np.bincount(at[k][0].sum(axis=1), at[k][1], 100) for chance, at in cases)
        assert abs(np.pad(marginal, (0, 100 - len(marginal))) - expected).sum() < 1.1e-12
        assert result.variance[k] == pytest.approx(covariance[k, :, k].sum(), abs=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_joint_marginal_has_the_moments_of_brute_force(seed):
    network = random_network(seed)
    mean, covariance = (each.reshape(12, -1) for each in brute_moments(network))
    queues, think_classes = [([0, 1], [2]), ([1], [0, 3])][seed % 2]
    joint = joint_marginal(network, queues, think_classes, tail=1e-9)
    assert 1 - 1e-9 <= joint.probability.sum() <= 1 + 1e-13
    jobs = np.hstack([joint.queue_jobs.reshape(len(joint.probability), -1), joint.think_jobs])
    cells = [4 * k + r for k in queues for r in range(4)] + [8 + r for r in think_classes]
    assert_allclose(joint.probability @ jobs, mean[cells, 0], atol=1e-7)
    assert_allclose(np.cov(jobs.T, aweights=joint.probability, ddof=0), covariance[np.ix_(cells, cells)], atol=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_serves(solver):
    constant = MixedNetwork([[0.1, 0.9, 0.2], [0.2, 0.3, 0.7]], [2, 0, 0], [0, 4, 3])
    for network in (constant, replace(constant, speeds=[[1, 2, 3], [1]])):
        try:
            result = solve(network, solver)
        except NotApplicableError:
            assert network is not constant
        else:
            assert_allclose(result.queue_length, solve(network).queue_length, rtol=1e-9 if result.exact else 0.35)


@pytest.mark.parametrize(("servers", "load"), [(1, "0.99999"), (3, "0.5"), (10, "0.99999"), (2000, "0.98")])
def test_erlang_c(servers, load):
    load = Fraction(load)
    offered, blocking = load * servers, Fraction(1)
    for count in range(1, servers + 1):
        blocking = offered * blocking / (count + offered * blocking)
    waits = blocking / (1 - load * (1 - blocking))
    waiting = waits * load / (1 - load)
    variance = waiting * (1 + load) / (1 - load) - waiting**2 + offered * (1 + waits)
    network = MixedNetwork([[1.0]], [float(offered)], speeds=[range(1, servers + 1)])
    result = solve(network, marginals=True, tail=1e-10)
    assert result.response_time[0, 0] == pytest.approx(float(1 + waiting / offered), rel=1e-10)
    assert result.utilisation[0, 0] == pytest.approx(float(load))
    assert result.variance[0] == pytest.approx(float(variance), rel=1e-9)
    assert queue_covariance(network)[0, 0, 0, 0] == pytest.approx(float(variance), rel=1e-9)
    assert result.marginals[0][servers:].sum() == pytest.approx(float(waits), abs=2e-10)


def test_jackson_queues_are_independent_and_geometric():
    routing = np.array([[0, 0.6, 0.3], [0.2, 0, 0.5], [0.1, 0.1, 0]])
    visits = np.linalg.solve(np.eye(3) - routing.T, [1, 0, 0])
    network = MixedNetwork((visits / [4, 2, 3])[:, None], [2])
    loads = 2 * visits / [4, 2, 3]
    assert_allclose(solve(network).queue_length[:, 0], loads / (1 - loads))
    assert_allclose(queue_covariance(network)[:3, 0, :3, 0], np.diag(loads / (1 - loads) ** 2))
    joint = joint_marginal(network, [0, 2])
    assert_allclose(joint.probability, ((1 - loads[::2]) * loads[::2] ** joint.queue_jobs[:, :, 0]).prod(axis=1))


def test_a_nearly_saturated_stream_beside_many_closed_jobs():
    """One queue holds all 500 closed jobs, so past its servers the open ones are negative binomial."""
    result = solve(MixedNetwork([[3.99996, 1.0]], [1, 0], [0, 500], speeds=[[1, 2, 3, 4]]))
    assert_allclose(result.queue_length, [[501 * 99_999, 500]], rtol=1e-9)
    assert_allclose(result.throughput, [1, 4e-5], rtol=1e-9)


def test_a_stream_is_the_limit_of_a_large_slow_crowd():
    speeds = [range(1, 41), [1]]
    mixed = solve(MixedNetwork([[1, 2], [0.01, 0.05]], [20, 0], [0, 60], [0, 3], speeds))
    crowd = solve(ClosedNetwork([[1, 2], [0.01, 0.05]], [3000, 60], [149, 3], speeds))
    assert_allclose(mixed.queue_length, crowd.queue_length, rtol=0.02)


@pytest.mark.parametrize(("rates", "load"), [([1, 0], "1"), ([0.7, 0.2, 0.1], "1"), ([1.1], "1.1")])
@pytest.mark.parametrize("question", [solve, log_constant, queue_covariance, joint_marginal, choose_solver])
def test_an_unstable_queue_is_named_with_its_load(question, rates, load):
    demands = [[0.1] * len(rates), [2] * len(rates)]
    network = MixedNetwork(demands, rates, speeds=[[1], [1, 5, 2]], queue_names=["cpu", "disk"])
    with pytest.raises(SolveError, match=rf"^disk is unstable: its load is {load}\. "):
        question(network)


def test_delay_stations_alone_are_poisson():
    network = MixedNetwork([], [2.0], think=[400])
    joint = joint_marginal(network, think_classes=[0])
    assert joint.probability @ joint.think_jobs[:, 0] == pytest.approx(800) == queue_covariance(network)[0, 0, 0, 0]
    assert solve(network, marginals=True).throughput[0] == 2


def test_faulty_input():
    with pytest.raises(DataError, match=r"arrivals\[1\] is -1"):
        MixedNetwork([[1, 1]], [0.1, -1])
    with pytest.raises(DataError, match="open or closed"):
        MixedNetwork([[1]], [0.1], [3])
    with pytest.raises(DataError, match=r"class_speeds\[0\]\[0\]"):
        MixedNetwork([[1]], [0.1], class_speeds=[[[1, 2]]])
    network = MixedNetwork([[1], [1]], [0.9999])
    assert network == pickle.loads(pickle.dumps(network)) != replace(network, arrivals=[0.5])
    assert estimate_seconds(network) < 1
    with pytest.raises(UsageError, match="tail is 0"):
        solve(network, tail=0)
    with pytest.raises(UsageError, match="expected a ClosedNetwork"):
        aggregate(network, [0])
    with pytest.raises(LimitError, match="states"):
        joint_marginal(network, [0, 1])
    with pytest.raises(LimitError, match="would need"):
        solve(MixedNetwork([[1]], [1 - 1e-11]), marginals=True)
