import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pepaqn.errors import ConvergenceError
from pepaqn.queueing import ClosedNetwork, log_constant, solve

DEMANDS = np.array([[0.9, 0.2], [0.3, 0.7], [0.1, 0.25]])
HEAVY = ClosedNetwork(DEMANDS, [60, 40])
THINKING = ClosedNetwork(DEMANDS, [30, 20], [20, 10])
SERVERS = replace(THINKING, speeds=[[1, 2, 3], [1, 1.6], [1]])


@pytest.mark.parametrize(
    ("solver", "network"),
    [
        *(
            (solver, each)
            for solver in ("logistic", "logistic-sampling", "logistic-amva", "monte-carlo", "ray", "taylor")
            for each in (HEAVY, THINKING)
        ),
        *((solver, each) for solver in ("amva", "laplace", "reduction") for each in (HEAVY, THINKING, SERVERS)),
        ("amva", replace(THINKING, class_speeds=[[[1, 1.5], None], None, None])),
    ],
)
def test_approximations_are_labelled_near_and_conserve_jobs(solver, network):
    exact, result = solve(network), solve(network, solver)
    assert not result.exact
    assert_allclose(result.throughput, exact.throughput, rtol=0.08)
    assert_allclose(result.queue_length, exact.queue_length, atol=0.05 * network.population.sum())
    assert result.log_constant == pytest.approx(exact.log_constant, abs=1.5)
    if solver != "reduction":
        jobs = result.queue_length.sum(axis=0) + result.throughput * network.think
        assert_allclose(jobs, network.population, rtol=0.01 if result.standard_error else 1e-7)


@pytest.mark.parametrize(
    ("solver", "network", "options"),
    [
        ("logistic", HEAVY, {}),
        ("logistic", THINKING, {}),
        ("ray", HEAVY, {}),
        ("ray", THINKING, {}),
        ("cubature", THINKING, {"degree": 11}),
        ("reduction", SERVERS, {}),
    ],
)
def test_queue_lengths_are_the_gradient_of_the_approximate_constant(solver, network, options):
    result = solve(network, solver, **options)
    for index in np.ndindex(DEMANDS.shape):
        step = np.zeros(DEMANDS.shape)
        step[index] = 1e-5
        up, down = (
            log_constant(replace(network, demands=DEMANDS * np.exp(s)), solver, **options) for s in (step, -step)
        )
        assert (up - down) / 2e-5 == pytest.approx(result.queue_length[index], rel=1e-5)


def test_the_expansion_is_low_by_stirlings_error_for_each_idle_queue():
    network = ClosedNetwork([[1], [0.3], [0.2]], [100_000])
    gap = 1 - math.log(2 * math.pi) / 2
    assert log_constant(network) - log_constant(network, "logistic") == pytest.approx(2 * gap, abs=1e-3)


@pytest.mark.parametrize("solver", ["logistic-sampling", "monte-carlo"])
def test_sampling_is_seeded_and_its_standard_error_is_honest(solver):
    runs = [solve(THINKING, solver, seed=seed, samples=2000) for seed in range(40)]
    scores = [(run.log_constant - log_constant(THINKING)) / run.standard_error for run in runs]
    assert abs(np.mean(scores)) < 0.6 and 0.6 < np.std(scores) < 1.5
    assert solve(THINKING, solver, seed=0, samples=2000).log_constant == runs[0].log_constant


def test_the_ray_method_becomes_exact_with_many_jobs_at_many_queues():
    errors = []
    for size in (4, 40):
        network = ClosedNetwork(DEMANDS, [3 * size, 2 * size], [size, 0], copies=[size] * 3)
        exact, result = solve(network, "mva"), solve(network, "ray")
        errors.append([result.log_constant - exact.log_constant, *(result.queue_length / exact.queue_length - 1).flat])
    assert np.all(np.abs(errors[1]) < np.abs(errors[0]) / 5) and np.abs(errors[1]).max() < 0.003


def test_the_ray_is_found_with_millions_of_jobs_at_near_ties():
    result = solve(ClosedNetwork([[1, 0.2], [1 - 1e-6, 0.2], [0.5, 1]], [10**7, 10**6]), "ray")
    assert result.utilisation[0].sum() == pytest.approx(1, rel=1e-5)


def test_taylor_steps_are_exact_where_approximate_mva_is():
    for network in (
        ClosedNetwork([[0.3, 2]], [40, 7], copies=[3]),
        ClosedNetwork(DEMANDS[:, :1], [1], [2], copies=[1, 2, 1]),
    ):
        assert log_constant(network, "taylor") == pytest.approx(log_constant(network), abs=1e-3)


def test_cubature_is_exact_from_the_number_of_jobs_on():
    network = ClosedNetwork(DEMANDS, [5, 4])
    results = [solve(network, "cubature", degree=degree) for degree in (1, 3, 5, 7, 9, 99)]
    errors = [abs(result.log_constant - log_constant(network)) for result in results]
    assert [result.exact for result in results] == [False] * 4 + [True] * 2
    assert errors[0] > errors[2] > errors[3] > 1e-12 > errors[4]


def test_cubature_refuses_negative_results():
    with pytest.raises(ConvergenceError, match="raise the degree"):
        solve(ClosedNetwork(np.eye(6) + 0.01, [4] * 6), "cubature", degree=3)


def test_amva_settles_with_a_million_jobs_at_near_ties():
    result = solve(ClosedNetwork([[1], [1 - 1e-6], [0.5]], [10**6]), "amva")
    assert result.throughput[0] == pytest.approx(1, rel=1e-5)
