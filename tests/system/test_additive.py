"""A measure that is never negative is split into terms that are never negative."""

import itertools

import pytest
from language.front_end import LIMITS, at, compiled

import pepaqn
from pepaqn.system.additive import additive_parts
from pepaqn.system.expansion.pruning import assemble

UNITS = """
Up = (fail, 1e-5).Down; Down = (repair, 1).Up; On = (trip, 1e-9).Off; Off = (reset, 1).On;
Lone = (go, 1).Gone; Gone = (back, 1).Lone;
a = #Up > 0; b = #On > 0;
"""
STATES = [
    {"Up": up, "Down": 3 - up, "On": on, "Off": 2 - on, "Lone": lone, "Gone": 1 - lone}
    for up, on, lone in itertools.product(range(4), range(3), range(2))
]


def split(expression, equation="Up[3] || On[2] || Lone"):
    specification = compiled(f"{UNITS} measure m = {expression}; {equation}")
    measure = specification.measures["m"]
    return measure, additive_parts(assemble(specification, LIMITS), measure)


def terms(parts, state):
    counts = [weight * state[name] for name, weight in parts.form]
    return [parts.constant, *counts, *(weight * at(other, state) for other, weight in parts.others)]


@pytest.mark.parametrize("equation", ["Up[3] || On[2] || Lone", "(Up || On)[2] || Down || Lone"])
@pytest.mark.parametrize(
    "expression",
    [
        "1 - a",
        "3 - #Up",
        "1 - #Up / 3",
        "0.3 - 0.1 * #Up",
        "1 - a * b",
        "1 - (a + b - a * b)",
        "2 - a - b",
        "1 - 0.7 * a - 0.3 * b",
        "1 - (#Lone > 0)",
        "6 - #Up * #On",
        "6e6 - (1000 * #Up) * (1000 * #On)",
        "1 - min(#Up / 3, #On / 2)",
        "1 - #Up / max(#Up + #Off, 1)",
        "8760 * (1 - a) + 2 * #Off",
    ],
)
def test_no_term_is_negative(expression, equation):
    measure, parts = split(expression, equation)
    for state in STATES:
        assert min(terms(parts, state)) >= 0
        assert sum(terms(parts, state)) == pytest.approx(at(measure, state), rel=1e-14, abs=0)


def test_a_count_stays_a_count_and_independent_terms_stay_apart():
    parts = split("1 - #Up / 3")[1]
    assert (parts.constant, parts.form, parts.others) == (0, (("Down", 1 / 3),), ())
    assert len(split("2 - a - b")[1].others) == 2


@pytest.mark.parametrize("expression", ["#Up - #On", "1 - 2 * a", "#Up - exp(#On) + 1 / (#Lone + 1)", "-a"])
def test_a_measure_of_either_sign_keeps_its_value(expression):
    measure, parts = split(expression)
    for state in STATES:
        assert sum(terms(parts, state)) == pytest.approx(at(measure, state))


@pytest.mark.parametrize(
    ("expression", "direct"), [("1 - a", "#Up == 0"), ("1 - #On / 2", "#Off / 2"), ("1 - max(a, b)", "#Up + #On == 0")]
)
def test_an_unavailability_keeps_its_digits(expression, direct):
    model = pepaqn.parse(f"{UNITS} measure m = {expression}; measure direct = {direct}; Up[3] || On[2]")
    found, over_time = model.solve().measures, model.transient([5]).measures
    assert 0 < found["m"].mean == pytest.approx(found["direct"].mean, rel=1e-10, abs=0)
    assert 0 < over_time["m"][0] == pytest.approx(over_time["direct"][0], rel=1e-10, abs=0)
