import math

import numpy as np
import pytest
from markov.chains import (
    assert_close,
    first_state,
    from_transitions,
    independent,
    queue,
    random_chain,
    until_transitions,
)
from scipy.linalg import expm

from pepaqn.errors import UsageError
from pepaqn.markov import HittingTime
from pepaqn.markov.transient import phase_type


@pytest.mark.parametrize("seed", range(30))
def test_random_chains_against_dense_algebra(seed):
    random = np.random.default_rng(seed)
    generator = random_chain(random, 10, 22, 2, irreducible=seed % 2 == 0)
    goal, failure = random.random((2, 10)) < [[0.2], [0.2 if seed % 3 else 0]]
    goal[9] = True
    start = random.dirichlet(np.ones(10)) * (1 if seed % 4 else 0.7)
    matrix = generator.to_scipy().toarray() * ~(goal | failure)[:, None]
    live = ~goal & (expm(matrix) @ goal > 1e-14)
    times = np.linalg.inv(-matrix[np.ix_(live, live)])
    chance = times @ matrix[live] @ goal
    probability = start[live] @ chance + start @ goal
    mean, square = start[live] @ times @ chance / probability, 2 * start[live] @ times @ times @ chance / probability

    found = HittingTime(generator, start, goal, failure)
    assert_close([found.probability, found.complement], [probability, 1 - probability], 1e-10, 1e-13)
    assert_close([found.conditional_mean, found.conditional_variance], [mean, square - mean**2], 1e-9)
    assert_close([found.mean, found.variance], [mean, square - mean**2] if probability > 1 - 1e-11 else math.inf, 1e-9)
    assert_close(found.occupancy[live], start[live] @ times, 1e-10)
    assert not found.occupancy[goal | failure].any()
    course = np.array([start @ expm(matrix * time) for time in (0, 0.3, 5)])
    assert_close(found.cdf([0, 0.3, 5]), course @ goal, 1e-10)
    assert_close(found.survival([0, 0.3, 5]), 1 - course @ goal, 1e-10, 1e-14)
    assert_close(found.pdf([0, 0.3, 5]), course @ matrix @ goal, 1e-9, 1e-14)
    for level in (0.9, 0.05, 0.5):
        time = found.quantile(level)
        if level <= start @ goal or level >= probability:
            assert time == (0 if level <= start @ goal else math.inf)
        else:
            assert_close(start @ expm(matrix * time) @ goal, level, 1e-9)


@pytest.mark.parametrize("size", [31, 101, 3500])
def test_long_mean_times(size):
    """A queue fills against its drift. The time from each length to the next is a geometric sum."""
    ratio = 2 if size < 200 else 1.015625
    generator, _ = independent(queue(size, 1, ratio))
    found = HittingTime(generator, first_state(generator), np.arange(size) == size - 1)
    mean = ((ratio ** np.arange(1.0, size) - 1) / (ratio - 1)).sum()
    assert_close(found.mean, mean, 1e-10)
    assert_close(found.variance, mean**2, 1e-6)
    if size < 200:
        assert_close(found.survival([mean, 50 * mean]), np.exp([-1, -50]), 1e-5)
        assert_close(found.quantile(0.5), mean * math.log(2), 1e-6)
        assert found.course([1000, mean, 50 * mean]).resolved.all()


def test_both_chances_are_right_in_relative_terms():
    generator = from_transitions(3, np.array([0, 0]), np.array([1, 2]), np.array([1, 1e-40]))
    states = np.eye(3, dtype=bool)
    assert_close(HittingTime(generator, states[0], states[1]).complement, 1e-40, 1e-12)
    assert_close(HittingTime(generator, states[0], states[2]).probability, 1e-40, 1e-12)
    assert_close(HittingTime(generator, states[0], ~states[0], failed=1e-30).complement, 1e-30, 1e-12)
    assert HittingTime(generator, states[0], states[1]).occupancy.tolist() == [pytest.approx(1), 0, math.inf]


def test_starting_at_the_end():
    generator, _ = independent(queue(2, 1, 1))
    there = HittingTime(generator, [1, 0], [True, False], [True, True])
    assert (there.probability, there.mean, there.variance, there.quantile(0.9), there.cdf([0])[0]) == (1, 0, 0, 0, 1)
    lost = HittingTime(generator, [0, 0], [True, False])
    assert (lost.complement, lost.mean, lost.quantile(0.1), lost.survival([3])[0]) == (1, math.inf, math.inf, 1)


def test_competing_outcomes():
    generator = from_transitions(2, np.array([0, 0, 1]), np.array([0, 1, 1]), np.array([1.0, 3.0, 2.0]))
    either = until_transitions(generator, [1, 0], [True, False, False], [True, False, True])
    first, second = either.outcomes
    assert_close([either.mean, first.probability, second.probability], [0.25 + 0.75 / 2, 0.25, 0.75], 1e-12)
    assert_close([first.conditional_mean, second.conditional_mean], [0.25, 0.75], 1e-12)
    assert_close(second.conditional_variance, 1 / 16 + 1 / 4, 1e-12)
    assert_close(first.cdf([0.5]), -0.25 * math.expm1(-2), 1e-12)
    assert_close(first.cdf([0.5]) + second.cdf([0.5]), either.cdf([0.5]), 1e-12)
    assert_close(first.quantile(0.125), math.log(2) / 4, 1e-10)


@pytest.mark.parametrize(
    ("unused", "member"), [("absorb", lambda time: time.cdf([2])), ("follow", lambda time: time.mean)]
)
def test_only_what_is_asked_is_computed(unused, member, monkeypatch):
    monkeypatch.setattr(phase_type, unused, None)
    generator, _ = independent(queue(4, 1, 2))
    time = HittingTime(generator, first_state(generator), np.arange(4) == 3)
    assert member(time) > 0
    assert time.solver == ("uniformisation" if unused == "absorb" else "gth")


@pytest.mark.parametrize(("start", "goal"), [([1], [0, 1]), ([1, 1], [0, 1]), ([1, -0.5], [0, 1]), ([1, 0], [1])])
def test_bad_arguments(start, goal):
    with pytest.raises(UsageError):
        HittingTime(independent(queue(2, 1, 1))[0], start, goal)
