import re
from pathlib import Path

import pytest
from language.front_end import compiled, failure

from pepaqn.errors import ModelError

ROOT = Path(__file__).resolve().parents[2]
P = "P = (a, 1).P; "

# `§` marks where the error is reported.
ERRORS = [
    ("r = 1§\nP = (a, r).P; P", "missing-semicolon", "`;`"),
    ("P = (a, 1).P§\nP", "missing-semicolon", "`;`"),
    ("P = (a, 1).P§\n(P || P) <a> P", "missing-semicolon", "`;`"),
    ("P = (a, 1).P§\nP <a> P;", "missing-semicolon", "`;`"),
    (P + "System = P || P§", "missing-semicolon", "`;`"),
    ("r = 5§ % 2;\nP = (a, r).P; P", "missing-semicolon", "mod(x, y)"),
    ("P = (a, 1)§ P; P", "missing-dot", "`.`"),
    ("P = (a, 1§.P; P", "missing-bracket", "line 1, column 5"),
    ("P =§ a, 1).P; P", "missing-bracket", "`(`"),
    (P + "(P || P§", "missing-bracket", "`)`"),
    ("P = (a, 1).P§); P", "missing-bracket", "closes nothing"),
    (P + "P || P§)", "missing-bracket", "closes nothing"),
    (P + "P <a§ P", "missing-bracket", "`>`"),
    ("P = (a, 1).P§\n  (b, 1).P; P", "syntax", "`+`"),
    ("P = (a§).P; P", "syntax", "no rate"),
    ("P = (a, 1).P + §; P", "syntax", "expected a process"),
    ("P(j) = [j §= 0] (a, 1).P(j); P(0)", "syntax", "`==`"),
    ("P§ (a, 1).P; P", "syntax", "`=`"),
    ("P = (a, 2§ r).P; r = 1; P", "syntax", "`*`"),
    ("P = (a, §!P * 2).P; P", "syntax", "(!x) * y"),
    (P + "§# a remark\nP", "syntax", "comment"),
    ("§p = (a, 1).p; p", "wrong-case", "capital"),
    ("§N = 3; " + P + "P[N]", "wrong-case", "lower case"),
    ("§RATE_x = 2; P = (a, RATE_x).P; P", "wrong-case", "`rate_x`"),
    ("§CPUSpeed = 2; P = (a, CPUSpeed).P; P", "wrong-case", "`cpuSpeed`"),
    ("§MAX_JOBS = 2; " + P + "P[MAX_JOBS]", "wrong-case", "`max_jobs`"),
    ("r = 1; §R = r * 2; P = (a, R).P; P", "wrong-case", "`r'`"),
    ("r = 1; §Both = r + r; P = (a, Both).P; P", "wrong-case", "`both`"),
    ("§Least = min(1, 2); P = (a, Least).P; P", "wrong-case", "`least`"),
    ("§Mu = [1,2]; P = (a, Mu(1)).P; P", "wrong-case", "`mu`"),
    (P + "§Group{P[3]}", "syntax", "GPEPA group"),
    (P + "S = P <a> §Rest{P[3] | P}; S", "syntax", "GPEPA group"),
    (P + "P§{a}", "syntax", "hiding"),
    (P + "measure m = §Group:P; P", "syntax", "`#P`"),
    (P + "P\n§ODEs(stopTime = 9, stepSize = 0.1){ E[G:P]; }", "syntax", "GPEPA analysis"),
    ("P = (a, §det(2)).P; P", "undefined-name", "chain k activities"),
    ("P = (a, §Erlang(2, 3)).P; P", "undefined-name", "chain k activities"),
    ("P = (a, §exponential(2)).P; P", "undefined-name", "just its rate"),
    ("P = (a, §weibull(1, 2)).P; P", "undefined-name", "every delay is exponential"),
    ("P = (a, §f(2)).P; P", "undefined-name", "`f(k) = 1;`"),
    ("P = (a, §Rate).P; P", "undefined-name", "`rate = 1;`"),
    ("P = (a, 1).§Next(1, 2); P", "undefined-name", "`Next(k, j) = "),
    ("r = §1,5; P = (a, r).P; P", "decimal-comma", "1.5"),
    ("P = (a, §0,25).P; P", "decimal-comma", "0.25"),
    ("P = (a, 1).P;§\n", "no-system", "system equation"),
    (P + "§P; P", "two-systems", "only one"),
    (P + "§/* remark\nP", "unclosed-comment", "*/"),
    (P + "P §| P", "bad-character", "||"),
    ("lambda = 1; P = (a, §lamda).P; P", "undefined-name", "did you mean `lambda`"),
    ("Idle = (a, 1).§idle; Idle", "undefined-name", "did you mean `Idle`"),
    (P + "measure m = throughput(§b); P", "undefined-name", "no action `b`"),
    (P + "measure m = throughput(§a(1)); P", "index-count", "1 index"),
    ("Q(j) = Stop; P = [§total(Q(j): j) > 0] (a, 1).P; P", "bad-count", "guard"),
    ("Q(j) = Stop; measure m = total(Q(§1 / 2): 1); Q(0)", "not-whole", "0.5"),
    ("Q(j) = Stop; measure m = total(Q(j): §1 / j); Q(0)", "division-by-zero", "j = 0"),
    (P + "measure m = total(P: §infty); P", "passive-arithmetic", "total"),
    (P + "measure m = §throughput(a, a); P", "syntax", "one action"),
    ("P = (a, §throughput(a)).P; P", "bad-count", "throughput"),
    ("x = throughput(a); y = 2 * x; P = [§y > 0] (a, 1).P; P", "bad-count", "`y`"),
    (P + "measure m = throughput(a); P[§m]", "bad-count", "throughput"),
    (P + "station a servers §throughput(a); P", "bad-count", "throughput"),
    (P + "query q = 1; query §q = 2; P", "double-definition", "`q`"),
    (P + "measure m = #P; query §m = 2; P", "double-definition", "`m`"),
    ("query q = 1; P = (a, §q).P; P", "undefined-name", "is a query"),
    (P + "query q = 1; measure m = §q; P", "undefined-name", "is a query"),
    (P + "measure m = §mean(#P); P", "undefined-name", "query name ="),
    (P + "query q§(k) = 1; P", "syntax", "no indices"),
    (P + "query q = 1§\nquery s = 2; P", "missing-semicolon", "`;`"),
    ("P = (a, §{a, b}).P; P", "syntax", "set of actions"),
    (P + "measure m = total(§Q(j): j); P", "undefined-name", "`Q`"),
    (P + "measure m = total(§P(j): j); P", "index-count", "no index"),
    (P + "measure m = total(P: §j); P", "undefined-name", "`j`"),
    (P + "measure m = §total(P); P", "undefined-name", "total(Queue(k, j): j)"),
    (P + "measure m = total(§#P: 1); P", "syntax", "total(Queue(k, j): j)"),
    (P + "S = P[2]; measure m = total(§S: 1); S", "bad-count", "components"),
    (P + "P[§unbounded]", "unbounded", "array's size"),
    ("P = (a, §unbounded).P; P", "unbounded", "rate of `a`"),
    ("P = sum(§k in 1..unbounded: (a(k), 1).P); P", "unbounded", "range is unbounded"),
    (P + "measure m = §sum(k in 1..unbounded: 0.5 ^ k); P", "unbounded", "multiple of a count"),
    (P + "fcfs §b; P", "undefined-name", "no action `b`"),
    (P + "§open((a, 1).P + (b, 1).P)", "syntax", "one activity"),
    ("P = (a, #§Q).P; P", "undefined-name", "`Q`"),
    ("r = 1; P = (a, 1).§r; P", "not-a-process", "number"),
    (P + "§P = Stop; P", "double-definition", "model.pepa:1:1"),
    ('Q(k) = (a, 1).§"Q(1)"; "Q(1)" = Stop; Q(1)', "double-definition", "Q(1)"),
    ("§infty = 1; Stop", "reserved-name", "passive"),
    ("P(§0) = Stop; P(0)", "bad-parameter", "guards"),
    ("a = b; b = §a; Stop", "cyclic-definition", "a -> b -> a"),
    ("f(k) = §f(k); P = (a, f(1)).P; P", "cyclic-definition", "f(1) -> f(1)"),
    ("Q(k, j) = Stop; §Q(1)", "index-count", "takes 2 indices"),
    ("mu = [1, 2]; P = (a, §mu(3)).P; P", "index-range", "1 to 2"),
    (P + "P[§5 / 2]", "not-whole", "2.5"),
    ("mu = [1, 2]; P = (a, §mu(#P / 2)).P; P[4]", "not-whole", "floor"),
    (P + "P[§-1]", "negative-size", "-1"),
    ("P(k) = (a, §1 / k).P(k - 1); P(2)", "division-by-zero", "k = 0"),
    ("unused = §1 / 0; Stop", "division-by-zero", "zero"),
    ("P = (a, §1 - 3).P; P", "negative-rate", "-2"),
    ("P = (a, 9^§9^9^9).P; P", "overflow", "too large"),
    ("P = (a, §1e999).P; P", "overflow", "too large"),
    ("P = (a, §sqrt(-1)).P; P", "not-a-number", "sqrt(-1)"),
    ("P = (a, §infty + 1).P; P", "passive-arithmetic", "passive"),
    ("P = (a, §1 / infty).P; P", "passive-arithmetic", "passive"),
    ("P = (a, §if #P then infty else 1).P; P", "passive-arithmetic", "passive"),
    ("P = [§#P > 0] (a, 1).P; P", "bad-count", "guard"),
    (P + "S = P || P; measure m = #§S; S", "bad-count", "components"),
    ("P = §P + (a, 1).P; P", "unguarded-recursion", "P -> P"),
    ("P(k) = [k > 0] §P(k); P(1)", "unguarded-recursion", "P(1) -> P(1)"),
    (P + "S = P || §S; S", "recursive-cooperation", "cooperation"),
    ("P = (a, 1).(§P || P); P", "dynamic-structure", "recursion through a cooperation"),
    (P + "S = P[2]; Q = (b, 1).§S; Q", "dynamic-structure", "`S`"),
    ('"p" = a.§"p"."p"; "p"', "syntax", "only an activity"),
    ("P = (a, §1:2).P; P", "syntax", "immediate:3"),
    ("P = (a, 2 * §immediate).P; P", "syntax", "immediate:3"),
    ("P = (a, immediate:§-1).P; P", "negative-rate", "weight"),
    ("P = (a, immediate:§infty).P; P", "passive-arithmetic", "weight"),
    ("P = §a[2].P; P", "unsupported", "priorities"),
    ("P = (§a[2], 1).P; P", "unsupported", "priorities"),
    (P + "P[2][§a[2]]", "unsupported", "priorities"),
]


@pytest.mark.parametrize(("marked", "code", "words"), ERRORS)
def test_errors(marked, code, words):
    (error,) = failure(marked.replace("§", ""), ModelError).diagnostics
    assert (error.code, error.span.start) == (code, marked.index("§"))
    assert words in str(error)
    assert not re.search(r"NAME|NUMBER|EQUALS|\$END|rule ", str(error))


def test_one_pass_finds_slips_and_undefined_names_without_follow_on_errors():
    text = "r = 1,5;\ns = 2\nP = (a, r) Q;\nQ = (b, t).P + (c, t).R;\nQ = Stop;\nP <a> Q"
    found = [(each.code, each.span.source.position(each.span.start)[0]) for each in failure(text).diagnostics]
    assert found == [
        ("decimal-comma", 1),
        ("missing-semicolon", 2),
        ("missing-dot", 3),
        ("undefined-name", 4),
        ("undefined-name", 4),
        ("double-definition", 5),
    ]


def test_one_pass_finds_every_bad_value():
    text = "mu = [1]; P = (a, mu(2)).P + (b, 1 / 0).P + (c, -1).P; P || P[0.5]"
    assert [each.code for each in failure(text).diagnostics] == [
        "index-range",
        "division-by-zero",
        "negative-rate",
        "not-whole",
    ]


def test_a_slip_at_the_end_of_a_long_choice():
    assert failure("P = " + "(a, 1).P + " * 3000 + "(a, 1) P; P").diagnostics[0].code == "missing-dot"


NEWS = "Writer = (publish, 1).Writer + (rest, 1).Writer; Reader = (publish, T).Reader;"


@pytest.mark.parametrize(
    ("text", "overrides", "codes", "words"),
    [
        (NEWS + "Writer <publsih> Reader", {}, ["unknown-action", "unshared-passive"], "did you mean `publish`"),
        (NEWS + "Writer <publish, rest> Reader", {}, ["one-sided-action"], "`Reader` never offers it"),
        (NEWS + "(Writer <publish> Reader) / {rst}", {}, ["unknown-action"], "did you mean `rest`"),
        (NEWS + "((Writer || Reader) / {publish})[2]", {}, ["unshared-passive"], "`Reader` passively"),
        (NEWS + "Writer", {}, ["unused-definition"], "`Reader`"),
        (NEWS + "station rst; Writer <publish> Reader", {}, ["unknown-action"], "did you mean `rest`"),
        ("Q(k) = (go(k), 1).Q(k); (Q(1) || Q(2)) <go> Q(1)", {}, ["one-sided-action"], "`go(2)`"),
        ("P = [1 || 0 && 0] (a, 1).P; P", {}, ["ambiguous-logic"], "ipc"),
        ("P = if #P && 1 || 0 then (a, 1).P; P", {}, ["ambiguous-logic"], "ipc"),
        ("n = 1; Q(j) = Stop; measure m = total(Q(n): 1); Q(n)", {}, ["shadowed-number"], "`(n)`"),
        ("q(k) = 1; P = (a, q(1)).P; P", {"q(2)": 3}, ["ineffective-set"], "`q(2)`"),
        ("r = 1; s = r; P = (a, s).P; P", {"r": 3, "s": 2}, ["ineffective-set"], "`r`"),
    ],
)
def test_warnings(text, overrides, codes, words):
    warnings = compiled(text, overrides).warnings
    assert [warning.code for warning in warnings] == codes
    assert words in str(warnings[0])


@pytest.mark.parametrize(
    "text",
    [
        NEWS + "(Reader || Reader) <publish> Writer",
        "P = [1 || (0 && 0)] (a, 1).P + [(1 || 0) && 1] (a, 1).P + [1 or 0 and 0] (a, 1).P; P",
        NEWS + "Reader[0] <publish> Writer",
        NEWS + "Reader <publish> Reader <publish> Writer[2]",
        "Up = (fail, 0).Down; Down = (mend, T).Up; Crew = (mend, 1).Crew; Up <mend> Crew",
    ],
)
def test_correct_models_get_no_warning(text):
    assert compiled(text).warnings == ()


def test_every_code_is_documented():
    page = (ROOT / "docs/reference/diagnostics.md").read_text(encoding="utf-8")
    documented = set(re.findall(r"^\| `([a-z-]+)`", page, re.M))
    assert {code for _, code, _ in ERRORS} <= documented
