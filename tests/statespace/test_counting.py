"""Sums over many packed states, against unpacking them one at a time."""

from random import Random

import numpy as np
import pytest
from plain_pepa import model_text
from random_models import tangled_model

import pepaqn
from pepaqn.statespace import Exploration, chain, counting
from pepaqn.system.rates.formula import apply, count

WIDE = """S(k) = (go, k).S(mod(k, 30) + 1); On(k) = (off, k).Off(k); Off(k) = (on, 1).On(k); Alone = (tick, 1).Alone;
    On(1) || Alone[3] || On(2)[2] || S(1)[9] || par(k in 3..70: On(k))"""


def assert_counts_agree(model, random):
    exploration = Exploration(model.system, model.limits)
    exploration.expand_from(exploration.layout.initial, 0, 20)
    found = exploration.unreduced()
    packing = found.layout.packing
    copies = np.zeros((found.size, len(packing.slot_word)))
    for state in range(found.size):
        for component, local, number in found.occupied(state):
            copies[state, packing.first_slot[component] + local] = number
    chance = 10 ** -random.uniform(0, 40, found.size) * (random.random(found.size) < random.random())
    np.testing.assert_allclose(found.slot_means(chance), chance @ copies, rtol=1e-13)
    weights = random.integers(-3, 4, copies.shape[1]) * (random.random(copies.shape[1]) < 0.5) * 1.0
    rows = found.states.reshape(found.size, -1)
    assert (counting.weighted_counts(packing, rows, weights) == copies @ weights).all()


@pytest.mark.parametrize("bits", [3, 12])
def test_means_and_values(bits, monkeypatch):
    monkeypatch.setattr(counting, "_STATES_PER_BIN", 0)
    monkeypatch.setattr(counting, "_HISTOGRAM_BITS", bits)
    monkeypatch.setattr(counting, "_CACHED_NUMBERS", 0)
    random, tried = np.random.default_rng(bits), 0
    assert_counts_agree(pepaqn.parse(WIDE), random)
    for seed in range(40):
        try:
            assert_counts_agree(pepaqn.parse(model_text(*tangled_model(Random(seed)))), random)
        except pepaqn.ModelError:
            continue
        tried += 1
    assert tried > 15


def test_a_formula_is_evaluated_across_slices(monkeypatch):
    model = pepaqn.parse("P = (a, 1).Q; Q = (b, 2).P; P[20]")
    found = Exploration(model.system, model.limits).finish()
    monkeypatch.setattr(chain, "_STATES_EVALUATED_TOGETHER", 8)
    assert found.formula_values(apply("*", count("P"), count("Q"))).tolist() == [k * (20 - k) for k in range(21)]
    assert found.formula_values(2.5).tolist() == [2.5] * 21
