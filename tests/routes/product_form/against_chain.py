"""Compare a solution of the product-form route with the full chain."""

from collections import Counter

import numpy as np
import pytest

import pepaqn
from pepaqn.limits import Limits
from pepaqn.markov import steady_state
from pepaqn.statespace import build_chain


def system_of(text):
    return pepaqn.parse(text).system


def random_form(rng, names):
    chosen = rng.choice(names, min(len(names), rng.integers(1, 4)), replace=False)
    return tuple(sorted((str(name), float(rng.choice([1, 1, 2, -1, 0.5]))) for name in chosen))


def by_value(values, probability):
    total = Counter()
    for row, chance in zip(values.round(9).tolist(), probability, strict=True):
        total[tuple(row)] += chance
    return total


def assert_close(found, expected):
    keys = found.keys() | expected.keys()
    filled = [{key: table.get(key, 0.0) for key in keys} for table in (found, expected)]
    assert filled[0] == pytest.approx(filled[1], rel=1e-7, abs=1e-9)


def assert_agrees(system, solution, seed=0, trials=3):
    """Means, and the variances and joint distributions of random weighted counts."""
    chain = build_chain(system, Limits())
    probability = steady_state(chain.generator).probability
    assert solution.exact
    assert solution.population.keys() == system.holders.keys()
    assert_close(solution.population, chain.populations(probability))
    assert_close(solution.throughput, chain.throughputs(probability))
    rng = np.random.default_rng(seed)
    for _ in range(trials):
        forms = [random_form(rng, [*system.holders, "Foreign"]) for _ in range(rng.integers(1, 4))]
        values = np.array([chain.form_values(form) for form in forms]).T
        variance = probability @ (values[:, 0] - probability @ values[:, 0]) ** 2
        assert solution.variance(forms[0]) == pytest.approx(variance, rel=1e-7, abs=1e-9)
        assert_close(by_value(*solution.distribution(forms)), by_value(values, probability))
