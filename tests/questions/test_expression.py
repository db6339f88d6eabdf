import math
import pickle

import pytest

import pepaqn
from pepaqn.questions.expression import parse_expression

# Q(1) has the probability 1/4, and Q(2) has 3/4.
MODEL = """
cost = 3; price = 7; busy = sum(k in 1..2: k * #Q(k)); measure square = busy ^ 2;
measure income = price * throughput(serve(2)) - #Q(1);
Q(k) = (serve(k), if k == 1 then 3 * cost else cost).Q(3 - k) + (rest, 1).Q(k);
query spread = variance(busy);
query relative = sqrt(spread) / mean(busy);
Q(1)
"""


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("square", 3.25),
        ("busy ^ 2", 1.75**2),
        ("mean(busy ^ 2)", 3.25),
        ("cost * #Q(1) + Q(2)", 1.5),
        ("total(Q(k): k * k)", 3.25),
        ("throughput(serve) + throughput(rest)", 5.5),
        ("sum(k in 1..2: k * throughput(serve(k)))", 6.75),
        ("income", 7 * 2.25 - 0.25),
        ("variance(throughput(serve))", 36 * 3 / 16),
        ("probability(income > 0)", 0.75),
        ("if #Q(1) > 0.1 then 1 else 2", 1),
        ("sum(k in 1..ceil(busy): k)", 3),
        ("relative", math.sqrt(3 / 16) / 1.75),
        ("probability(busy > mean(busy))", 0.75),
        ("quantile(busy, 0.25) + 10 * quantile(busy, 0.26)", 21),
        ("mean(60 * time_to(#Q(2)) + 1 + #Q(1))", 60 / 9 + 1.25),
        ("variance(60 * time_to(#Q(2)) + 1)", (60 / 9) ** 2),
        ("quantile(-time_to(#Q(2)), 0.25)", math.log(0.25) / 9),
        ("probability(time_to(#Q(2)) > mean(time_to(#Q(2))))", math.exp(-1)),
        ("probability(1 <= 10 * time_to(#Q(2)) < 2)", math.exp(-0.9) - math.exp(-1.8)),
        ("probability(not time_to(#Q(2)) <= 10)", math.exp(-90)),
        ("probability(time_to(#Q(1)) == 0) + probability(time_to(#Q(1)) < 0)", 1),
        ("probability(time_to(#Q(2), 1, 1) == 1)", 0.75 * (1 - math.exp(-12))),
        ("probability(time_to(busy > 2) == unbounded)", 1),
        ("mean(time_to(busy > 2)) / 24", math.inf),
        ("probability(at(0.1, #Q(2)) > at(0.1, #Q(1)))", 0.75 * (1 - math.exp(-1.2))),
        ("mean(at(0.1, #Q(2)) - at(0, #Q(1)))", 0.75 * (1 - math.exp(-1.2)) - 1),
        ("mean(passage(serve(1), serve(2)))", 1 / 3),
        ("mean(passage({serve(1), serve(2)}, serve))", (1 / 3 + 1 / 9) / 2),
        ("mean(passage(serve(2)))", 1 / 9 + 1 / 3),
        ("mean(accumulated(throughput(rest) + 2, 5))", 15),
        ("mean(accumulated(#Q(1), 0))", 0),
    ],
)
def test_values(text, expected):
    assert pickle.loads(pickle.dumps(parse_expression(text))).text == text
    assert pepaqn.parse(MODEL).evaluate(text) == pytest.approx(expected, rel=1e-8, abs=0)


def test_comparisons():
    expression = parse_expression("1 <= square < 4 and (throughput(rest) == 3 && cost >= 5)")
    found = [f"{left.text} {relation} {right.text}" for left, relation, right in expression.comparisons()]
    assert found == ["1 <= square", "square < 4", "throughput(rest) == 3", "cost >= 5"]
    with pytest.raises(pepaqn.UsageError, match="no constraint"):
        list(parse_expression("log(square)").comparisons())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1 / square + sqare", "did you mean `square`"),
        ("throughput(srve)", "did you mean `serve`"),
        ("maen(#Q(1))", "did you mean `mean`"),
        ("rest", "throughput(rest)"),
        ("#R", "it has Q"),
        ("#Q", "takes 1 index"),
        ("square +", "expected a number"),
        ("infty", "passive"),
        ("mean(cost)", "plain number"),
        ("variance(spread)", "plain number"),
        ("probability(mean(busy) > 1)", "plain number"),
        ("time_to(#Q(2))", "mean(time_to(#Q(2)))"),
        ("quantile(busy, 95)", "as 0.95"),
        ("quantile(busy, 0)", "between 0 and 1"),
        ("quantile(busy)", "takes 2 arguments"),
        ("mean(at(#Q(1), 3))", "the time comes first"),
        ("mean(at(-1, #Q(1)))", "not negative"),
        ("mean(at(1, time_to(#Q(2))))", "present state"),
        ("variance(accumulated(busy, 1))", "has a mean, but no variance"),
        ("variance(time_to(#Q(2)) + busy)", "joint distribution"),
        ("probability(at(1, busy) > at(2, busy))", "joint distribution"),
        ("mean(time_to(#Q(2)) ^ 2)", "not linear"),
        ("mean(passage(serve, rst))", "did you mean `rest`"),
        ("mean(passage(serve(3), rest))", "not a visible action"),
        ("mean(passage(serve, rest, R))", "no state `R`"),
        ("mean(passage(serve, 3))", "name of an action"),
        ("utilisation(serve)", "no station"),
    ],
)
def test_faulty_expressions_get_a_caret(text, words):
    with pytest.raises(pepaqn.UsageError) as caught:
        pepaqn.parse(MODEL).evaluate(text)
    assert words in str(caught.value) and "^" in str(caught.value).splitlines()[2]


def test_an_expression_may_have_no_value():
    with pytest.raises(pepaqn.SolveError, match="division by zero"):
        pepaqn.parse(MODEL).evaluate("1 / probability(busy > 2)")
    solution = pepaqn.parse(f"query odds = 1 / probability(busy > 2); {MODEL}").solve()
    assert solution.to_dict()["queries"]["odds"] is None and solution.warnings[-1].code == "undefined-query"


def test_a_name_that_is_never_reached_is_warned_of():
    answer = pepaqn.parse(MODEL).evaluate("#Q(0) + throughput(serve(3))")
    assert answer == 0 and "Q(0) and serve(3)" in answer.warnings[-1].message


def test_faults_in_queries_are_the_models_and_check_finds_them():
    model = pepaqn.parse("query a = b + 1; query b = 2 * a; query c = quantile(#P, 2); P = (go, 1).P; P")
    with pytest.raises(pepaqn.ModelError, match="a -> b -> a"):
        model.solve()
    assert {error.code for error in model.check().errors} == {"cyclic-definition", "bad-quantile"}


def test_a_model_keeps_its_own_meaning_of_a_word():
    model = pepaqn.parse("mean(k) = 2 * k; unbounded = 5; variance = 7; P = (a, mean(1)).Q; Q = (b, 2).P; P")
    assert model.evaluate("mean(3) + unbounded + variance", "variance(#P)") == (18, 0.25)
