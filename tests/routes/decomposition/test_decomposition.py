from random import Random

import pytest
from plain_pepa import PlainChain, model_text
from random_models import environment_model

import pepaqn
from pepaqn.routes.decomposition import submodel

QUEUE = """
Queue(k, j) = [j < 4] (arrive(k), infty).Queue(k, j + 1) + [j > 0] (serve(k), 2).Queue(k, j - 1);
measure jobs = sum(k in 1..n, j in 1..4: j * #Queue(k, j));
"""


def largest(result):
    return max(part.states for part in result.parts)


def agrees_with_the_whole_chain(model):
    split, whole = model.solve("decomposition", variance=True), model.solve("ctmc", variance=True)
    assert split.population == pytest.approx(whole.population, rel=1e-8, abs=1e-13)
    assert split.throughput == pytest.approx(whole.throughput, rel=1e-8)
    for name, measure in whole.measures.items():
        assert vars(split.measures[name]) == pytest.approx(vars(measure), rel=1e-8)
    return largest(model.solve())


@pytest.mark.parametrize("coupled", [False, True])
def test_random_environments_agree_with_the_plain_chain(coupled):
    random = Random(int(coupled))
    for _ in range(12):
        processes, system, jobs = environment_model(random, coupled)
        plain = PlainChain(processes, system)
        probability, values = plain.long_run(), plain.values(jobs)
        model = pepaqn.parse(model_text(processes, system, {"jobs": jobs}))
        solution = model.solve(variance=True)
        assert solution.population == pytest.approx(plain.populations(probability), rel=1e-8)
        assert solution.throughput == pytest.approx(dict(plain.throughputs(probability)), rel=1e-8)
        assert solution.measures["jobs"].variance == pytest.approx((values - values @ probability) ** 2 @ probability)
        assert coupled or largest(model.solve()) < len(plain.states)


@pytest.mark.parametrize("name", ["unreliable", "nodes"])
def test_the_environment_is_found_and_alike_submodels_are_solved_once(example, name):
    assert agrees_with_the_whole_chain(example(name, cap=3)) == 8 * 4
    assert max((part.states, part.alike) for part in example(name).solve().parts) == (88, 3)


def test_plain_pepa_with_alike_queues(example):
    model = example("unreliable_plain", mu1=10, mu3=10, q1=1, q2=1)
    assert max(part.alike for part in model.solve().parts) == 3


def test_unlike_submodels_are_told_apart(example):
    model = example("unreliable", cap=2).with_parameters({"mu(2)": 10.5})
    agrees_with_the_whole_chain(model)
    assert sorted(part.alike for part in model.solve().parts if part.states == 24) == [1, 2]


@pytest.mark.parametrize("name", ["unreliable", "nodes"])
def test_alike_parts_of_the_environment_are_counted(example, name, monkeypatch):
    monkeypatch.setattr(submodel, "_COUNT_ENVIRONMENT_FROM", 0)
    assert agrees_with_the_whole_chain(example(name, n=4, cap=2)) == 2 * 4 * 3


def test_a_huge_model_needs_only_small_chains(example):
    solution = example("unreliable", n=40, cap=20).with_parameters({"lambda": 100}).solve()
    assert largest(solution) == 2 * 40 * 21
    assert solution.throughput["arrive(17)"] == pytest.approx(solution.throughput["service(3)"], rel=1e-9)


def test_nested_environments():
    text = """n = 3;
        Day = (dusk, 0.3).Night; Night = (dawn, 0.4).Day;
        Calm(k) = (arrive(k), 1).Calm(k) + (rush(k), k + #Day).Rush(k);
        Rush(k) = (arrive(k), 3).Rush(k) + (ease(k), 2).Calm(k);
        """
    assert (
        agrees_with_the_whole_chain(pepaqn.parse(text + QUEUE + "Day || par(k in 1..n: Queue(k, 0) <arrive> Calm(k))"))
        == 20
    )


def test_active_copies_behind_a_passive_gate_do_not_compete():
    text = """Q(j) = [j < 5] (in, 1).Q(j + 1) + [j > 0] (out, 2).Q(j - 1);
        Open = (out, infty).Open + (close, 1).Shut; Shut = (open, 3).Open;
        measure jobs = sum(j in 1..5: j * #Q(j)); Q(0)[4] <out> Open"""
    assert agrees_with_the_whole_chain(pepaqn.parse(text)) == 12


def test_copies_that_see_only_a_part_of_each_other():
    text = """up = sum(j in 0..3: #Up(j));
        Up(j) = [j < 3] (in, 3 / up).Up(j + 1) + [j > 0] (out, 2).Up(j - 1) + (fail, 0.4).Down(j);
        Down(j) = (mend, 1).Up(j);
        measure jobs = sum(j in 1..3: j * (#Up(j) + #Down(j))); Up(0)[4]"""
    assert agrees_with_the_whole_chain(pepaqn.parse(text)) == 8 * 4


def test_what_only_looks_separable_is_not_split_and_the_reason_names_the_states(example):
    model = example("round_robin")
    assert [part.states for part in model.solve().parts] == [50]
    with pytest.raises(
        pepaqn.NotApplicableError, match=r"influences Turn\(1\) through arrive\(1\).*not in Queue\(1,4\)"
    ):
        model.solve("decomposition")
    assert "not in Queue(2,4)" in str(model.explain())


def test_explain_builds_nothing_and_its_submodels_solve(example, monkeypatch):
    model = example("nodes")
    with monkeypatch.context() as patch:
        patch.setattr("pepaqn.statespace.Exploration.__init__", None)
        plan = model.explain()
        assert (plan.states, largest(plan)) == (22**3, 88)
    (text,) = plan.submodels
    assert pepaqn.parse(text).solve("ctmc").population["Up(1,10)"] == pytest.approx(
        model.solve().population["Up(1,10)"]
    )


def test_each_submodel_has_its_distribution_in_its_own_names(example):
    solution = example("unreliable").solve()
    (third,) = (part for part in solution.submodels if part.components == ("Queue(3,0)",))
    full = sum(chance for state, chance in third.distribution.items() if "Queue(3,10)" in state and "Down(3)" in state)
    whole = pepaqn.parse("measure both = #Queue(3, 10) * #Down(3);" + example("unreliable").text).solve()
    assert full == pytest.approx(whole.measures["both"].mean, rel=1e-10)
