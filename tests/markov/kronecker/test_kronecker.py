import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pepaqn.markov import Generator
from pepaqn.markov.kronecker.galerkin import projection
from pepaqn.markov.kronecker.modulated import modulated
from pepaqn.markov.kronecker.pairs import conditional_covariance


def joint_rates(environment, *locals_):
    """The off-diagonal rates on (s, x, y...), where each of `locals_` has a matrix for each s."""
    blocks = [each[0] if len(each) == 1 else sparse.kronsum(each[1], each[0]) for each in zip(*locals_, strict=True)]
    same = sparse.eye_array(int(np.prod([len(each[0]) for each in locals_])))
    return sparse.csr_array(sparse.kron(environment, same) + sparse.block_diag(blocks))


def long_run(rates):
    balance = (rates - sparse.diags_array(rates.sum(axis=1))).T.tocsc()
    weights = np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray().ravel()))
    return weights / weights.sum()


def as_modulated(rates, values):
    rates.eliminate_zeros()
    generator = Generator(rates.indptr, rates.indices, np.arange(rates.nnz), rates.data)
    s, x = np.divmod(np.arange(rates.shape[0]), len(values))
    return modulated(generator, long_run(rates), s, x, values[x])


def by_brute_force(environment, first, second, f, g):
    joint = long_run(joint_rates(environment, first, second)).reshape(len(environment), len(f), len(g))
    chance = joint.sum(axis=(1, 2))
    return (joint @ g @ f - (joint.sum(axis=2) @ f) * (joint.sum(axis=1) @ g) / chance).sum()


def random_rates(random, size, decades=1):
    rates = 10 ** random.uniform(-decades, decades, (size, size)) * (random.random((size, size)) < 0.5)
    return (rates + np.roll(np.eye(size), 1, axis=1) * 10 ** random.uniform(-decades, 0)) * (1 - np.eye(size))


@pytest.mark.parametrize("seed", range(12))
def test_random_pairs_agree_with_their_product(seed):
    random, decades = np.random.default_rng(seed), 1 + seed % 3
    environment = random_rates(random, 4, decades)
    first, second = ([random_rates(random, size, decades) for _ in range(4)] for size in (3, 5))
    first[0] *= 0  # frozen in one state of the environment
    f, g = random.normal(size=3), random.normal(size=5)
    chains = as_modulated(joint_rates(environment, first), f), as_modulated(joint_rates(environment, second), g)
    expected = by_brute_force(environment, first, second, f, g)
    assert conditional_covariance(*map(projection, chains)) == pytest.approx(expected, rel=1e-7, abs=1e-10)


@pytest.mark.parametrize("arrivals", [(0.5, 1.5), (3.0, 0.5)])
def test_long_queues_on_a_small_basis(arrivals):
    places, environment = 140, np.array([[0, 0.2], [0.5, 0]])
    first, second = (
        [
            rate * np.eye(places, k=1) + speed * np.eye(places, k=-1)
            for rate, speed in zip(arrivals, speeds, strict=True)
        ]
        for speeds in ((2.0, 1.0), (2.5, 0.4))
    )
    levels = np.arange(places, dtype=float)
    projected = [projection(as_modulated(joint_rates(environment, each), levels)) for each in (first, second)]
    assert any(each.basis.shape[1] < 0.7 * places for each in projected)
    expected = by_brute_force(environment, first, second, levels, levels)
    assert conditional_covariance(*projected) == pytest.approx(expected, rel=1e-6)


def test_a_chain_that_moves_with_its_environment_is_not_modulated():
    rates = joint_rates(np.array([[0, 1.0], [2, 0]]), [np.array([[0, 1.0], [1, 0]])] * 2).tolil()
    rates[1, 2] = 0.5
    assert as_modulated(sparse.csr_array(rates), np.arange(2.0)) is None
