import math

import numpy as np
import pytest
from language.front_end import LIMITS, at, compiled, failure, moves, tree_of

from pepaqn.errors import UsageError
from pepaqn.system.expansion.compiler import parameter_value
from pepaqn.system.expansion.overrides import canonical_key, parameter_names

MODEL = """
n = 2; twice = 2 * n; q(k) = 1 / k; flat(k) = 7; mu = [12, 10, n]; route(i, j) = i + j; busy = #P;
P = (a, twice).P + (b, q(2) + flat(1)).P + (c, mu(3)).P + (d, route(1, 2)).P + (e, busy).P;
P
"""


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("8 / 2 / 2 - 1 - 1", 0),
        ("-2 ^ 2", -4),
        ("2 ^ 3 ^ 2", 512),
        ("2 ^ -1", 0.5),
        ("1 or 0 and 0", 1),
        ("not 1 == 2", 1),
        ("!0 && (0 || 5)", 1),
        ("3 > 2 > 1", 1),
        ("(3 > 2) > 1", 0),
        ("0 and 1 / 0", 0),
        ("2 * if 0 then 1 / 0 else 3 + 1", 8),
        ("min(3, 1, 2) + max(4) + abs(-1) + floor(1.5) + ceil(1.5)", 9),
        ("mod(-1, 3)", 2),
        ("sqrt(4) * log(exp(2))", 4),
        ("sum(i in 1..3, j in 1..i: j)", 10),
        ("sum(i in 3..1: i)", 0),
        ("factorial(20)", math.factorial(20)),
        ("fibonacci(70)", 190392490709135),
    ],
)
def test_expressions(expression, expected):
    functions = """
        factorial(n) = if n == 0 then 1 else n * factorial(n - 1);
        fibonacci(n) = if n < 2 then n else fibonacci(n - 1) + fibonacci(n - 2);
    """
    assert compiled(f"{functions} measure m = {expression}; Stop").measures["m"] == pytest.approx(expected, rel=1e-15)


def test_rates_and_measures_that_depend_on_counts():
    specification = compiled("""
        mu = [5, 7, 8]; first(k) = if k > 2 then 0 else if #Q(k) > 0 then k else first(k + 1);
        Q(k) = (a, mu(#Q(1) + 1)).Q(3 - k) + (b, if Q(2) then 2 * infty else infty).Q(k);
        measure lowest = first(1); measure jobs = sum(j in 0..9: j * #Q(j));
        Q(1)[2]
    """)
    (_, rate, _), (_, (_, weight), _) = moves(specification)["Q(1)"]
    values = [rate, weight, *specification.measures.values()]
    assert [at(value, {"Q(1)": 2}) for value in values] == [8, 1, 1, 2]
    assert [at(value, {"Q(2)": 2}) for value in values] == [5, 2, 2, 4]


@pytest.mark.parametrize(
    ("overrides", "rates"),
    [
        ({}, [4, 7.5, 2, 3]),
        ({"n": 5}, [10, 7.5, 5, 3]),
        ({"n": np.int64(5), "twice": "n / 10"}, [0.5, 7.5, 5, 3]),
        ({"q( 2 )": "1/4", "route(1,2)": 9}, [4, 7.25, 2, 9]),
        ({"q": 3, "mu": 6, "route": 1}, [4, 10, 6, 1]),
        ({"q": np.array([5, 6]), "mu": "[1, 2, 3, 4]"}, [4, 13, 3, 3]),
        ({"mu(3)": 1}, [4, 7.5, 1, 3]),
    ],
)
def test_overrides(overrides, rates):
    specification = compiled(MODEL, overrides)
    assert [rate for _, rate, _ in moves(specification)["P"][:4]] == rates
    assert not specification.warnings


def test_an_override_of_one_index_holds_where_a_count_selects_it():
    rate = moves(compiled("f(n) = n; P = (a, f(#P)).P; P[3]", {"f(2)": 9}))["P"][0][1]
    assert [at(rate, {"P": count}) for count in (1, 2, 3)] == [1, 9, 3]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"twise": 1}, "did you mean `twice`"),
        ({"zzz": 1}, "n, twice, q, flat, mu and route"),
        ({"q(x)": 1}, "whole number"),
        ({"n(1)": 1}, "wrong number of indices"),
        ({"mu(4)": 1}, "indices 1 to 3"),
        ({"n": [1, 2]}, "one number"),
        ({"n": math.nan}, "needs a number"),
        ({"n": None}, "needs a number"),
        ({"n": "1,5"}, "decimal point"),
        ({"n": ""}, "expected a number"),
        ({"n": "1 / 0"}, "division by zero"),
        ({"n": "n + 1"}, "cycle"),
        ({"n": "other"}, "`other` is not defined"),
    ],
)
def test_bad_overrides(overrides, words):
    assert words in str(failure(MODEL, UsageError, overrides=overrides))


def test_parameters_can_be_listed_and_read():
    tree = tree_of(MODEL)
    assert parameter_names(tree) == ["n", "twice", "q", "flat", "mu", "route"]
    assert [parameter_value(tree, {"n": 3}, name, LIMITS) for name in ("twice", "q(4)", "mu(3)", "flat")] == [
        6,
        0.25,
        3,
        7,
    ]
    assert parameter_value(tree, {"q": 2}, "q", LIMITS) == 2
    assert canonical_key(" route( 1 , +2 ) ") == "route(1,2)"
    for name in ("q", "mu", "mu(0)", "busy", "nothing"):
        with pytest.raises(UsageError):
            parameter_value(tree, {}, name, LIMITS)
