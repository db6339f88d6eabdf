import numpy as np

import pepaqn
from pepaqn.markov import steady_state
from pepaqn.markov.steady import irreducible
from pepaqn.markov.steady.flow_order import reordered, sweep_order
from pepaqn.markov.steady.gauss_seidel import exit_rates
from pepaqn.statespace import build_chain

RING = """
    Idle(k) = (arrive, 0.05).Busy(k) + (skip(k), infty).Idle(k); Busy(k) = (serve(k), infty).Idle(k);
    Token(k) = (skip(k), 4).Token(mod(k + 1, 9)) + (serve(k), 1).Walk(k); Walk(k) = (walk, 4).Token(mod(k + 1, 9));
    par(k in 0..8: Idle(k)) <skip, serve> Token(0)"""


def test_a_ring_is_renumbered_and_keeps_its_distribution(monkeypatch):
    model = pepaqn.parse(RING)
    generator = build_chain(model.system, model.limits).generator
    order = sweep_order(generator, exit_rates(generator))
    assert order[0] == 0
    assert abs(reordered(generator, order).to_scipy() - generator.to_scipy()[order][:, order]).max() < 1e-14

    renumbered = steady_state(generator)
    monkeypatch.setattr(irreducible, "memory_bytes", lambda: 0)
    in_place = steady_state(generator)
    assert renumbered.iterations < in_place.iterations
    assert np.allclose(renumbered.probability, in_place.probability, rtol=1e-8, atol=0)
