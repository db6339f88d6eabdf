import importlib

import numpy as np
import pytest
from markov.chains import (
    assert_close,
    from_transitions,
    population,
    product_form,
    queue,
    random_chain,
    two_wells,
    weakly_linked,
)

from pepaqn.errors import UsageError
from pepaqn.markov import Generator, poisson, steady_state


@pytest.fixture(params=["elimination", "iteration"])
def method(request, monkeypatch):
    module = importlib.import_module("pepaqn.markov.steady.poisson")
    if request.param == "iteration":
        monkeypatch.setattr(module, "plan_elimination", lambda *arguments, **options: None)
    else:
        monkeypatch.setattr(module, "PoissonGmres", None)


def assert_elasticity(generator, reward, scaled):
    """To a factor on the rates of the transitions `scaled`, against central differences."""
    rates = generator.rate_table[generator.rate_index]

    def mean(factor):
        changed = Generator(generator.row_start, generator.target, np.arange(len(rates)), rates * factor**scaled)
        return steady_state(changed).probability @ reward

    probability = steady_state(generator).probability
    (potential,) = poisson(generator, probability, reward)
    found = (probability[generator.sources()] * potential.differences) @ (rates * scaled) / mean(1.0)
    assert_close(found, np.log(mean(np.exp(1e-5)) / mean(np.exp(-1e-5))) / 2e-5, 1e-6, 1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_potentials_against_the_fundamental_matrix(seed, method):
    random = np.random.default_rng(seed)
    generator = random_chain(random, 150, 300, 2, irreducible=True)
    probability, rewards = steady_state(generator).probability, random.normal(size=(2, 150))
    fundamental = np.linalg.inv(probability - generator.to_scipy().toarray()) - probability
    for reward, potential in zip(rewards, poisson(generator, probability, rewards), strict=True):
        expected = fundamental @ reward
        assert_close(potential.values, expected, 0, 1e-7)
        assert_close(potential.differences, expected[generator.target] - expected[generator.sources()], 0, 1e-7)


@pytest.mark.parametrize(
    "factors",
    [
        [queue(8, 1e5, 2e5), queue(8, 1, 1.5), queue(8, 1e-7, 3e-7)],
        [two_wells(30, 6), queue(10, 1, 1.2)],
        [population(40, 1, 100), population(9, 1, 2)],
    ],
    ids=["nearly decomposable", "metastable", "rare"],
)
def test_elasticities_on_stiff_chains(factors, method):
    generator, _ = product_form(*factors)
    last = np.eye(1, generator.size, generator.size - 1)[0]
    for index in (0, len(generator.rate_table) - 1):
        assert_elasticity(generator, last, generator.rate_index == index)


@pytest.mark.parametrize("seed", range(8))
def test_elasticities_across_weak_links(seed):
    """Links as weak as 1e-15 are beyond the refinement of an elimination, and GMRES then takes over."""
    random = np.random.default_rng(seed)
    generator = weakly_linked(random, 30, 10)
    assert_elasticity(generator, random.random(generator.size), random.random(len(generator.target)) < 0.5)


def test_transient_states_and_constant_rewards():
    generator = from_transitions(3, np.array([0, 1, 2]), [1, 2, 1], np.array([5.0, 1.0, 3.0]))
    varying, constant = poisson(generator, np.array([0, 0.75, 0.25]), np.array([[9.0, 0, 1], [9, 2, 2]]))
    assert_close(varying.values, [0, -1 / 16, 3 / 16], 1e-14)
    assert_close(varying.differences, [0, 0.25, -0.25], 1e-14)
    assert not constant.values.any()


def test_bad_arguments():
    fork = from_transitions(3, np.array([0, 0]), [1, 2], np.ones(2))
    with pytest.raises(UsageError, match="has 2"):
        poisson(fork, np.ones(3), np.ones(3))
    with pytest.raises(UsageError, match="3 states"):
        poisson(fork, np.ones(3), np.ones(2))
