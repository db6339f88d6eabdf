"""The compiled product, Chebyshev steps and windows, against chains whose parts are independent."""

import numpy as np
import pytest
from markov.chains import (
    assert_close,
    exact_course,
    first_state,
    from_transitions,
    independent,
    population,
    queue,
    random_chain,
)
from scipy.sparse.linalg import expm_multiply
from scipy.stats import poisson

from pepaqn.markov import HittingTime, accumulate, evolve
from pepaqn.markov.diagonals import lay_out_diagonals, padded_zeros, unpadded
from pepaqn.markov.transient import product, projection, stepping, uniformisation


@pytest.fixture
def eager(monkeypatch):
    """The methods for large chains, on chains of middling size."""
    monkeypatch.setattr(stepping, "_CHEAP", 0)
    monkeypatch.setattr(stepping.Squares, "seconds", lambda self, span: np.inf)


def assert_vouched_for(found, expected):
    assert (np.abs(found.values - expected) <= found.uncertainty + 1e-11 * expected).all()
    assert found.resolved[expected > 1e-29].all()


@pytest.mark.parametrize(("size", "transitions"), [(1, 2), (6, 9), (203, 900), (3001, 3000)])
def test_the_compiled_product_on_any_number_of_threads(size, transitions, monkeypatch):
    random = np.random.default_rng(size)
    generator = random_chain(random, size, transitions, 2)
    matrix, given = generator.to_scipy() / 100, padded_zeros(2, size)
    vector, earlier = unpadded(given, size)[:] = random.random((2, size))
    diagonals = lay_out_diagonals(generator, generator.rate_table / 100, for_sweeps=False)
    monkeypatch.setattr(product, "_DIAGONALS_PER_THREAD", 1)
    results = padded_zeros(4, size).reshape(2, 2, -1)
    for threads, (plain, reflected) in zip((1, 3), results, strict=True):
        monkeypatch.setattr(product, "cores", lambda threads=threads: threads)
        with product.DiagonalProduct(diagonals, 1 + matrix.diagonal()).product() as multiply:
            multiply(given[0], None, plain)
            multiply(*given, reflected)
    moved = vector + vector @ matrix
    assert_close(unpadded(results[0], size), [moved, 2 * moved - earlier], 1e-13, 1e-15)
    assert (results[0] == results[1]).all()
    assert np.count_nonzero(results) == np.count_nonzero(unpadded(results, size)), "the margins stay empty"


def test_a_chain_with_no_room_for_diagonals_is_followed_without_them(eager, monkeypatch):
    generator = random_chain(np.random.default_rng(5), 6000, 60_000, 1)
    monkeypatch.setattr(uniformisation, "_SECONDS_TO_COMPILE", 0)
    assert lay_out_diagonals(generator, generator.rate_table, for_sweeps=False) is None
    start = np.eye(1, generator.size)[0]
    found = evolve(generator, start, [0.5], lambda probability: probability)
    assert_close(found.values[0], expm_multiply(0.5 * generator.to_scipy().T, start), 1e-9, 1e-15)


def test_a_window_on_unlikely_failures(eager):
    factors, times = [population(45, 1e-4, 1), population(40, 2e-4, 3), queue(4, 300, 200)], [0, 0.01, 1, 2, 15]
    generator, order = independent(*factors)
    parts = [exact_course(independent(factor)[0], times) for factor in factors]
    expected = np.array([np.kron(np.kron(a, b), c)[order] for a, b, c in zip(*parts, strict=True)])
    found = evolve(generator, first_state(generator), times, np.copy)
    assert "projection" in found.solver
    assert_vouched_for(found, expected)
    assert np.abs(found.values - expected).sum(axis=1).max() <= found.error_bound < 1e-10


@pytest.mark.parametrize("margin", [1.45, 0.6])
def test_a_window_follows_a_wave(margin, eager, monkeypatch):
    """With the lesser margin, the first windows leak and must grow."""
    monkeypatch.setattr(projection, "_MARGIN", margin)
    states = np.arange(15_000)
    generator, times = from_transitions(len(states) + 1, states, states + 1, np.ones(len(states))), [3, 500, 1200]
    found = evolve(generator, first_state(generator), times, lambda chance: chance[:-1])
    assert "projection" in found.solver
    expected = poisson.pmf(states, np.c_[times])
    assert_close(found.values, expected, 1e-9, 1e-36)
    assert found.resolved[expected > 1e-29].all()
    spent = accumulate(generator, first_state(generator), times, lambda chance: chance[:-1])
    assert_close(spent.values, poisson.sf(states, np.c_[times]), 1e-9, 1e-32)


def test_a_smaller_probability_on_request(eager):
    states = np.arange(9000)
    generator = from_transitions(len(states) + 1, states, states + 1, np.ones(len(states)))
    arguments = generator, first_state(generator), [10], lambda chance: chance[[500, 150]]
    assert evolve(*arguments).resolved.tolist() == [[False, False]]
    found = evolve(*arguments, smallest=1e-150)
    assert found.resolved.tolist() == [[False, True]]
    assert_close(found.values[0, 1], poisson.pmf(150, 10), 1e-10, 0)


def test_both_far_tails_of_a_hitting_time(eager):
    states = np.arange(6000)
    generator = from_transitions(len(states) + 1, states, states + 1, np.ones(len(states)))
    time = HittingTime(generator, first_state(generator), np.arange(generator.size) == len(states))
    assert_close(time.cdf([4800]), poisson.sf(5999, 4800), 1e-8, 0)
    assert_close(time.survival([7100]), poisson.cdf(5999, 7100), 1e-8, 0)


def test_chebyshev_steps_are_not_trusted_on_a_fast_cycle(eager):
    states = np.arange(300)
    generator = from_transitions(300, states, np.roll(states, -1), np.ones(300))
    found = evolve(generator, first_state(generator), [6000], np.copy)
    assert "chebyshev" not in found.solver
    assert_close(found.values[0], poisson.pmf(np.arange(9000), 6000).reshape(-1, 300).sum(axis=0), 1e-9)


def test_many_times_share_a_pass(eager):
    factors, times = [population(12, 1, 2), queue(20, 150, 160)], np.linspace(0, 8, 70).repeat(2)
    generator, order = independent(*factors)
    parts = [exact_course(independent(factor)[0], times[::10]) for factor in factors]
    found = evolve(generator, first_state(generator), times, np.copy)
    assert "chebyshev" in found.solver
    assert_close(found.values[::10], [np.kron(a, b)[order] for a, b in zip(*parts, strict=True)], 1e-9)
