import os
import re

import lark
import pytest

import pepaqn
from pepaqn.output.export.standard_pepa import StandardPepa

# The part of the Eclipse plug-in's language that an export may use.
STANDARD = lark.Lark(
    r"""
    start: (PROCESS "=" choice ";")* system
    choice: prefix ("+" prefix)*
    prefix: "(" ACTION "," (DECIMAL | (WHOLE "*")? "infty") ")" "." PROCESS
    system: unit (("||" | actions) unit)* | unit "/" actions
    unit: PROCESS ("[" WHOLE "]")? | "(" system ")"
    actions: "<" ACTION ("," ACTION)* ">"
    PROCESS: /(?!T\b)[A-Z][A-Za-z0-9_]*/
    ACTION: /[a-z][A-Za-z0-9_]*/
    DECIMAL.2: /[0-9]+\.[0-9]+/
    WHOLE: /[0-9]{1,10}/
    %ignore /\s+|\/\/[^\n]*/
    """
)


def assert_same_results(model, solution=None):
    text = pepaqn.export(model, "pepa")
    STANDARD.parse(text)
    names = StandardPepa(model.specification, model.limits)
    want, got = solution or model.solve(), pepaqn.parse(text).solve("ctmc")
    for name, mean in want.population.items():
        assert got.population[names.processes[name]] == pytest.approx(mean, rel=1e-9, abs=1e-12), text
    for action, flow in want.throughput.items():
        assert got.throughput[names.actions[action]] == pytest.approx(flow, rel=1e-9, abs=1e-12), text
    return text


@pytest.mark.parametrize("name", ["round_robin", "stiff", "crowd", "thread_pool", "weighted_sharing"])
def test_examples(example, name):
    assert_same_results(example(name))


def test_random_models(random_models):
    compared = 0
    for model, solution in random_models(1, int(os.environ.get("PEPAQN_TEST_MODELS", "60"))):
        try:
            assert_same_results(model, solution)
            compared += 1
        except pepaqn.NotApplicableError as refusal:
            assert "state-dependent rate" in str(refusal) and "#" in model.text.partition("measure")[0]
    assert compared >= 15


def test_names_arrays_and_measures(example):
    text = pepaqn.export(example("round_robin", cap=2), "pepa")
    assert "Queue_2_2 = (service_2, 2.0).Queue_2_1;" in text
    assert "with cap=2" in text and "left out: jobs" in text
    assert "Client[20000000] <request> Server[4000000]" in pepaqn.export(example("crowd", scale=10**6), "pepa")


def test_legal_names_are_kept_and_others_step_aside(hostile):
    model = pepaqn.parse("P(k) = (a(k), 1).P_1; P_1 = (a_1, 2).P'; P' = (λ, 3).(b, 4).P(-1); Both = P(1) || P'; Both")
    text = assert_same_results(model)
    assert "P_1 = (a_1, 2.0).P_prime;" in text and "// P_1_2 stands for P(1)" in text
    assert text.endswith("\nP_1_2 || P_prime\n")
    assert_same_results(hostile)


@pytest.mark.parametrize(
    "text",
    [
        "P = (a, 1).Stop + (b, 2).Q; Q = (c, 1).Q; P <a> P || P",
        "P = (a, 1).Q + (b, 1).Q; Q = (b, 2).P; (P <a> P[0]) || (P[0] <b> P[0])",
        "P = (a, 1).Q; Q = (b, 2).P / {a}; (P / {b})[2][a]",
        "P = (a, 0.25 * T).Q + (a, 0.1 * T).P; Q = (b, 1e-9).P; S = (a, 1e22).S; P[2] <a> S",
        "station a servers 2; P = (a, 1).Q + (a, 2).P; Q = (b, 2).P; R = (a, 3).R2; R2 = (c, 1).R; P[3] || R[2]",
        "station a speed [2, 4, 5]; P = (a, 1).Q; Q = (b, 2).P; P[5]",
        "P = (a', 1).Q; Q = (b, 2).P; Pair = P[2]; Two = Pair <b> Pair / {a'}; One = P; (Two / {b})[2] || One",
        "station a servers 9; P = (a, 1).Q; Q = (a, 2).P; P[3]",
    ],
)
def test_constructs_that_need_rewriting(text):
    assert_same_results(pepaqn.parse(text))


@pytest.mark.parametrize(
    ("text", "construct"),
    [
        ("P = (a, 1 + #P).Q; Q = (b, 1).P; P[2]", "state-dependent rate of a in P"),
        ("station a; P = (a, 1).Q; Q = (a, 2).P; P[2]", "unequal rates: 2 in Q and 1 in P"),
        ("station a speed [1, 1.5, 1.7]; P = (a, 1).Q; Q = (b, 2).P; P[3]", "speeds"),
        ("station a; P = (a, 1).Q; Q = (b, 2).P; P[3] / {a}", "hidden"),
        ("station a; P = (a, 1 + #Q).Q; Q = (b, 2).P; P[3]", "state-dependent"),
        ("P = (a, T).P + (a, 1e12 * T).P; S = (a, 1).S; P <a> S", "passive weights of a"),
    ],
)
def test_refusals(text, construct):
    with pytest.raises(pepaqn.NotApplicableError, match=re.escape(construct)):
        pepaqn.export(pepaqn.parse(text), "pepa")


def test_a_huge_array_of_composites_is_refused():
    with pytest.raises(pepaqn.LimitError, match="arrays of composites"):
        pepaqn.export(pepaqn.parse("P = (a, 1).P; Q = (b, 1).Q; (P || Q)[1e9]"), "pepa")
