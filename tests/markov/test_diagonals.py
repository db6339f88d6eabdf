"""The diagonal layout holds exactly the chain, and sweeps on it are those on the rows."""

import numpy as np
import pytest
from markov.chains import assert_close, from_transitions, independent, population, queue, random_chain

from pepaqn.markov import diagonals
from pepaqn.markov.diagonals import lay_out_diagonals, padded_zeros, unpadded
from pepaqn.markov.steady.gauss_seidel import FLOOR, GaussSeidel
from pepaqn.runtime.lanes import WIDTH


def star(size):
    """Every state feeds the last, which alone feeds the first."""
    source = np.arange(size)
    return from_transitions(size, source, np.append(np.full(size - 1, size - 1), 0), 1.0 + source % 3)


CHAINS = {
    "one state": lambda: from_transitions(1, [0], [0], [1.0]),
    "a line": lambda: independent(queue(50, 1, 2))[0],
    "a grid": lambda: independent(population(9, 1, 2), queue(7, 3, 1), population(5, 0.1, 4))[0],
    "a star": lambda: star(100),
    "sparse": lambda: random_chain(np.random.default_rng(1), 300, 200, 2),
    "dense": lambda: random_chain(np.random.default_rng(2), 29, 900, 2, irreducible=True),
    "irreducible": lambda: random_chain(np.random.default_rng(3), 201, 600, 4, irreducible=True),
}


@pytest.fixture(params=["always", "never"], autouse=True)
def small_slabs(request, monkeypatch):
    """Interpreted too, where an index beyond an array is an error."""
    monkeypatch.setenv("PEPAQN_JIT", request.param)
    monkeypatch.setattr(diagonals, "_SLAB", 150)
    monkeypatch.setattr(diagonals, "_SCANNED_TOGETHER", 20)
    monkeypatch.setattr(diagonals, "_PATTERNS_INDEXED", 16)


def rates_in(layout, size):
    rates = np.zeros((size + 2 * WIDTH, size + WIDTH))
    lanes = np.arange(WIDTH)
    for block, first in enumerate(layout.first_state[:-1].tolist()):
        for source, pattern in layout.entries.reshape(-1, 2)[layout.start[block] : layout.start[block + 1]].tolist():
            rates[source + lanes, first + lanes] += layout.patterns[pattern + lanes]
    assert np.count_nonzero(rates) == np.count_nonzero(rates[WIDTH : WIDTH + size, :size])
    return rates[WIDTH : WIDTH + size, :size]


@pytest.mark.parametrize("for_sweeps", [False, True])
@pytest.mark.parametrize("name", CHAINS)
def test_the_layout_holds_every_rate(name, for_sweeps):
    generator = CHAINS[name]()
    layout = lay_out_diagonals(generator, generator.rate_table, for_sweeps=for_sweeps)
    expected = generator.to_scipy().toarray()
    np.fill_diagonal(expected, 0)
    assert_close(rates_in(layout, generator.size), expected, 1e-15, 0)
    lengths = np.diff(layout.first_state)
    assert lengths.sum() == generator.size and (lengths[:-1] == WIDTH).all() | for_sweeps


@pytest.mark.parametrize("omega", [1.0, 1.6])
@pytest.mark.parametrize("name", ["a line", "a grid", "dense", "irreducible"])
def test_sweeps_on_diagonals_are_those_on_rows(name, omega):
    generator, random = CHAINS[name](), np.random.default_rng(4)
    sweeps, vectors = GaussSeidel(generator), padded_zeros(2, generator.size)
    weights = unpadded(vectors, generator.size)
    weights[:] = np.where(random.random(generator.size) < 0.5, 10 ** random.uniform(-9, 0, generator.size), FLOOR)
    sweeps.relax(vectors[0], 3, omega, None)
    sweeps.relax(vectors[1], 3, omega, lay_out_diagonals(generator, generator.rate_table, for_sweeps=True))
    assert_close(weights[1], weights[0], 1e-11, 0)
    assert np.count_nonzero(vectors) == weights.size, "the margins stay empty"


def test_like_states_share_diagonals_and_patterns(monkeypatch):
    monkeypatch.setattr(diagonals, "_SLAB", 10**6)
    monkeypatch.setattr(diagonals, "_PATTERNS_INDEXED", 1024)
    generator, _ = independent(queue(40, 1, 2), queue(40, 3, 4))
    layout = GaussSeidel(generator).diagonals()
    assert layout.start[-1] < len(generator.target) / 4
    assert len(layout.patterns) / WIDTH < layout.start[-1] / 4


def test_no_layout_where_it_gains_nothing_or_does_not_fit(monkeypatch):
    assert GaussSeidel(CHAINS["irreducible"]()).diagonals() is None
    grid = CHAINS["a grid"]()
    assert GaussSeidel(grid).diagonals(most_bytes=1000) is None
    monkeypatch.setattr(diagonals, "_SPARE_PATTERNS", 0)
    generator = CHAINS["irreducible"]()
    assert lay_out_diagonals(generator, generator.rate_table, for_sweeps=False) is None
