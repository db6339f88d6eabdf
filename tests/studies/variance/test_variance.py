from collections import Counter, defaultdict
from itertools import product
from random import Random

import numpy as np
import pytest
from plain_pepa import PlainChain, Step, model_text
from random_models import environment_model

import pepaqn


def level(name):
    return int(name.rpartition("_")[2])


def by_definition(plain, terms, environment):
    """The distribution of the total under each approximation, from the joint distribution of the whole chain."""
    probability = plain.long_run()
    found = {"exact": Counter()}
    for state, chance in zip(plain.states, probability, strict=True):
        found["exact"][sum(level(state[term]) for term in terms)] += chance
    for method, seen in (("component_state", lambda state: None), ("system_state", environment)):
        joint = defaultdict(lambda: [Counter() for _ in terms])
        for state, chance in zip(plain.states, probability, strict=True):
            for marginal, term in zip(joint[seen(state)], terms, strict=True):
                marginal[level(state[term])] += chance
        found[method] = Counter()
        for marginals in joint.values():
            for choice in product(*(marginal.items() for marginal in marginals)):
                weight = np.prod([chance for _, chance in choice]) / marginals[0].total() ** (len(terms) - 1)
                found[method][sum(value for value, _ in choice)] += weight
    return found


def check(study, expected):
    for method, distribution in expected.items():
        mean = sum(value * chance for value, chance in distribution.items())
        assert study.mean == pytest.approx(mean, rel=1e-9)
        assert study.variance[method] == pytest.approx(
            sum((v - mean) ** 2 * p for v, p in distribution.items()), rel=1e-8
        )
        assert study.distribution[method] == pytest.approx(dict(distribution), rel=1e-7)
    assert study.covariance.sum() == pytest.approx(study.variance["exact"])


def test_random_environments():
    random = Random(3)
    for _ in range(10):
        processes, system, jobs = environment_model(random, coupled=False)
        plain = PlainChain(processes, system)
        expected = by_definition(plain, range(len(plain.states[0]) - 1), lambda state: state[-1])
        check(pepaqn.variance(pepaqn.parse(model_text(processes, system, {"jobs": jobs}))), expected)


def test_counted_copies_that_are_partly_environment():
    working = " + ".join(f"#Up_{j}" for j in range(3))
    processes = {f"Down_{j}": [Step("mend", 1, f"Up_{j}")] for j in range(3)}
    for j in range(3):
        steps = [Step("in", f"3 / ({working})", f"Up_{j + 1}")] * (j < 2) + [Step("out", 2, f"Up_{j - 1}")] * (j > 0)
        processes[f"Up_{j}"] = [*steps, Step("fail", 0.4, f"Down_{j}")]
    system = ("array", "Up_0", 3, set())
    expected = by_definition(PlainChain(processes, system), range(3), lambda state: tuple(name[0] for name in state))
    study = pepaqn.variance(pepaqn.parse(model_text(processes, system)))
    check(study, expected)
    assert "declares no measure" in study.notes[0]


@pytest.mark.parametrize("flush", ["", "+ (flush, 0.3).Queue(k, 0)"])
def test_many_queues_need_only_a_few_pairs(flush):
    """With `flush`, queues that empty together are more alike than those of different groups."""
    text = f"""
        Queue(k, j) = [j < 1] (arrive(k), infty).Queue(k, j + 1) + [j > 0] (serve(k), mu(k)).Queue(k, j - 1) {flush};
        mu = [2, 2, 2, 2, 2, 3];
        Env(e) = sum(k in 1..6: (arrive(k), e).Env(e)) + (shift, 0.5).Env(4 - e);
        measure jobs = sum(k in 1..6: #Queue(k, 1));
        (par<flush>(k in 1..3: Queue(k, 0)) || par<flush>(k in 4..6: Queue(k, 0))) <arrive> Env(1)"""
    model = pepaqn.parse(text)
    study = pepaqn.variance(model)
    assert study.variance["exact"] == pytest.approx(
        model.solve("ctmc", variance=True).measures["jobs"].variance, rel=1e-9
    )
    assert study.states == {"component_state": 4, "system_state": 4, "exact": 8}


def test_the_papers_finding_that_the_approximations_can_agree_and_both_be_wrong(example):
    study = pepaqn.variance(example("unreliable", xi=0.1), distributions=False)
    assert all(error < -0.1 for error in study.relative_error.values())
    assert study.variance["component_state"] == pytest.approx(study.variance["system_state"], rel=0.03)
    assert study.states == {"component_state": 88, "system_state": 88, "exact": 968}


def test_approximations_survive_when_pairs_are_too_large(example):
    study = pepaqn.variance(example("nodes").with_limits(states=500))
    assert study.variance["exact"] is None and study.variance["system_state"] > 0
    assert any("No exact variance" in note for note in study.notes)


def test_a_model_that_does_not_decompose_gets_the_exact_value_and_the_reason(example):
    study = pepaqn.variance(example("round_robin"))
    assert study.variance["component_state"] is None and "does not decompose" in study.notes[0]
    assert study.variance["exact"] == pytest.approx(
        example("round_robin").solve(variance=True).measures["jobs"].variance
    )


def test_a_measure_that_is_not_additive(example):
    model = pepaqn.parse("measure both = #Queue(1, 0) * #Queue(2, 0);" + example("unreliable", cap=3).text)
    study = pepaqn.variance(model.with_parameters(cap=3), "both")
    assert study.variance["exact"] == pytest.approx(study.mean * (1 - study.mean))
    assert study.variance["system_state"] is None and study.states["exact"] == 8 * 16
    with pytest.raises(pepaqn.UsageError, match="both and jobs"):
        pepaqn.variance(model, "job")


def test_a_function_of_one_component_is_an_additive_term(example):
    squares = "measure squares = sum(k in 1..n: sum(j in 1..cap: j * #Queue(k, j)) ^ 2) / 3;"
    model = pepaqn.parse(squares + example("unreliable").text).with_parameters(cap=2)
    study = pepaqn.variance(model, "squares")
    assert study.variance["system_state"] is not None
    assert study.variance["exact"] == pytest.approx(model.solve("ctmc", variance=True).measures["squares"].variance)


PHASED_QUEUES = """
n = 3; cap = 14;
Q(k, j) = [j < cap] (arrive(k), 1 + #Busy).Q(k, j + 1) + [j > 0] (serve(k), 2 + k / n).Q(k, j - 1);
Calm = (rise, 0.1).Busy; Busy = (fall, 0.3).Calm;
length(k) = sum(j in 1..cap: j * #Q(k, j));
jobs = sum(k in 1..n: length(k));
measure m = MEASURE;
par(k in 1..n: Q(k, 0)) || Calm
"""
RING = "station s; P(k) = (s(k), 1 + k / 4).P(mod(k, 5) + 1); measure m = MEASURE; P(1)[6] || P(3)[2]"


@pytest.mark.parametrize(
    ("text", "measure"),
    [
        (PHASED_QUEUES, "sum(k in 1..n: length(k) * #Busy) - 0.3 * jobs"),
        (PHASED_QUEUES, "(jobs - 2) ^ 2"),
        (PHASED_QUEUES, "jobs * (length(1) + 0.5 * #Busy)"),
        (RING, "sum(k in 1..5: k * (#P(k) > 0)) + #P(2)"),
        (RING, "#P(1) * (#P(2) + #P(3)) + #P(4) ^ 2"),
    ],
)
def test_moments_from_pairs_are_those_of_the_whole_chain(monkeypatch, text, measure):
    model = pepaqn.parse(text.replace("MEASURE", measure))
    expected = model.solve("ctmc", variance=True).measures["m"]
    monkeypatch.setattr("pepaqn.routes.measures._SMALL_JOINT", 0)
    found = model.solve(variance=True).measures["m"]
    assert (found.mean, found.variance) == pytest.approx((expected.mean, expected.variance), rel=1e-9)


def test_products_and_sums_of_local_terms_need_no_whole_chain():
    def model(measure):
        return (
            pepaqn.parse(PHASED_QUEUES.replace("MEASURE", measure)).with_parameters(n=5, cap=12).with_limits(states=999)
        )

    jobs = model("jobs").solve(variance=True).measures["m"]
    assert model("jobs ^ 2").solve().measures["m"].mean == pytest.approx(jobs.variance + jobs.mean**2)
    study = pepaqn.variance(model("sum(k in 1..n: length(k) * #Busy + length(k) * #Calm)"))
    assert study.variance["exact"] == pytest.approx(jobs.variance, rel=1e-9)
    assert study.distribution["exact"] is None


def test_a_large_network_gives_its_variance_without_the_distribution():
    text = "station a; station b; A(r) = (a, r).B(r); B(r) = (b, 4 - r).A(r); measure m = #A(2);"
    study = pepaqn.variance(pepaqn.parse(text + "par(r in 1..3: A(r)[130])"))
    assert study.variance["exact"] > 0
    assert study.distribution["exact"] is None
    assert "vectors of jobs" in study.notes[-1]


def test_an_environment_that_every_term_sees_is_not_said_to_be_narrowed(monkeypatch):
    monkeypatch.setattr("pepaqn.studies.variance.approximations._MOST_ENVIRONMENT_STATES", 1)
    study = pepaqn.variance(pepaqn.parse(PHASED_QUEUES.replace("MEASURE", "jobs")), distributions=False)
    assert study.notes == ()
