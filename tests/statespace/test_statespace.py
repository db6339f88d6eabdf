import math
from random import Random

import numpy as np
import pytest
from plain_pepa import model_text
from random_models import tangled_model

import pepaqn
from pepaqn.analysis.long_run import solve
from pepaqn.routes.ctmc.solvers import Reuse
from pepaqn.routes.options import Options
from pepaqn.statespace import Exploration, build_chain, explore
from pepaqn.statespace.lower_bound import states_at_least

CYCLE = "P = (a, 1).Q; Q = (b, 2).R; R = (c, 3).P; S = (a, 5).S1; S1 = (d, 1).S;"


def size(text):
    model = pepaqn.parse(text)
    return build_chain(model.system, model.limits).size


@pytest.mark.parametrize(
    "system",
    [
        "P[4]",
        "P || P || P || P",
        "(P || P) || P[2]",
        "P[2][] <> (P <> P)",
        "P[2] || Q || R",
        "(P || P)[2]",
        "(P/{b})[4]",
    ],
)
def test_alike_components_are_counted_however_written(system):
    assert size(CYCLE + system) == math.comb(4 + 2, 2)


def test_cooperating_copies_are_counted():
    assert size(CYCLE + "P <a> P <a> P <a> P") == size(CYCLE + "P[4][a]") == math.comb(4 + 2, 2)


def test_copies_of_a_composite_are_counted():
    assert size(CYCLE + "(P <a> S) || (S <a> P) || (P <a> S)") == size(CYCLE + "(P <a> S)[3]") == math.comb(3 + 5, 3)


def test_few_copies_of_a_large_automaton_are_counted():
    queue = "Q(j) = [j < 39] (up, 1).Q(j + 1) + [j > 0] (down, 2).Q(j - 1); measure jobs = sum(j in 1..39: j * #Q(j));"
    solution = pepaqn.parse(queue + "Q(0)[2] || Q(7)").solve("ctmc")
    assert solution.parts[0].states == math.comb(40 + 2, 3)
    assert solution.measures["jobs"].mean == pytest.approx(3, rel=1e-9)


def test_copies_that_branch_together_spread_binomially():
    text = "P = (toss, 1).Heads + (toss, 3).Tails; Heads = (back, 1).P; Tails = (back, 1).P; P[30][toss, back]"
    heads = pepaqn.parse(text).solve("ctmc").distribution("Heads")
    assert heads[7] == pytest.approx(0.8 * math.comb(30, 7) * 0.25**7 * 0.75**23, rel=1e-11)


def test_states_of_several_words():
    text = "n = 80; On(k) = (pass(k), k).Off(k); Off(k) = (pass(mod(k - 2, n) + 1), infty).On(k);"
    solution = pepaqn.parse(text + "On(1) <*> (" + " <*> ".join(f"Off({k})" for k in range(2, 81)) + ")").solve("ctmc")
    assert solution.parts[0].states == 80
    assert solution.throughput["pass(3)"] == pytest.approx(1 / sum(1 / k for k in range(1, 81)), rel=1e-12)


def test_a_growing_chain_changes_to_a_direct_index_and_small_labels(monkeypatch):
    queue = "Q(k, j) = [j < 17] (in, k).Q(k, j + 1) + [j > 0] (out, 2.5).Q(k, j - 1);"
    model = pepaqn.parse(queue + "Q(1, 0) || Q(2, 0) || Q(3, 0)")
    usual = build_chain(model.system, model.limits)
    monkeypatch.setattr(explore, "_MOST_DIRECT_BITS", 0)
    monkeypatch.setattr(explore, "_LEAST_COMPACTED", 0)
    exploration = Exploration(model.system, model.limits)
    assert not exploration.store.direct
    chain = exploration.finish()
    assert exploration.store.direct and chain.generator.rate_index.itemsize == 1
    assert np.array_equal(chain.states, usual.states)
    np.testing.assert_allclose(chain.steady_state().probability, usual.steady_state().probability, rtol=1e-12)


def test_compiled_and_interpreted_kernels_agree(example, monkeypatch):
    model = example("nodes", cap=2)
    chains = []
    for mode in ("never", "always"):
        monkeypatch.setenv("PEPAQN_JIT", mode)
        chains.append(build_chain(model.system, model.limits).generator.to_scipy().toarray())
    assert np.array_equal(*chains)


def test_the_limit_on_states_is_exact():
    model = pepaqn.parse(CYCLE + "P[50]")
    assert model.solve("ctmc", max_states=1326).parts[0].states == 1326
    with pytest.raises(pepaqn.LimitError, match=r"(?s)1,325 states.*max.states.*approximate=True"):
        model.solve("ctmc", max_states=1325)


def test_a_chain_that_would_exhaust_memory_is_refused(monkeypatch):
    monkeypatch.setattr("pepaqn.runtime.machine.memory_bytes", lambda: 1 << 27)
    with pytest.raises(pepaqn.LimitError, match="memory"):
        pepaqn.parse(CYCLE + "P[5000]", limits=pepaqn.Limits(states=10**9)).solve("ctmc")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "P = (a, 1).Q; Q = (b, 1).R; R = (c, infty).P; P",
            r"(?s)<model>:1:.*`c` can fire while.*passive.*trace: a, b",
        ),
        ("P = (a, 1).P + (a, infty).P; Q = (a, 1).Q; P <a> Q", "both actively and passively"),
        ("P = (a, 1).Q; Q = (b, 1.5 - #Q).P; P[2]", r"(?s)rate of `b` is -0.5.*a \(2 times\)"),
        ("P = (a, 1 / #Q).Q; Q = (b, 1).P; P[2]", "rate of `a` is inf"),
    ],
)
def test_faults_come_with_a_trace(text, message):
    with pytest.raises(pepaqn.ModelError, match=message):
        pepaqn.parse(text).solve()


def test_a_scaled_difference_of_counts_reaches_exactly_zero():
    text = "P = (go, 0.1 * (7 - #A - #B)).A; A = (on, 1).B; B = (back, 1).P; measure busy = #A + #B; P[9]"
    assert max(pepaqn.parse(text).solve().distribution("busy")) == 7


def test_the_state_space_is_reused_only_while_no_path_opens_or_closes():
    model = pepaqn.parse("k = 5; r = 1; P = (go, r * max(0, k - #Q)).Q; Q = (back, 1).P; P[6]")
    reuse = Reuse()
    for values, hits in (({}, 0), ({"r": 2}, 1), ({"r": 2, "k": 3}, 1), ({"r": 2, "k": 4}, 1), ({"r": 3, "k": 4}, 2)):
        changed = model.with_parameters(values)
        solution = solve(changed, Options("ctmc"), reuse=reuse)
        assert solution.population == pytest.approx(changed.solve("ctmc").population, rel=1e-12)
        assert reuse.hits == hits


def test_a_hopeless_chain_is_refused_before_it_is_explored(example):
    with pytest.raises(pepaqn.LimitError, match="at least"):
        example("crowd", scale=10_000).solve()


def test_the_lower_bound_on_states_is_one():
    random, close = Random(5), 0
    for _ in range(150):
        instance = pepaqn.parse(model_text(*tangled_model(random))).with_limits(states=1_000)
        try:
            chain = build_chain(instance.system, instance.limits)
        except pepaqn.PepaqnError:
            continue
        least = states_at_least(chain.layout.system, chain.layout.initial, lambda _, whole=chain: whole, 10**9, 2)
        assert least <= chain.size
        close += 2 * least > chain.size > 4
    assert close >= 10


def test_jobs_at_stations_and_behind_pools_prove_a_chain_too_large(example):
    with pytest.raises(pepaqn.LimitError, match=r"(?s)at least .* states.*flow-equivalent"):
        example("thread_pool", users=20_000, threads=100).solve()
    for name, values in [("web_shop", {"shoppers": 8}), ("clients_servers", {})]:
        chain = build_chain(example(name, **values).system, pepaqn.Limits())
        least = states_at_least(chain.layout.system, chain.layout.initial, lambda _, whole=chain: whole, 10**9, 2)
        assert least == chain.size  # in a closed network, every spread of the jobs is reachable


def test_explain_counts_a_small_chain_and_brackets_a_large_one(example):
    (small,) = example("thread_pool").explain().to_dict()["parts"]
    assert small["states"] == small["states_at_least"] == example("thread_pool").solve().parts[0].states
    plan = example("thread_pool", users=3000, threads=9).explain()
    (large,) = plan.to_dict()["parts"]
    assert 50_000 < large["states_at_least"] < large["states"] and "at least" in str(plan)
