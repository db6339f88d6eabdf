import numpy as np

import pepaqn
from pepaqn.markov.steady.flow_order import sweep_order
from pepaqn.markov.steady.gauss_seidel import exit_rates
from pepaqn.statespace import build_chain

RING = """
    Idle(k) = (arrive, 0.05).Busy(k) + (skip(k), infty).Idle(k); Busy(k) = (serve(k), infty).Idle(k);
    Token(k) = (skip(k), 4).Token(mod(k + 1, 9)) + (serve(k), 1).Walk(k); Walk(k) = (walk, 4).Token(mod(k + 1, 9));
    par(k in 0..8: Idle(k)) <skip, serve> Token(0)"""


def test_fewer_jumps_of_a_ring_lead_back_once_it_is_renumbered():
    model = pepaqn.parse(RING)
    generator = build_chain(model.system, model.limits).generator
    exit_rate = exit_rates(generator)
    order = sweep_order(generator, exit_rate)
    assert order[0] == 0 and np.array_equal(np.sort(order), np.arange(generator.size))
    (source, target, rate), position = generator.moves(), np.argsort(order)
    chance = rate / exit_rate[source]
    assert chance[position[target] < position[source]].sum() < 0.7 * chance[target < source].sum()
