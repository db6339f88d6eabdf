import pickle

import pytest
from language.front_end import LIMITS, tree_of

from pepaqn.errors import UsageError
from pepaqn.system.query import Means, parse_query

TREE = tree_of("""
    cost = 3; busy = sum(k in 1..2: k * #Q(k)); measure square = busy ^ 2;
    Q(k) = (serve(k), cost).Q(3 - k) + (rest, 1).Q(k);
    Q(1)
""")
MEANS = Means({"Q(1)": 0.25, "Q(2)": 0.75}, {"serve(1)": 2.0, "serve(2)": 5.0, "rest": 1.0}, {"square": 3.25})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("square", 3.25),
        ("busy ^ 2", 1.75**2),
        ("cost * #Q(1) + Q(2)", 1.75),
        ("throughput(serve) + throughput(rest)", 8),
        ("sum(k in 1..2: k * throughput(serve(k)))", 12),
        ("if #Q(1) > 0.1 then 1 else 2", 1),
    ],
)
def test_values(text, expected):
    query = pickle.loads(pickle.dumps(parse_query(text)))
    assert query.value(TREE, {"cost": 4}, MEANS, LIMITS) == expected


def test_comparisons():
    query = parse_query("1 <= square < 4 and (throughput(rest) == 3 && cost >= 5)")
    found = [f"{left.text} {relation} {right.text}" for left, relation, right in query.comparisons()]
    assert found == ["1 <= square", "square < 4", "throughput(rest) == 3", "cost >= 5"]


def test_a_check_ignores_only_what_depends_on_the_means():
    query = parse_query("log(square) / throughput(rest)")
    query.check(TREE, {}, LIMITS)
    with pytest.raises(UsageError, match="finite"):
        query.value(TREE, {}, Means(), LIMITS)
    with pytest.raises(UsageError, match="no constraint"):
        query.check(TREE, {}, LIMITS, constraint=True)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1 / square + sqare", "did you mean `square`"),
        ("throughput(srve)", "did you mean `serve`"),
        ("rest", "throughput(rest)"),
        ("#R", "it has Q"),
        ("#Q", "takes 1 index"),
        ("square +", "expected a number"),
        ("[1, 2]", "list"),
        ("infty", "passive"),
        ("throughput(serve(3))", "serve(1) and serve(2)"),
        ("#Q(0)", "Q(1) and Q(2)"),
    ],
)
def test_faulty_queries(text, words):
    with pytest.raises(UsageError) as caught:
        parse_query(text).check(TREE, {}, LIMITS, known=MEANS)
    assert words in str(caught.value)
