"""Remembered steps give, transition for transition, the chain that the rate rule gives."""

from random import Random

import numpy as np
import pytest
from plain_pepa import model_text
from random_models import tangled_model, with_immediates

import pepaqn
from pepaqn.statespace import Exploration, channel_groups, transition_cache

LINE = """w = 1;
    A(j) = [j < 3] (in, 1 + #C(0)).A(j + 1) + [j > 0] (ab, 2).A(j - 1);
    B(j) = [j < 3] (ab, infty).B(j + 1) + [j > 0] (bc, j ^ w).B(j - 1);
    C(j) = [j < 3] (bc, 2).C(j + 1) + [j > 0] (cd, 3 + sqrt(2) * #A(1) - #B(2) / 3).C(j - 1);
    D(j) = [j < 7] (cd, infty).D(j + 1) + [j > 0] (out, 9 - #A(0) - #B(0) - #C(0) + #D(2)).D(j - 1);"""


@pytest.fixture(autouse=True)
def on_small_chains(monkeypatch):
    monkeypatch.setenv("PEPAQN_JIT", "always")
    monkeypatch.setattr(transition_cache, "_LEAST_STATES", 0)
    monkeypatch.setattr(channel_groups, "_LEAST_STATES_PER_KEY", 1e-6)
    monkeypatch.setattr(channel_groups, "_STATES_PER_EFFORT", 1e-6)


def explored(model):
    """The number of groups, and the chain's arrays or its fault."""
    exploration = Exploration(model.system, model.limits)
    groups = (len(exploration.memo.keys.entry_start) - 1) * exploration.memo.keys.lasting
    try:
        exploration.expand_from(exploration.layout.initial, 0, 3000)
    except pepaqn.ModelError as fault:
        return groups, [str(fault)]
    chain = exploration.unreduced()
    generator, label = chain.generator, chain.generator.rate_index
    by_label = generator.rate_table, chain.rate_action, chain.rate_marked, exploration.immediate_labels
    return groups, [chain.states, generator.row_start, generator.target, *(values[label] for values in by_label)]


def groups_if_unchanged(model, monkeypatch, merged):
    monkeypatch.setattr(channel_groups, "_KEYS_TO_MERGE_UP_TO", merged)
    groups, remembered = explored(model)
    with monkeypatch.context() as patch:
        patch.setattr(channel_groups, "_MOST_KEYS", 0)
        none, plain = explored(model)
    assert none == 0
    for found, expected in zip(remembered, plain, strict=True):
        np.testing.assert_array_equal(found, expected)
    return groups


@pytest.mark.parametrize("merged", [1, 64, 10**6])
@pytest.mark.parametrize(
    "system", ["A(0) <ab> B(0) <bc> C(0) <cd> D(0)", "A(0)[3] <ab> B(0) <bc> C(0)[2] <cd> D(0)[2]"]
)
def test_a_line_with_counts_in_its_rates(system, merged, monkeypatch):
    assert groups_if_unchanged(pepaqn.parse(LINE + system), monkeypatch, merged) > (merged == 1)


@pytest.mark.parametrize("immediates", [False, True])
def test_random_models(immediates, monkeypatch):
    several = 0
    for seed in range(150):
        random = Random(seed)
        processes, system, _ = tangled_model(random)
        try:
            model = pepaqn.parse(
                model_text(with_immediates(processes, random) if immediates else processes, system, {})
            )
            assert model.system.channels is not None
        except pepaqn.ModelError:
            continue
        several += groups_if_unchanged(model, monkeypatch, random.choice([1, 16, 4096])) > 1
    assert several > 30


def test_states_of_several_words(monkeypatch):
    stages = "n = 30; S(k) = (go(k), k).S(mod(k, n) + 1); Gate = (go(1), 5).Shut; Shut = (open, 1 + #S(2)).Gate;"
    model = pepaqn.parse(stages + "S(1)[8] <go(1)> Gate")
    assert Exploration(model.system, model.limits).layout.packing.words > 1
    assert groups_if_unchanged(model, monkeypatch, 4096) > 1


def test_the_order_of_transitions_does_not_depend_on_the_groups(monkeypatch):
    """So a chain's states serve again when only its rates change."""
    monkeypatch.setattr(channel_groups, "_KEYS_TO_MERGE_UP_TO", 30)
    model = pepaqn.parse(LINE + "A(0) <ab> B(0) <bc> C(0) <cd> D(0)")
    first, second = (Exploration(model.with_parameters(w=w).system, model.limits) for w in (0, 1))
    assert not np.array_equal(first.memo.keys.entry_start, second.memo.keys.entry_start)
    assert second.rerate(first.finish()) is not None


def test_a_row_longer_than_a_batch():
    model = pepaqn.parse("Hub = sum(k in 1..700: (out, k).Spoke(k)); Spoke(k) = (back, k).Hub; Hub")
    assert model.solve("ctmc").population["Hub"] == pytest.approx(1 / 701, rel=1e-12)
