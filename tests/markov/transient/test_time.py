import math

import numpy as np
import pytest
from markov.chains import (
    assert_close,
    exact_course,
    first_state,
    from_matrix,
    from_transitions,
    independent,
    product_form,
    queue,
    random_chain,
    until_transitions,
)
from scipy.linalg import expm
from scipy.stats import gamma, poisson

from pepaqn.errors import LimitError, UsageError
from pepaqn.markov import Generator, HittingTime, evolve, tabulate_passage
from pepaqn.markov.transient import stepping


def course(generator, times):
    return evolve(generator, first_state(generator), times, lambda distribution: distribution)


def passage(generator, start, ends, *times, **options):
    return tabulate_passage(until_transitions(generator, start, ends), *times, **options)


def ring(size, rate):
    return from_transitions(size, np.arange(size), np.roll(np.arange(size), -1), np.full(size, rate))


@pytest.mark.parametrize("seed", range(15))
def test_random_chains_against_expm(seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(1, 30))
    generator = random_chain(random, size, 3 * size, 2)
    times = [0, 0.01, 0.5, 0.5, 3, 100]
    expected = [expm(generator.to_scipy().toarray() * time)[0] for time in times]
    assert_close(course(generator, times).values, expected, 1e-10, 1e-13)


@pytest.mark.parametrize("seed", range(10))
def test_stiff_chains_at_every_scale_of_time(seed):
    generator = random_chain(np.random.default_rng(seed), 12, 30, 12)
    times = [1e-15, 1e-6, 1e-2, 30, 1e4, 1e7, 1e13]
    found, expected = course(generator, times), exact_course(generator, times)
    assert_close(found.values, expected, 1e-10, 1e-60)
    assert np.abs(found.values - expected).sum(axis=1).max() <= found.error_bound < 1e-10


def test_tiny_times_are_right_in_relative_terms():
    assert_close(course(ring(300, 2.0), [1e-9]).values[0, :25], poisson.pmf(np.arange(25), 2e-9), 1e-11, 0)


def test_implicit_steps_on_a_stiff_chain(no_squaring):
    factors, times = [queue(25, 5e4, 1e5), queue(20, 1e-7, 3e-7)], [1e-5, 1, 1e6, 1e7, 1e8]
    generator, order = independent(*factors)
    fast, slow = (exact_course(independent(factor)[0], times) for factor in factors)
    expected = np.array([np.kron(*pair)[order] for pair in zip(fast, slow, strict=True)])
    found = course(generator, times)
    assert "implicit" in found.solver
    assert found.values.min() >= 0
    assert np.abs(found.values - expected).sum(axis=1).max() <= found.error_bound < 1e-9


def test_implicit_steps_do_not_smooth_away_an_oscillation(no_squaring):
    """A clock of 64 phases keeps time for ten turns, beside a switch that is 1e8 times faster."""
    clock, switch = ring(64, 1.0).to_scipy().toarray(), np.array([[-1e8, 1e8], [1e8, -1e8]])
    found = course(from_matrix(np.kron(clock, np.eye(2)) + np.kron(np.eye(64), switch)), [640])
    assert "implicit" in found.solver
    assert_close(found.values[0], np.repeat(poisson.pmf(np.arange(64 * 30), 640).reshape(-1, 64).sum(0) / 2, 2), 1e-8)


def test_a_chain_that_settles(only_uniformisation):
    generator, expected = product_form(queue(15, 1, 2), queue(15, 3, 1))
    found = course(generator, [1e9, 1e13])
    assert "steady state" in found.solver
    assert_close(found.values, [expected, expected], 1e-10)


def test_a_plateau_is_not_taken_for_the_steady_state(only_uniformisation, monkeypatch):
    monkeypatch.setattr(stepping, "_SECONDS_TO_SETTLE", 0.1)
    with pytest.raises(LimitError, match="has not settled"):
        course(independent(queue(5, 1, 2), queue(2, 1e-13, 1e-13))[0], [1e12])


@pytest.mark.parametrize("times", [[-1], [2, 1], [], [math.nan], [math.inf], [[1, 2]]])
def test_bad_times(times):
    with pytest.raises(UsageError, match="time"):
        course(ring(3, 1.0), times)


@pytest.mark.parametrize("phases", [1, 4, 300])
def test_erlang_passage(phases):
    """With one phase, the end is a self-loop."""
    generator, law, levels = ring(phases, 2.0), gamma(phases, scale=0.5), (1e-12, 0.5, 0.99, 1 - 1e-12)
    found = passage(generator, first_state(generator), np.arange(phases) == phases - 1, quantiles=levels)
    assert found.probability == 1
    assert_close([found.mean, found.conditional_mean], phases / 2, 1e-12)
    assert_close(list(found.quantiles.values()), law.ppf(levels), 1e-10)
    assert_close(found.cdf, law.cdf(found.times), 1e-10)
    assert_close(found.pdf, law.pdf(found.times), 1e-10)
    assert found.times[0] == 0
    assert 0.99 <= found.cdf[-1] < 0.9999


@pytest.mark.parametrize("squaring", [True, False])
def test_a_passage_with_two_scales(squaring, request):
    if not squaring:
        request.getfixturevalue("no_squaring")
    generator = from_transitions(2, np.array([0, 1]), np.array([0, 1]), np.array([1e6, 1e-7]))
    found = passage(generator, np.array([0.8, 0.2]), np.array([True, True]))
    assert_close(found.mean, 0.8e-6 + 0.2e7, 1e-12)
    assert_close(found.quantiles[0.5], -math.log(0.3 / 0.8) / 1e6, 1e-9)
    assert_close(found.quantiles[0.99], -math.log(0.01 / 0.2) / 1e-7, 1e-9)
    assert found.cdf[1] < 0.1 < 0.99 <= found.cdf[-1]


@pytest.mark.parametrize("seed", range(25))
def test_random_passages_against_dense_algebra(seed):
    random = np.random.default_rng(seed)
    generator = random_chain(random, 10, 22, 2)
    ends, start = random.random(22) < 0.2, random.dirichlet(np.ones(10))
    ends[0] = True
    rate, ending = generator.rate_table[generator.rate_index], ends[generator.rate_index]
    matrix = np.zeros((11, 11))
    np.add.at(matrix, (generator.sources(), np.where(ending, 10, generator.target)), rate)
    matrix -= np.diag(matrix.sum(axis=1))
    live = np.flatnonzero(expm(matrix)[:10, 10] > 1e-14)
    chance = np.linalg.solve(-matrix[np.ix_(live, live)], matrix[live, 10])
    probability = start[live] @ chance

    def cdf(time):
        return start @ expm(matrix * time)[:10, 10]

    found = passage(generator, start, ends, [0, 0.3, 5], quantiles=(0.9, 0.01, 0.5))
    assert_close(found.probability, probability, 1e-11)
    assert_close(found.cdf, [cdf(time) for time in found.times], 1e-10)
    mean = start[live] @ np.linalg.solve(-matrix[np.ix_(live, live)], chance) / probability
    assert_close([found.conditional_mean, found.mean], [mean, mean if probability > 1 - 1e-11 else math.inf], 1e-10)
    for level, time in found.quantiles.items():
        assert time == math.inf if level >= probability else cdf(time) == pytest.approx(level, rel=1e-10)


def test_a_passage_to_a_rare_event(only_uniformisation, monkeypatch):
    """A queue overflows after some 1e12 services."""
    generator, _ = independent(queue(41, 1, 2))
    overflow = generator.target == 40
    labelled = Generator(generator.row_start, generator.target, generator.rate_index + 2 * overflow, [1, 2, 1, 2])
    arguments = labelled, first_state(generator), np.arange(4) >= 2, [1e4, 1e9, 1e12, 1e13]
    found = passage(*arguments)
    monkeypatch.undo()
    expected = passage(*arguments)
    assert_close(found.mean, 2**41 - 42, 1e-12)
    assert_close([found.cdf, found.pdf], [expected.cdf, expected.pdf], 1e-8)
    assert_close(list(found.quantiles.values()), list(expected.quantiles.values()), 1e-9)


def test_a_passage_that_never_ends():
    generator = ring(3, 1.0)
    found = passage(generator, first_state(generator), np.zeros(3, bool))
    assert (found.probability, found.mean, found.quantiles[0.5], found.cdf.max()) == (0, math.inf, math.inf, 0)


def test_the_smallest_chance_of_never_ending_makes_the_mean_infinite():
    generator = from_transitions(2, np.array([0, 0]), np.array([0, 1]), np.array([1, 1e-30]))
    found = passage(generator, first_state(generator), np.array([True, False]))
    assert found.mean == math.inf
    assert_close(found.conditional_mean, 1, 1e-12)


def test_bad_passages():
    generator = ring(3, 1.0)
    with pytest.raises(UsageError, match=r"1\.5"):
        passage(generator, first_state(generator), np.ones(3, bool), quantiles=[1.5])
    with pytest.raises(UsageError, match="3 states"):
        HittingTime(generator, first_state(generator), np.ones(2, bool))
    with pytest.raises(UsageError, match="distribution"):
        passage(generator, np.ones(3), np.ones(3, bool))
