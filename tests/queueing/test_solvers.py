"""One list of networks against every solver."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from queueing.brute_force import means, random_network

from pepaqn.errors import ConvergenceError, NotApplicableError
from pepaqn.queueing import SOLVERS, ClosedNetwork, log_constant, queue_covariance, solve
from pepaqn.queueing.exact import mva

EXACT = SOLVERS[: SOLVERS.index("logistic")]
WITHOUT_THINK = {"explicit-by-class", "explicit-by-station"}
WITH_SPEEDS = {"convolution", "mva-ld", "cmva", "recal", "explicit-by-class", "factorization", "contour"}
WITH_CLASS_SPEEDS = {"convolution", "cmva"}

NETWORKS = {
    "plain": ClosedNetwork([[0.47, 0.51], [0.75, 0.95], [0.04, 0.15]], [4, 3]),
    "think": ClosedNetwork([[0.8, 0.2, 0.1], [0.3, 0.4, 0.8]], [2, 3, 1], [1, 0, 0.5]),
    "one job": ClosedNetwork([[2.0]], [1]),
    "zeros and twins": ClosedNetwork([[0.3, 0, 0.5], [0.3, 0, 0.5], [0, 0.7, 0]], [2, 1, 3]),
    "all equal": ClosedNetwork(np.ones((3, 3)), [2, 2, 1]),
    "proportional classes": ClosedNetwork([[1, 2, 3], [2, 4, 6], [5, 10, 1]], [2, 2, 2]),
    "separate classes": ClosedNetwork([[1, 0], [0, 3]], [1, 6]),
    "near ties": ClosedNetwork([[1], [1 + 1e-15], [1 - 1e-9], [0.5]], [7]),
    "empty class": ClosedNetwork([[0.8, 0.1, 0.2], [0, 0.2, 0]], [3, 0, 2]),
    "class that only thinks": ClosedNetwork([[0.8, 0], [0.2, 0]], [3, 4], [0, 2]),
    "extreme scales": ClosedNetwork([[1e-200, 3e150], [2e-200, 1e100], [1e-290, 2e150]], [3, 3]),
    "copies": ClosedNetwork([[0.5, 0.2], [0.1, 0.9]], [3, 2], copies=[2, 2]),
    "servers": ClosedNetwork([[0.7, 0.9], [0.9, 0.5]], [4, 3], [2, 1], [[1, 2, 3], [1, 1.6, 1.9]]),
    "copies of servers": ClosedNetwork([[0.5, 0.2], [0.1, 0.9]], [3, 2], speeds=[[1, 2], [1]], copies=[3, 1]),
    "slows down": ClosedNetwork([[0.7, 0.8], [0.1, 0.8]], [4, 3], speeds=[[1, 1.8, 2.2, 2, 0.5], [2]]),
    "long speed list": ClosedNetwork([[1.0], [0.3]], [9], speeds=[np.sqrt(np.arange(1, 30)), [1]]),
    "class speeds": ClosedNetwork([[1, 2], [2, 1]], [3, 3], [1, 0], class_speeds=[[[1, 2], [1, 0.5, 3]], None]),
    **{
        f"random {seed}": random_network(seed, most_jobs=2, think=seed % 2, speeds=seed % 4 > 1, class_speeds=seed > 13)
        for seed in range(16)
    },
}


def is_covered(network, solver):
    visited = network.demands.any(axis=0) & (network.population > 0)
    return not (
        (network.think[visited].any() and solver in WITHOUT_THINK)
        or (any(len(speeds) > 1 for speeds in network.speeds) and solver not in WITH_SPEEDS)
        or (any(network.class_speeds) and solver not in WITH_CLASS_SPEEDS)
    )


def assert_same(result, log_value, throughput, queue_length):
    assert result.exact
    assert result.log_constant == pytest.approx(log_value, rel=1e-11, abs=1e-11)
    assert_allclose(result.throughput, throughput, rtol=1e-10)
    assert_allclose(result.queue_length, queue_length, rtol=1e-10)


def assert_agrees(network, solver, reference="convolution", **options):
    other = solve(network, reference)
    assert_same(solve(network, solver, **options), other.log_constant, other.throughput, other.queue_length)


@pytest.mark.parametrize("solver", ["auto", *EXACT])
@pytest.mark.parametrize("name", NETWORKS)
def test_exact_solver_matches_brute_force_or_refuses(name, solver):
    network = NETWORKS[name]
    try:
        result = solve(network, solver)
    except NotApplicableError:
        assert solver != "auto" and not is_covered(network, solver)
    else:
        assert_same(result, *means(network))
        assert log_constant(network, solver) == pytest.approx(result.log_constant, rel=1e-11, abs=1e-11)


@pytest.mark.parametrize("solver", ["convolution", "mva", "mva-ld", "cmva", "recal", "lbanc"])
def test_compiled_kernels(solver, monkeypatch):
    monkeypatch.setenv("PEPAQN_JIT", "always")
    for network in NETWORKS.values():
        if is_covered(network, solver):
            assert_same(solve(network, solver), *means(network))


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_network_without_queues_needs_no_solver(solver):
    result = solve(ClosedNetwork([], [3, 0], [2, 0]), solver, marginals=True)
    assert_same(result, math.log(8 / 6), [1.5, 0], np.zeros((0, 2)))


@pytest.mark.parametrize(
    "solver", ["convolution", "mva", "cmva", "recal", "lbanc", "mom", "comom", "explicit-by-class", "contour"]
)
def test_thousands_of_jobs_at_balanced_queues(solver):
    jobs, demand = 1500, 1e-30
    result = solve(ClosedNetwork([[demand]] * 2, [jobs]), solver)
    assert_same(result, math.log(jobs + 1) + jobs * math.log(demand), [jobs / (jobs + 1) / demand], [[jobs / 2]] * 2)


def test_a_queue_with_a_server_for_each_job_is_think_time():
    jobs = 3000
    queue = solve(ClosedNetwork([[900.0], [0.4]], [jobs], [100], [np.arange(1, jobs + 1), [1]]))
    delay = solve(ClosedNetwork([[0.4]], [jobs], [1000]))
    assert_same(queue, delay.log_constant, delay.throughput, [900 * delay.throughput, delay.queue_length[0]])


@pytest.mark.parametrize("branching", [1, 2, 3, 4])
@pytest.mark.parametrize("demands", [np.random.default_rng(1).random((4, 4)), np.eye(4) + np.eye(4, k=1)])
def test_every_branching_level(demands, branching):
    assert_agrees(
        ClosedNetwork(demands, [3, 2, 1, 2], [1, 0, 2, 3], copies=[1, 2, 1, 1]), "branched-mom", branching=branching
    )


@pytest.mark.parametrize("solver", ["mom", "branched-mom"])
@pytest.mark.parametrize("name", ["think", "one job", "zeros and twins", "copies", "extreme scales"])
def test_covariance_by_moments(name, solver):
    assert_allclose(
        queue_covariance(NETWORKS[name], solver), queue_covariance(NETWORKS[name], "convolution"), atol=1e-12
    )


def test_moments_agree_with_recal_beyond_the_lattice():
    network = ClosedNetwork([[0.2, 0, 0.5, 0.1, 0.3], [0.2, 0.7, 0, 0.1, 0.4]], [60] * 5, [5, 0, 2, 9, 1])
    assert_agrees(network, "branched-mom", reference="recal")


@pytest.mark.parametrize(("queues", "think"), [(1, 3), (2, 0), (2, 3), (3, 0), (3, 3), (4, 0)])
def test_comom_with_many_classes_and_one_digit_demands(queues, think):
    """Such demands have zeros, ties and proportional classes."""
    random = np.random.default_rng(queues)
    demands = random.integers(0, 10, (queues, 7)) + np.eye(queues, 1)
    network = ClosedNetwork(
        demands, [6, 5, 4, 3, 2, 1, 1], think * random.integers(0, 3, 7), copies=[2, 1, 1, 1][:queues]
    )
    assert_agrees(network, "comom", reference="recal")


def test_recal_with_saturated_servers():
    network = ClosedNetwork([[4.0, 3.0], [0.1, 0.5]], [60, 30], speeds=[range(1, 9), [1e-30, 1e30, 1]])
    assert_agrees(network, "recal")


def test_cubature_with_think_times_survives_heavy_cancellation():
    assert_agrees(ClosedNetwork([[0.9, 0.1], [0.2, 0.7]], [35, 25], [20, 3]), "cubature")


def test_factorization_survives_a_queue_that_slows_steeply():
    network = ClosedNetwork([[1, 0.5], [4, 6]], [20, 10], [1, 1], [1 / np.arange(1, 29) ** 2, [1]])
    assert_agrees(network, "factorization")


@pytest.mark.parametrize("seed", range(30))
def test_load_dependent_mva_is_right_or_points_to_cmva(seed):
    random = np.random.default_rng(seed)
    network = ClosedNetwork(random.random((2, 1)) * [[8], [1]], [random.integers(10, 70)], [5], [range(1, 9), [1, 2]])
    try:
        assert_agrees(network, "mva-ld")
    except ConvergenceError as error:
        assert "cmva" in str(error)
        assert_agrees(network, "cmva")


def test_load_dependent_mva_refuses_a_saturated_multi_server():
    with pytest.raises(ConvergenceError, match="cmva"):
        solve(ClosedNetwork([[4.0]], [90], [10.0], [range(1, 9)]), "mva-ld")


def test_utilisation_and_response_time():
    result = solve(ClosedNetwork([[4.0, 1.0]], [2, 0], [4.0, 0], [[1, 2]]))
    assert_allclose(result.utilisation, [[0.5, 0]])
    assert_allclose(result.response_time, [[4, 0]])


@pytest.mark.parametrize("population", [[700], [90, 70], [30, 20, 10], [6, 5, 5, 4, 3], [1] * 11])
@pytest.mark.parametrize("queues", [1, 4, 9])
def test_the_wavefront_of_mva_in_every_layout(population, queues, monkeypatch):
    monkeypatch.setenv("PEPAQN_JIT", "always")
    monkeypatch.setattr(mva, "_MOST_STEPS_PER_CALL", 37)
    times = np.random.default_rng(queues).random((queues + 1, len(population)))
    assert_agrees(ClosedNetwork(times[1:], population, 9 * times[0]), "mva")


@pytest.mark.parametrize("solver", [solver for solver in SOLVERS if solver not in EXACT])
def test_approximate_solver_is_near_brute_force_or_refuses(solver):
    options = {"samples": 2000} if solver in ("logistic-sampling", "monte-carlo") else {}
    answered = 0
    for name, network in NETWORKS.items():
        if solver == "reduction" and any((np.diff(speeds) < 0).any() for speeds in network.speeds):
            continue  # the heuristic is for queues that speed up
        try:
            result = solve(network, solver, **options)
        except (NotApplicableError, ConvergenceError):
            continue
        answered += 1
        log_value, _, queue_length = means(network)
        assert result.log_constant == pytest.approx(log_value, abs=1.0), name
        assert abs(result.queue_length - queue_length).sum() <= 0.4 * network.population.sum(), name
    assert answered >= 20
