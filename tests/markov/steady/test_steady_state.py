import contextlib
import subprocess
import sys

import numpy as np
import pytest
from markov.chains import (
    assert_close,
    exact_long_run,
    from_matrix,
    from_transitions,
    population,
    product_form,
    queue,
    random_chain,
    rates_of,
    two_wells,
    weakly_linked,
)
from scipy import sparse
from threadpoolctl import threadpool_limits

from pepaqn.errors import ConvergenceError, UsageError
from pepaqn.markov import steady_state
from pepaqn.markov.steady import gauss_seidel, inflows, irreducible, iterative, multilevel, truncation
from pepaqn.markov.steady.assembly_tree import assembly_tree
from pepaqn.markov.steady.fill_ordering import dissected
from pepaqn.markov.steady.gth_extended_range import extended_stationary
from pepaqn.markov.steady.multifrontal import Factors, plan_elimination, sojourns
from pepaqn.markov.steady.regeneration import frontal_stationary
from pepaqn.runtime import threads

SHAPES = {
    "grid": [queue(40, 1, 1.02), queue(40, 1, 1)],
    "overflow": [queue(400, 30, 1), queue(4, 1, 2)],
    "binomial tails": [population(200, 1, 100), population(9, 1, 2)],
    "nearly decomposable": [queue(12, 1e5, 2e5), queue(12, 1, 1.5), queue(12, 1e-7, 3e-7)],
    "metastable": [two_wells(80, 6), queue(20, 1, 1.2)],
    "hypercube": [queue(2, 1.7**-k, 3 * 2.1**-k) for k in range(10)],
}


def by_band(generator):
    return frontal_stationary(generator, plan_elimination(generator, 100, dissect=False), 0)


def in_extended_range(generator):
    return extended_stationary(generator, 100).shares()


def iterated(generator, guess=None, *, truncate=False):
    with pytest.MonkeyPatch.context() as patch:
        if not truncate:
            patch.setattr(irreducible, "plan_elimination", lambda *arguments, **options: None)
        return irreducible._large_stationary(generator, guess, truncate)


def by_iteration(generator):
    return iterated(generator).probability


def by_dissection(generator):
    source, target, _ = generator.moves()
    tree = assembly_tree(dissected(generator.size, source, target), source, target, 100)
    return frontal_stationary(generator, tree, 0)


@pytest.mark.parametrize("shape", SHAPES)
def test_every_method_gives_the_product_form(shape):
    generator, expected = product_form(*SHAPES[shape])
    for solve in (by_band, by_dissection, in_extended_range):
        assert_close(solve(generator), expected, 1e-11)
    found = iterated(generator)
    assert found.error_estimate < 1e-8
    assert_close(found.probability, expected, found.error_estimate)


@pytest.mark.parametrize("seed", range(60))
def test_random_chains_against_exact_arithmetic(seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(1, 20))
    generator = random_chain(random, size, int(size * random.uniform(0.5, 3)), 12)
    initial = int(random.integers(size))
    found = steady_state(generator, initial=initial)
    assert_close(found.probability, exact_long_run(generator, initial), 1e-12)
    assert found.absorbing.tolist() == sorted(set(range(size)) - set(generator.moves()[0]))


@pytest.mark.parametrize("seed", range(12))
def test_iteration_on_irregular_stiff_chains(seed):
    random = np.random.default_rng(seed)
    generator = weakly_linked(random, 90, 10) if seed % 2 else random_chain(random, 800, 300, 12, irreducible=True)
    assert_close(by_iteration(generator), by_dissection(generator), 5e-9)


def test_iteration_in_slices_on_one_core_gives_the_same_numbers(monkeypatch):
    generator, _ = product_form(*SHAPES["grid"])
    expected = by_iteration(generator)
    whole = gauss_seidel.row_slices
    for module in (gauss_seidel, inflows):
        monkeypatch.setattr(module, "row_slices", lambda start: whole(start, 1000))
    monkeypatch.setattr(iterative, "cores", lambda: 1)
    assert (by_iteration(generator) == expected).all()


def test_a_guess_saves_steps_and_a_wrong_one_does_no_harm():
    for shape in ("grid", "binomial tails", "metastable"):
        generator, expected = product_form(*SHAPES[shape])
        assert iterated(generator, expected).iterations < iterated(generator).iterations
    one_well = np.where(np.arange(generator.size) < generator.size // 2, expected, 0)
    assert_close(iterated(generator, one_well).probability, expected, 1e-8)


def test_an_iteration_that_cannot_see_a_weak_link_is_refused(monkeypatch):
    monkeypatch.setattr(multilevel.Hierarchy, "cycle", lambda self, chain, weight, _sweeps: chain.sweep(weight, 3))
    monkeypatch.setattr(multilevel.Hierarchy, "imbalance", lambda self, chain, weight: 0.0)
    generator, _ = product_form(queue(10, 1, 2), queue(10, 1, 2), queue(2, 1e-15, 3e-15))
    with pytest.raises(ConvergenceError, match="two runs"):
        iterated(generator, np.ones(generator.size))


@pytest.mark.parametrize("seed", range(16))
def test_weak_links_of_any_strength_do_not_fool_the_sweeps(seed):
    """Sweeps soon balance each half, and then change almost nothing, however wrong the halves' weights are."""
    random = np.random.default_rng(seed)
    link = 10.0 ** -[2, 4, 6, 8, 9, 10, 11, 12, 14, 20, 60, 105, 130, 160, 175, 190][seed]
    factors = [queue(2, 1, 1 + k / 9) for k in range(7)]
    factors.insert(int(random.integers(8)), queue(2, link, link * random.choice([1.001, 3])))
    generator, expected = product_form(*factors)
    for guess in (None, np.ones(generator.size)):
        with contextlib.suppress(ConvergenceError) if link < 1e-150 else contextlib.nullcontext():
            found = iterated(generator, guess)
            assert_close(found.probability, expected, found.error_estimate)


@pytest.mark.parametrize("seed", range(6))
def test_a_slow_drain_into_two_wells_does_not_fool_the_sweeps(seed):
    """The wells fill in the proportion in which the start drains into them, which is not their long-run one."""
    random = np.random.default_rng(seed)
    blocks = [random_chain(random, 100, 500, 1, irreducible=True).to_scipy() for _ in range(3)]
    matrix = sparse.block_diag(blocks, format="lil")
    matrix[99, 100] = matrix[98, 200] = 10.0 ** (1 - seed)
    matrix[150, 0], matrix[250, 0] = 1e-14, 3e-14
    generator = from_matrix(matrix)
    assert_close(by_iteration(generator), by_band(generator), 5e-9)


def test_negligible_states_are_left_out(monkeypatch):
    generator, expected = product_form(queue(200, 1e4, 1), queue(30, 1, 2))
    monkeypatch.setattr(irreducible, "TwoRuns", None)
    found = iterated(generator, truncate=True)
    assert np.count_nonzero(found.probability) < generator.size / 2
    assert_close(found.probability, expected, found.error_estimate)


def test_states_that_were_left_out_too_soon_are_taken_in():
    generator, expected = product_form(queue(700, 1, 10), queue(6, 1, 2))
    found = irreducible._truncated(gauss_seidel.GaussSeidel(generator), np.where(expected > 1e-120, expected, 1e-200))
    assert np.count_nonzero(found.probability) < generator.size / 2
    assert_close(found.probability, expected, found.error_estimate)


def test_a_long_way_back_takes_many_passes_and_a_well_few(monkeypatch):
    """The way back needs steps in both directions of a sweep, so each pass follows it only a little further."""
    passes = []
    monkeypatch.setattr(truncation, "report", lambda _, done: passes.append(done))
    for factor, returns in ((queue(400, 1, 2), True), (two_wells(400, 3), False)):
        generator, _ = product_form(factor, queue(4, 3, 3))
        goal = np.arange(generator.size) == 0
        assert truncation.returns_within(gauss_seidel.GaussSeidel(generator), goal, 1e30) == returns
        assert passes[-1] > 90 if returns else passes[-1] < 500


def test_slow_sweeps_keep_to_their_estimate():
    generator, expected = product_form(queue(34, 0.9, 1), queue(32, 1, 1.2), queue(18, 0.6, 0.5))
    found = iterated(generator)
    assert found.solver == "gauss-seidel" and found.iterations > 25
    assert_close(found.probability, expected, found.error_estimate)


@pytest.mark.parametrize("barrier", [30, 45, 49, 52, 70])
def test_a_well_behind_negligible_states_is_not_left_out(barrier):
    """Probability falls by 1e-4 a step, rises again to a second well, and then falls for good."""
    up = np.repeat([1, 1e4, 1], [barrier, barrier, 300])
    generator, expected = product_form((up, 1e4 / up), queue(3, 1, 2))
    sweeps = gauss_seidel.GaussSeidel(generator)
    found = irreducible._truncated(sweeps, truncation.spread(sweeps, None))
    assert found is None or np.allclose(found.probability, expected, 1e-9, 1e-100)
    assert_close(steady_state(generator).probability, expected, 1e-9)


def test_large_and_small_fronts_in_threads(monkeypatch):
    generator, expected = product_form(queue(14, 1, 1.1), queue(14, 1, 2), queue(14, 3, 1))
    found = by_dissection(generator)
    assert_close(found, expected, 1e-11)
    monkeypatch.setattr(threads, "cores", lambda: 1)
    with threadpool_limits(1, "blas"):  # as in the threads
        assert (by_dissection(generator) == found).all()


def test_dissected_factors_solve_from_both_sides():
    random = np.random.default_rng(0)
    generator = random_chain(random, 600, 900, 2)
    source, target, rate = generator.moves()
    exits, given = random.random((2, 600))
    plan = assembly_tree(dissected(600, source, target), source, target, 100)
    factors = Factors(plan, rate, exits)
    matrix = np.diag(exits) - generator.to_scipy().toarray()
    assert_close(factors.sojourn(given), np.linalg.solve(matrix.T, given), 1e-11)
    assert_close(factors.accumulated(given), np.linalg.solve(matrix, given), 1e-11)
    starts = random.random((3, 600))
    assert_close(sojourns(plan, rate, exits, starts), np.linalg.solve(matrix.T, starts.T).T, 1e-11)


def test_sojourns_from_several_starts_in_threads():
    generator, _ = product_form(queue(14, 1, 1.1), queue(14, 1, 2), queue(14, 3, 1))
    source, target, rate = generator.moves()
    exits, *starts = np.random.default_rng(1).random((3, generator.size))
    plan = assembly_tree(dissected(generator.size, source, target), source, target, 100)
    assert len(plan.branches) > 1 and plan.trunk
    found = np.array(sojourns(plan, rate, exits, np.array(starts)))
    assert_close(found * exits - found @ generator.to_scipy(), starts, 1e-9)


def test_wells_beyond_the_range_of_doubles(monkeypatch):
    generator, expected = product_form(two_wells(401, 100), queue(3, 1, 2))
    assert by_band(generator) is None
    with pytest.raises(ConvergenceError):
        by_iteration(generator)
    assert_close(steady_state(generator).probability, expected, 1e-11)
    monkeypatch.setattr(irreducible, "extended_stationary", lambda *arguments: None)
    with pytest.raises(ConvergenceError, match="1,203 states"):
        steady_state(generator)


@pytest.mark.parametrize(
    ("factors", "solver"),
    [
        ([population(40_000, 1, 2)], "gth"),
        ([queue(50, 1, 2), queue(50, 3, 2)], "gth"),
        ([queue(12, 1, 1.1 + k) for k in range(4)], "multilevel"),
        ([queue(2, 1, 1 + k / 9) for k in range(14)], "gauss-seidel"),
    ],
)
def test_choice_of_method(factors, solver):
    generator, expected = product_form(*factors)
    found = steady_state(generator)
    assert found.solver == solver
    assert_close(found.probability, expected, found.error_estimate)


def test_a_long_cycle_is_periodic():
    rate = np.random.default_rng(0).uniform(1, 9, 500)
    generator = from_transitions(500, np.arange(500), np.roll(np.arange(500), 7), rate)
    for solve in (by_band, in_extended_range, by_iteration):
        assert_close(solve(generator), 1 / rate / (1 / rate).sum(), 1e-9)


@pytest.mark.parametrize("size", [41, 1201])
def test_two_exits_from_a_well_that_is_almost_never_left(size):
    """Gambler's ruin towards the middle. The longer walk ends after some 1e600 steps."""
    middle = size // 2
    up, down = np.where(np.arange(size - 1) < middle, 10.0, 1.0), np.where(np.arange(size - 1) < middle, 1.0, 10.0)
    up[0] = down[-1] = 0
    down[middle - 1] = 3
    found = steady_state(from_matrix(rates_of((up, down))), initial=middle)
    assert found.absorbing.tolist() == [0, size - 1]
    assert_close(found.probability[[0, -1]], [0.75, 0.25], 1e-12)


def test_many_closed_classes_of_all_sizes():
    sizes = [1, 2, 3, 40] * 100
    classes = [rates_of(queue(size, 1, 2)) if size > 1 else sparse.csr_array((1, 1)) for size in sizes]
    matrix = sparse.block_diag([sparse.csr_array((1, 1)), *classes], format="lil")
    entry = 10 ** np.random.default_rng(0).uniform(-6, 6, len(sizes))
    matrix[0, np.cumsum(sizes)] = entry
    within = [0.5 ** np.arange(size) / (2 - 0.5 ** (size - 1)) for size in sizes]
    found = steady_state(from_matrix(matrix))
    assert (found.closed_classes, len(found.absorbing)) == (400, 100)
    assert_close(found.probability[1:], np.concatenate(within) * np.repeat(entry / entry.sum(), sizes), 1e-12)


def test_a_small_chain_imports_neither_numba_nor_scipy():
    program = """if True:
        import sys, numpy as np
        from pepaqn.markov import Generator, steady_state
        state = np.arange(2000)
        source, target = np.r_[state[:-1], state[30:]], np.r_[state[1:], state[:-30]]
        order = np.argsort(source, kind="stable")
        rows = np.searchsorted(source[order], np.arange(2001))
        steady_state(Generator(rows, target[order], order, np.ones(len(order))))
        print(sorted({"numba", "scipy"} & set(sys.modules)))
    """
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


def test_bad_arguments():
    generator, _ = product_form(queue(3, 1, 1))
    with pytest.raises(UsageError, match="not 3"):
        steady_state(generator, initial=3)
    with pytest.raises(UsageError, match="3 states"):
        steady_state(generator, guess=np.ones(2))
    with pytest.raises(UsageError, match="-1"):
        steady_state(generator, guess=np.array([1, -1, 1]))
