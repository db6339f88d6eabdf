import random

import pytest
from language.front_end import LIMITS, at, compiled, failure, moves, tree_of

import pepaqn
from pepaqn.errors import UsageError
from pepaqn.language import source_from_text
from pepaqn.language.parser import parse_value
from pepaqn.system.expansion.numbers import Numbers
from pepaqn.system.rates import formula

GRID = """
n = 2;
Q(k, j) = [j < n] (up(k), 1).Q(k, j + 1) + [j > -1] (down(k), 2).Q(k, j - 1);
"Q(7,7)" = (rest, 1)."Q(7,7)"; Idle = (rest, 1).Idle;
par(k in 1..3: Q(k, 0)[2]) || "Q(7,7)" || Idle
"""
CELLS = [(k, j) for k in (1, 2, 3) for j in (-1, 0, 1, 2)]


def shown(model, text):
    """The formula for an expression that is evaluated after the model has been compiled."""
    source = source_from_text(text, "<expression>", LIMITS)
    numbers = Numbers(tree_of(model), {}, LIMITS, compiled(model).local_states)
    return numbers.value_in(source, parse_value(source, LIMITS), {})


@pytest.mark.parametrize(
    ("text", "weight"),
    [
        ("total(Q(k, j): j)", lambda k, j: j),
        ("total(Q(2, j): j ^ 2 / 10)", lambda k, j: (k == 2) * j**2 / 10),
        ("total(Q(_, _): 1)", lambda k, j: 1),
        ("total(Q(k, k): 3)", lambda k, j: 3 * (k == j)),
        ("total(Q(j + 1, j): j)", lambda k, j: j * (k == j + 1)),
        ("total(Q(k, (n)): k)", lambda k, j: k * (j == 2)),
        ("total(Q(n - 1, -1): 1)", lambda k, j: (k, j) == (1, -1)),
        ("total(Q(k, n): n)", lambda k, j: j),
        ("sum(k in 2..3: k * total(Q(k, j): j > 0))", lambda k, j: k * (k > 1 and j > 0)),
        ("total(Q(9, j): j)", lambda k, j: 0),
    ],
)
def test_a_total_is_the_weighted_count_of_the_states_that_match(text, weight):
    chooser = random.Random(1)
    counts = {f"Q({k},{j})": chooser.randrange(1, 99) for k, j in CELLS} | {"Q(7,7)": 5}
    value = compiled(f"measure m = {text};" + GRID).measures["m"]
    assert at(value, counts) == pytest.approx(sum(weight(k, j) * counts[f"Q({k},{j})"] for k, j in CELLS))
    assert not formula.expanded(value).others
    assert shown(GRID, text) == value


def test_the_term_of_a_total_may_depend_on_the_state():
    value = shown(GRID, "total(Q(k, 1): total(Q(k, j): j)) + total(Idle: #Idle)")
    assert at(value, {"Q(1,1)": 2, "Q(1,2)": 3, "Q(2,2)": 7, "Idle": 4}) == 2 * (2 + 6) + 16


def test_rates_see_states_that_are_derived_after_them():
    rest = """
    Source = (join(1), length(1) <= length(2)).Source + (join(2), length(1) > length(2)).Source
           + if length(1) / 2 == 0.5 then (note, mu(1 + length(2))).Noted;
    Noted = (resume, 1).Source; mu = [1, 2, 3, 4];
    Queue(k, j) = [j < 3] (join(k), infty).Queue(k, j + 1) + [j > 0] (serve(k), 1).Queue(k, j - 1);
    Source <join> (Queue(1, 0) || Queue(2, 0))
    """
    spelt_out = compiled("length(k) = sum(j in 0..3: j * #Queue(k, j));" + rest)
    assert moves(compiled("length(k) = total(Queue(k, j): j);" + rest)) == moves(spelt_out)


def test_a_total_may_lead_to_the_states_that_it_counts():
    text = "Q(j) = if j < 3 and total(Q(i): i / 2) == j / 2 then (up, 1).Q(j + 1); Q(0)"
    assert compiled(text).local_states == ("Q(0)", "Q(1)", "Q(2)", "Q(3)")


def test_unnamed_states_that_differ_in_a_total_are_distinct():
    text = "P(k) = (a, 1).(b, total(P(j): j)).P(k) + (a, 1).(b, total(P(j): 2 * j)).P(k); P(1)[2]"
    assert len(moves(compiled(text))) == 3


def test_a_throughput_is_a_leaf_of_the_formula():
    value = shown("twice(k) = 2 * throughput(up(k));" + GRID, "twice(1 + 1) + throughput(down) + #Idle")
    assert {formula.action_of_key(name): weight for name, weight in value.form} == {"up(2)": 2, "down": 1, None: 1}


def test_a_throughput_cannot_be_set_as_a_rate():
    error = failure("r = 1; P = (a, r).P; P", UsageError, overrides={"r": "throughput(a)"})
    assert "cannot depend on a throughput" in str(error)


# A flexible manufacturing system, after Ciardo and Trivedi
FMS = """
n = 2;
pallets = floor(3 * n / 2);

share = min(1, pallets / max(1, raw(1) + raw(2) + raw(3) + raw(4)));

machines = [3, 1, 1, 2];
finish = [0.2, 0.1, 0.5, 1];
divert = [0.05, 1 / 15];

Line(k, p, m, s, w) =
    [p > 0] (load(k), p * share).Line(k, p - 1, m + 1, s, w)
  + [m > 0] (make,
      finish(k) * min(m, machines(k)) * (if k == 3 then 1 - busy2 else 1)).Line(k, p, m - 1, s + 1, w)
  + [s > 0 and k <= 3] (ship, 1 / 60).Line(k, p + s, m, 0, w)
  + [s > 0 and k == 4] (batch(s), 1 / 60).Line(k, p, m, 0, w)
  + [k <= 2] (
        [m > 0] (park, divert(k) * min(m, machines(k)) * (1 - spare(3 - k))).Line(k, p, m - 1, s, w + 1)
      + [m > 0] (join(k), divert(k) * min(m, machines(k))).Line(k, p, m - 1, s, w)
      + [w > 0] (join(3 - k), infty).Line(k, p, m, s, w - 1)
      + sum(b in 1..n - p - m - s - w: (batch(b), infty).Line(k, p + b, m, s, w)))
  + [k == 4 and p + m + s < n] sum(j in 1..2: (join(j), infty).Line(k, p + 1, m, s, w));

measure productivity = share * (400 * raw(1) + 600 * raw(2) + 100 * raw(3) + 1100 * raw(4));

(Line(1, n, 0, 0, 0) <join, batch> Line(2, n, 0, 0, 0) <join, batch> Line(4, 0, 0, 0, 0)) || Line(3, n, 0, 0, 0)
"""
SUMS = """
raw(k) = sum(p in 1..n, m in 0..n - p, s in 0..n - p - m,
    w in 0..(if k <= 2 then n - p - m - s else 0): p * #Line(k, p, m, s, w));
spare(k) = sum(p in 0..n, m in 0..n - p, s in 0..n - p - m, w in 1..n - p - m - s: #Line(k, p, m, s, w));
busy2 = sum(p in 0..n, m in 1..n - p, s in 0..n - p - m, w in 0..n - p - m - s: #Line(2, p, m, s, w));
"""
TOTALS = """
raw(k) = total(Line(k, p, m, s, w): p);
spare(k) = total(Line(k, p, m, s, w): w > 0);
busy2 = total(Line(2, p, m, s, w): m > 0);
"""


def test_totals_replace_deep_sums():
    with_sums, with_totals = (pepaqn.parse(each + FMS).solve().measures["productivity"].mean for each in (SUMS, TOTALS))
    assert with_totals == pytest.approx(with_sums, rel=1e-9)
