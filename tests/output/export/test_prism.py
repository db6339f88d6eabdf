"""Where Storm is installed, it solves the exports."""

import os
import re

import pytest

import pepaqn

QUEUE = "P = (a, 1).Q; Q = (b, {}).P; measure m = {}; P[4]"


@pytest.fixture
def difference():
    pytest.importorskip("stormpy")
    from benchmarks.cross_check import largest_difference, storm_results

    return lambda model, solution=None: largest_difference(solution or model.solve(), storm_results(model)[0])


@pytest.mark.parametrize("name", ["round_robin", "crowd", "thread_pool", "weighted_sharing", "web_shop"])
def test_examples(example, difference, name):
    assert difference(example(name)) < 1e-8


def test_random_models(random_models, difference):
    models = list(random_models(2, int(os.environ.get("PEPAQN_TEST_MODELS", "60"))))
    assert len(models) >= 15
    for model, solution in models:
        assert difference(model, solution) < 1e-8, model.text


@pytest.mark.parametrize(
    "expression",
    [
        "#P / #Q + #Q ^ -1 + 2 ^ #P",
        "sqrt(#Q) + exp(#P / 3) + log(#Q + 1)",
        "abs(#P - #Q) + mod(#P - 7, 3) + floor(#P / 2) / ceil(#Q / 3) + 1",
        "floor(#P * 3000000000.25) - 3e9 * #P + ceil(-#Q * 5e12 - 0.5) + 5e12 * #Q + mod(#P * 1e10, 7) + 1",
        "min(#P, 2) + max(#Q, 2.5) + speeds(#Q)",
        "if #P > 1 and not #Q == 2 or #P <= 0 then 1e-7 else 3000000000",
    ],
)
def test_every_operator(difference, expression):
    text = "speeds = [3, 1, 4, 1.5];" + QUEUE.format(expression, f"if #Q then -({expression}) else 0")
    assert difference(pepaqn.parse(text)) < 1e-8


@pytest.mark.parametrize(
    "text",
    [
        "P = (a, 1).Q + (b, 2).R; Q = (a, 3).P + (b, 1).R; R = (a, 2).Q + (c, 1).P; P[5][a]",
        "P = (a, 1).Q + (a, 2).R; Q = (a, 3).P; R = (a, 2).Q + (c, 1).P; P[3][a]",
        "P = (a, T).Q; Q = (a, 3).P; S = (a, 2).S2; S2 = (a, 5).S + (b, 1).S; (P <a> P) <a> S[2]",
        "P = (a, 2 * T).Q; Q = (b, 1).P; R = (a, T).R; S = (a, 2).S; ((P[2] <a> R[3]) || Q) <a> S",
        "Pminmax = (minmin, 1).Rmaxmin; Rmaxmin = (maxmax, 2).Pminmax; Pminmax || Rmaxmin",
        "module = 1; A = (rate, module).E; E = (true, 2).X; X = (formula, 3).A + (s_A, 1).A; A || X[2]",
    ],
)
def test_apparent_rates_and_keywords(difference, text):
    assert difference(pepaqn.parse(text)) < 1e-8


def test_immediate_actions(difference, example):
    text = """S = left.A + (right, immediate:3).Stop; measure m = #A + 2 * throughput(back);
    A = (go, 2).B; B = (win, immediate).C + (again, immediate:3).back.B; C = (rest, 1).A; S[2]"""
    assert difference(pepaqn.parse(text)) < 1e-6
    assert difference(example("dispatch")) < 1e-6


def test_odd_names(difference, hostile):
    assert difference(hostile) < 1e-8


def test_keywords_and_large_roundings_are_avoided():
    text = pepaqn.export(pepaqn.parse("Pminmax = (minmin, 1).Q; Q = (Rmaxmin, 2).Pminmax; Pminmax"), "prism")
    assert "module Pminmax_2" in text and "[minmin_2]" in text and "[Rmaxmin_2]" in text
    split = [
        str(2**30) in pepaqn.export(pepaqn.parse(QUEUE.format(1, f"floor(#P * {x})")), "prism")
        for x in (0.3, 1e9 + 0.3)
    ]
    assert split == [False, True]


def test_arrays_stay_counted():
    text = pepaqn.export(pepaqn.parse("Up = (fail, 1).Down; Down = (repair, 2).Up; Up[100000][repair]"), "prism")
    assert "n_Up : [0..100000] init 100000;" in text
    assert "[repair] n_Down = 100000 -> 1.0 : (n_Down'=0) & (n_Up'=n_Down);" in text
    assert re.findall(r'rewards "(\w+)"', text) == [
        "throughput_fail",
        "throughput_repair",
        "population_Up",
        "population_Down",
    ]


def test_refusals():
    with pytest.raises(pepaqn.ModelError, match="passive"):
        pepaqn.export(pepaqn.parse("P = (a, 1).Q; Q = (b, T).P; P"), "prism")
    tangle = "P(k) = (a, k).P(k); par<a>(g in 0..7: par(k in 1..5: P(5 * g + k)))"
    with pytest.raises(pepaqn.NotApplicableError, match="a label for each set"):
        pepaqn.export(pepaqn.parse(tangle), "prism")
