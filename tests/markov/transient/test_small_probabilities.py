"""Each method keeps small probabilities and their integrals right in relative terms, or says that it did not."""

import flint
import numpy as np
import pytest
from markov.chains import assert_close, exact_course, first_state, from_transitions, independent, queue, random_chain

from pepaqn.markov import accumulate, evolve
from pepaqn.markov.transient import implicit, stepping


def exact_integrals(generator, times):
    """From the exponential of the generator with one more row, which feeds state 0."""
    size = generator.size
    with flint.ctx.workprec(600):
        matrix = flint.arb_mat(size + 1, size + 1)
        matrix[size, 0] = 1
        for source, target, rate in zip(*(array.tolist() for array in generator.moves()), strict=True):
            matrix[source, target] += rate
            matrix[source, source] -= rate
        return np.array([[float(value) for value in (matrix * time).exp().tolist()[size][:size]] for time in times])


def check(generator, times, solver, resolved_above=1e-28):
    for function, exact in ((evolve, exact_course), (accumulate, exact_integrals)):
        found, expected = function(generator, first_state(generator), times, np.copy), exact(generator, times)
        assert solver in found.solver
        assert (np.abs(found.values - expected) <= found.uncertainty + 1e-14 * expected + 1e-110).all()
        assert found.resolved[expected > resolved_above * expected.sum(axis=1, keepdims=True)].all()


def redundant(count, failure, repair):
    """So many units must all be down at once for the loss, which is the last state."""
    states = np.arange(count)
    rates = np.append(failure * (count - states), np.full(count - 1, repair))
    return from_transitions(count + 1, np.append(states, states[1:]), np.append(states + 1, states[:-1]), rates)


@pytest.mark.parametrize("seed", range(8))
def test_stiff_random_chains(seed):
    check(random_chain(np.random.default_rng(seed), 10, 25, 12), [0, 1e-15, 1e-4, 30, 1e7, 1e13, 1e25], "squaring")


@pytest.mark.parametrize("seed", range(4))
def test_implicit_steps_on_random_chains(seed, only_implicit):
    check(random_chain(np.random.default_rng(seed), 10, 25, 10), [1e-3, 1, 50, 1e4], "implicit")


def test_implicit_steps_before_a_rare_loss(only_implicit):
    check(independent(queue(2, 1e5, 1e5), queue(7, 1e-6, 1e-3))[0], [1, 100, 1e4], "implicit")


def test_implicit_steps_admit_what_they_leave_out(only_implicit, monkeypatch):
    monkeypatch.setattr(implicit, "_FINEST_FOR_TAILS", 1)
    generator, _ = independent(queue(2, 1e7, 1e7), queue(12, 1, 0))
    assert not evolve(generator, first_state(generator), [60], np.copy).resolved.all()
    check(generator, [1e-3, 1, 60, 200], "implicit", 1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_chebyshev_steps_on_random_chains(seed, no_squaring, monkeypatch):
    monkeypatch.setattr(stepping, "_CHEAP", 0)
    monkeypatch.setattr(stepping.SteadyStateDetection, "ending", lambda self, moment: None)
    generator = random_chain(np.random.default_rng(seed), 14, 30, 8, irreducible=seed % 2 == 0)
    events = np.array([600, 3000, 3010, 2e4, 1e5])
    check(generator, events / -generator.to_scipy().diagonal().min(), "chebyshev")


def test_chebyshev_steps_before_a_rare_loss(no_squaring):
    check(independent(queue(2, 1e3, 1e3), queue(9, 1e-4, 0.1))[0], [1, 20, 100], "chebyshev")


def test_the_steady_state_of_a_rare_outage(only_uniformisation):
    check(independent(queue(6, 1e-4, 1))[0], [1e-3, 10, 1e9, 1e20], "steady state")


def test_the_exponential_tail_of_a_rare_loss(only_uniformisation):
    check(redundant(5, 1e-5, 1), [1, 8760, 1e9, 1e22, 1e23, 1e24], "exponential tail", 1e-20)


def test_a_chain_that_never_moves():
    generator = from_transitions(2, np.array([0]), np.array([0]), np.array([1.0]))
    assert_close(accumulate(generator, [0.25, 0.75], [0, 8], np.copy).values, [[0, 0], [2, 6]], 1e-15)
