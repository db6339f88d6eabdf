import pickle

import pytest
from language.front_end import LIMITS, at, compiled, meaning, moves, shape, tree_of

from pepaqn.system.expansion.compiler import compile_model
from pepaqn.system.tree import leaves

PQR = "P = (a, 1).P + (b, 1).P; Q = (a, 2).Q + (c, 1).Q; R = (a, 3).R + (c, 2).R + (b, 2).R;"
INDEXED = "W(k) = (go(k), 1).W(k) + (all, 1).W(k); S = sum(k in 1..2: (go(k), 2).S);"


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        ("P || Q <> R", "(P <> Q <> R)"),
        ("P <a> Q <a> R <b> P", "((P <a> Q <a> R) <b> P)"),
        ("P <a> (Q <a> R)", "(P <a> (Q <a> R))"),
        ("P <*> Q <*> R", "((P <a> Q) <a b c> R)"),
        ("P / {a} <*> R", "(P/{a} <b> R)"),
        ("P <a> Q / <c>", "(P <a> Q/{c})"),
        ("P / {*}", "P/{a b}"),
        ("P[3][a] || P[4, {a, b}] || P[2][*]", "(P[3 a] <> P[4 a b] <> P[2 a b])"),
        ("(P || Q)[1e9]", "(P <> Q)[1000000000]"),
        ("P[0.1 * 30]", "P[3]"),
        ("P[0] || Q", "Q"),
        ("P[0] <a> Q", "(Q <a> ())"),
        ("P[0] <*> Q", "(Q <a> ())"),
        ("par(k in 1..0: P) || Q", "Q"),
        ("P[0]", "()"),
        ("Pair = P <a> Q; Pair[2] || Pair", "(Pair:(P <a> Q)[2] <> Pair:(P <a> Q))"),
        ("Row(n) = [n > 0] (P || Row(n - 1)); Row(2)", "Row(2):(P <> Row(1):P)"),
        ("U = (tau, 1).U; U <tau> U", "(U <> U)"),
        ("# P || Q;", "(P <> Q)"),
    ],
)
def test_structure(system, expected):
    assert shape(compiled(PQR + system)) == expected


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        ("par<all>(k in 1..2: W(k)) <go> S", "((W(1) <all> W(2)) <go(1) go(2)> S)"),
        ("W(1) <go(1)> S", "(W(1) <go(1)> S)"),
        ("par(k in 1..3: [k != 2] W(k))", "(W(1) <> W(3))"),
        ("par(i in 1..2, j in i..2: W(10 * i - j))", "(W(9) <> W(8) <> W(18))"),
        ("par(k in 1..2: W(k) / {go(k)})", "(W(1)/{go(1)} <> W(2)/{go(2)})"),
    ],
)
def test_indexed_structure(system, expected):
    assert shape(compiled(INDEXED + system)) == expected


def test_states_are_found_breadth_first_and_equal_processes_share_an_automaton():
    text = "Q(k, j) = [j < 2] (up(k), k).Q(k, j + 1) + [j > -1] (down, T).Q(k, j - 1); Q(3, 0) || Q(1 + 2, 0)"
    first, second = leaves(compiled(text).root)
    assert first.automaton is second.automaton
    assert first.automaton.states == ("Q(3,0)", "Q(3,1)", "Q(3,-1)", "Q(3,2)")
    assert first.automaton.activities[0][0].span.text == "(up(k), k)"


def test_a_choice_of_names_is_a_state_of_its_own():
    found = moves(compiled("A = B + C + B; B = (b, 1).B; C = (c, 2).Stop; A"))
    assert found["A"] == [("b", 1, "B"), ("c", 2, "Stop"), ("b", 1, "B")]
    assert set(found) == {"A", "B", "Stop"}
    assert found["Stop"] == []


def test_equal_terms_are_one_state_whose_name_does_not_depend_on_rates():
    text = "r = 2; P(k) = (a, 1).(b,r*k).P(1-k) + (c, 1).( b , r * k ).P(1 - k); P(1)"
    assert set(moves(compiled(text))) == {"P(1)", "(b, r * 1).P(0)", "P(0)", "(b, r * 0).P(1)"}
    assert set(moves(compiled(text, {"r": 0.3}))) == set(moves(compiled(text)))


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("(b, 1).P + (c, 1).P", "(b, 1).(P + (c, 1).P)"),
        ("(b, 8 / 2 * 2).P", "(b, 8 / (2 * 2)).P"),
        ("(b, infty).P", '(b, "infty").P'),
        ("[0] (b, 1).P + P", "[0] ((b, 1).P + P)"),
        ("(b, 1)." * 40 + "P", "(b, 1)." * 40 + "Stop"),
    ],
)
def test_different_terms_are_different_states(one, other):
    (_, _, first), (_, _, second) = moves(compiled(f'"infty" = 1; P = (a, 1).({one}) + (a, 1).({other}); P'))["P"]
    assert first != second


def test_a_rate_of_zero_disables_its_activity_but_leaves_the_wildcard_alone():
    specification = compiled("P = (a, 0).P2 + (c, 1).P; P2 = (b, 1).P; Q = (a, 1).Q + (b, 1).Q + (d, 1).Q; P <*> Q")
    assert moves(specification)["P"] == [("c", 1, "P")]
    assert "P2" not in moves(specification)
    assert shape(specification) == "(P <a b> Q)"


def test_hiding_after_a_prefix_holds_from_then_on():
    assert moves(compiled("P = (a, 1).P / {a} + (b, 2).P; P")) == {
        "P": [("a", 1, "P/{a}"), ("b", 2, "P")],
        "P/{a}": [("tau", 1, "P/{a}"), ("b", 2, "P/{a}")],
    }


def test_if_between_processes_may_depend_on_counts():
    (_, yes, _), (_, no, _) = moves(compiled("P = if P > 1 then (a, 3).P else (b, 5).P; P[2]"))["P"]
    assert [(at(yes, {"P": count}), at(no, {"P": count})) for count in (1, 2)] == [(0, 5), (3, 0)]


@pytest.mark.parametrize(
    "text",
    [
        "r := 2;\n#P = (a, r).Q; #Q = (b, 3 * T).P; P;",
        "%r = 2;\n% s = not a definition;\nP = (a, r).Q; Q = (b, _ * 3).P; P",
        "%h = 1; %r = 2 * h;\n%unused = nowhere;\nP = (a, r).Q; Q = (b, 3 * ⊤).P; P",
        "%r = 2; P = (a, r).Q; Q = (b, 3 * infty).P; P",
        "% r = 7;\nr = 2.; /* %r = 8; */ P = (a, r).Q; // %r = 9;\nQ = (b, 6 * \\top / 2).P; P",
        "{- ipc -} P = (a, .2e1).Q; Q = (b, infty 1 + 2).P; P",
        '"my rate" = 2; "P" = ("a", "my rate")."Q"; "Q" = (b, infty + 2 * infty)."P"; "P"',
        "P = (a, 2).Q; Q = (b, w).P; P; w = if 1 then 3 * infty else infty;",
        "Two = [1 + 1]; P = (a, Two).Q; Q = if 1 then (b, 3 * infty).P; P",
    ],
)
def test_dialects(text):
    specification = compiled(text)
    assert moves(specification) == {"P": [("a", 2, "Q")], "Q": [("b", ("T", 3), "P")]}
    assert not specification.warnings


KEYWORDS = "in sum par if then else and or not measure station servers speed min log"


@pytest.mark.parametrize("word", KEYWORDS.split())
def test_keywords_can_name_actions_and_rates(word):
    text = f"{word} = 3; P = ({word}, {word} - 1).P + ({word}(1), 2 * {word}).P; P <{word}> P"
    assert moves(compiled(text))["P"] == [(word, 2, "P"), (f"{word}(1)", 6, "P")]


def test_names_in_any_script():
    found = moves(compiled("速 = 2; 甲 = (去, 速).Ω'; Ω' = (सेवा, 1).T; T = (é, T).乙; 乙 = 甲; 系 = 甲 || 甲; 系"))
    assert found["Ω'"] == [("सेवा", 1, "T")]
    assert found["T"] == [("é", ("T", 1), "乙")]
    assert found["乙"] == [("去", 2, "Ω'")]


def test_a_long_text_is_read_like_a_short_one():
    text = """
        r = 2; f(x, y) = x; measure m = sum(k in f(r, 1)..3: k);
        P = (a, r).( b , 0.5 ) .(c,T).(if, infty).(d, 10).Q + (e, Total).P; Q = (a, 2 * r).P; Total = Stop;
        P || Total
    """
    short, long = compiled(text), compiled(text + " " * 20_000)
    assert meaning(long) == meaning(short)
    places = [
        [each.span[1:] for row in leaves(one.root)[0].automaton.activities for each in row] for one in (short, long)
    ]
    assert places[0] == places[1]


def test_a_tree_survives_pickling_and_knows_where_states_are_defined():
    tree = tree_of("Q(k) = (a, 1).(b, 1).Q(k);\nP = Q(1); P")
    copy = pickle.loads(pickle.dumps(tree))
    assert meaning(compile_model(copy, {}, LIMITS)) == meaning(compile_model(tree, {}, LIMITS))
    assert [tree.definition_span(name).text for name in ("Q(-1)", "P")] == ["Q(k)", "P"]
    assert tree.definition_span("(b, 1).Q(1)") is None
