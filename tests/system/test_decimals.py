"""Numbers mean the decimals that were written, in constants and in functions of the state."""

import itertools
import math
import random
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from language.front_end import at, compiled, failure, moves

import pepaqn
from pepaqn.system.rates.formula import split_factor
from pepaqn.system.rates.quotients import correctly_rounded

COUNTED = "A = (a, 1).B; B = (b, 1).C; C = (c, 1).A;"
NETWORK = "U = (think, 1).A; A = (cpu, 5).B; B = (cpu, 4).C; C = (disk, 3).U; station cpu; station disk;"
LEFTOVER = """
p = 0.7; q = 0.3;
Idle = (read, p).Busy + (write, q).Busy + (retire, 1 - p - q).Retired;
Busy = (done, 1).Idle; Retired = (poll, 1).Retired;
Idle
"""


def measure(expression, definitions="", overrides=None):
    return compiled(f"{definitions} {COUNTED} measure m = {expression}; A[12]", overrides).measures["m"]


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("1 - 0.7 - 0.3", 0),
        ("0.07 * 100", 7),
        ("1 / 3 * 3", 1),
        ("1 / 49 * 49 == 1", 1),
        ("0.3333333333333333 * 3 < 1", 1),
        ("floor(0.29 * 100) + ceil(0.07 * 100)", 36),
        ("mod(0.9, 0.3) + mod(-0.1, 0.3)", 0.2),
        ("1 + 1e-17 - 1", 1e-17),
        ("1 + 1e-17 > 1", 1),
        ("1 - 0.99999999999999999999", 1e-20),
        ("1 - (1 - 1e-5 ^ 4)", 1e-20),
        ("1e23 / 1e22", 10),
        ("0.1 ^ 3 - 0.001", 0),
        ("(-0.1) ^ -3", -1000),
        ("sqrt(0.0049) * 100 + 0.001 ^ (1 / 3)", 7.1),
        ("-min(1 / 3, 0.4) * 3 + abs(-1 / 49) * 49", 0),
        ("1 - sum(k in 1..10: 0.1)", 0),
        ("1 - sum(k in 1..300: 1 / k / harmonic(300))", 0),
        ("tenths(0.1 * 3 * 10) - 3 * tenths(1)", 0),
        ("excess(1) + excess(1 + 1e-17)", 1e-17),
        ("ceil(log(8) / log(2))", 3),
        ("1e-200 * 1e-200", 0),
    ],
)
def test_constants(expression, expected):
    definitions = "harmonic(n) = sum(k in 1..n: 1 / k); tenths = [0.1, 0.2, 0.3]; excess(x) = x - 1;"
    value = measure(expression, definitions)
    assert value == expected and type(value) is float


def test_long_fractions_give_way_to_floats():
    assert measure("sum(k in 1..20000: 1 / k)") == math.fsum(1 / k for k in range(1, 20001))
    assert measure("1.0000001 ^ 1e7") == pytest.approx(math.e, rel=1e-7)
    assert measure("f(60)", "f(n) = if n == 0 then 0.3 else 2.5 * f(n - 1) * (1 - f(n - 1));") == pytest.approx(0.6)
    assert "too large" in str(failure("measure m = 1e200 * 1e200 / 3; Stop"))


@pytest.mark.parametrize("kind", [float, str, np.float64, np.float32, Decimal, Fraction])
def test_overrides_are_read_as_they_print(kind):
    for percent in range(1, 100, 1 if kind is float else 20):
        values = {"p": kind(f"0.{percent:02}"), "q": kind(f"0.{100 - percent:02}")}
        assert "Retired" not in moves(compiled(LEFTOVER, values))


def test_a_tiny_rate_stays():
    assert moves(compiled(LEFTOVER, {"q": "0.3 - 1e-17"}))["Idle"][2] == ("retire", 1e-17, "Retired")
    assert at(measure("1e-17 * #A"), {"A": 1}) == 1e-17


def test_a_decimal_guard():
    assert len(moves(compiled("Q(j) = [j < 0.07 * 100] (arrive, 1).Q(j + 1); Q(0)"))) == 8


@pytest.mark.parametrize(
    ("expression", "exactly"),
    [
        ("0.1 * #A >= 0.3", lambda a, b: a >= 3),
        ("0.1 * #A > 0.3", lambda a, b: a > 3),
        ("#A / 10 == 0.3", lambda a, b: a == 3),
        ("1e-30 * #A <= 3e-30", lambda a, b: a <= 3),
        ("#A < 3 + 1e-17", lambda a, b: a <= 3),
        ("0.1 * #A == 0.3 * #B", lambda a, b: a == 3 * b),
        ("1 - 0.1 * #A", lambda a, b: (10 - a) / 10),
        ("floor(0.1 * #A + 0.7 * #B)", lambda a, b: (a + 7 * b) // 10),
        ("mod(0.1 * #A, 0.3)", lambda a, b: a % 3 / 10),
        ("(0.1 * #A) ^ 2", lambda a, b: a * a / 100),
        ("49 * (if #A > 2 then 1 / 49 else 2 / 49)", lambda a, b: 1 if a > 2 else 2),
        ("10 * tenths(min(0.1 * #B, 0.3) * 10)", lambda a, b: min(b, 3)),
        ("100 * #A / (25 * #B) >= 28", lambda a, b: a >= 7 * b),
        ("floor(100 * (if #A > 0 then (#A + 28) / (#B + 99) else 0))", lambda a, b: a and 100 * (a + 28) // (b + 99)),
        ("1 - #A / #B - 3 / #B == 0", lambda a, b: a + 3 == b),
        ("1 / (#A - #A * #B) + 1 / (#B - 1) > 1000", lambda a, b: b == 1),
        ("sum(j in 1..3: j / 30 * #A)", lambda a, b: a / 5),
    ],
)
def test_functions_of_the_state(expression, exactly):
    value = measure(expression, "tenths = [0.1, 0.2, 0.3];")
    for a, b in itertools.product(range(13), range(1, 13)):
        if a or "1000" not in expression:
            assert at(value, {"A": a, "B": b}) == exactly(a, b), (a, b)


def test_a_rate_that_subtracts_shares_reaches_zero():
    rate = moves(compiled("A = (a, 0.7 * (1 - #A / #B - 3 / #B)).B; B = (b, 1).A; A[30]"))["A"][0][1]
    assert [at(rate, {"A": b - 3, "B": b}) for b in range(3, 30)] == [0] * 27
    assert at(rate, {"A": 2, "B": 10}) == pytest.approx(0.35)


@pytest.mark.parametrize("shared", ["1 - 0.1 * #A", "2 / #A", "min(#A, 2.5)", "exp(-#A)"])
def test_multiples_of_a_formula_have_it_in_common(shared):
    factors = ("0.3", "2", "1 / 3", "sqrt(2)", "0.12345678901234567", "1e-30")
    assert len({split_factor(measure(f"{factor} * ({shared})"))[1] for factor in factors}) == 1


def random_expression(rng, depth, divides):
    """Text, and the same in Python for fractions."""
    if depth == 0:
        number = f"{rng.randint(1, 12) / rng.choice([1, 10, 10, 100]):g}"
        return rng.choice(
            [("#A", "a"), ("#B", "b"), (number, f"F('{number}')"), (f"(1 / {number})", f"(1 / F('{number}'))")]
        )
    forms = [(f"({{}} {sign} {{}})",) * 2 for sign in "++--**"]
    forms += [(f"({{}} {sign} {{}})", f"F({{}} {sign} {{}})") for sign in ("<", ">=", "==")]
    forms += [(f"{name}({{}}, {{}})",) * 2 for name in ("min", "max")]
    forms += [(f"{name}({{}})", f"F(math.{name}({{}}))") for name in ("floor", "ceil")]
    forms += [("abs({})",) * 2, ("(if {0} then {1} else {2})", "({1} if {0} else {2})")]
    if divides:
        forms += [
            ("({} / (#A + #B + 1))", "({} / (a + b + 1))"),
            ("({} / (0.1 + abs({})))", "({} / (F('0.1') + abs({})))"),
        ]
    forms += [("mod({}, 0.3)", "({} % F('0.3'))")]
    operands = [random_expression(rng, rng.choice([depth - 1, depth - 1, 0]), divides) for _ in range(3)]
    return tuple(
        form.format(*parts) for form, parts in zip(rng.choice(forms), zip(*operands, strict=True), strict=True)
    )


@pytest.mark.parametrize("divides", [False, True])
def test_random_formulas_are_correctly_rounded(divides):
    rng = random.Random(12)
    for _ in range(150):
        text, python = random_expression(rng, 3, divides)
        value = correctly_rounded(measure(text)) if divides else measure(text)
        exactly = eval(f"lambda a, b: {python}", {"F": Fraction, "math": math})
        for a, b in [(rng.randint(0, 10), rng.randint(0, 10)) for _ in range(8)]:
            assert at(value, {"A": a, "B": b}) == float(exactly(Fraction(a), Fraction(b))), (text, a, b)


@pytest.mark.parametrize("method", ["auto", "ctmc"])
def test_thresholds_and_distributions_on_a_network_and_its_chain(method):
    measures = "measure over = 0.1 * #A >= 0.3; measure work = 0.1 * #A + 0.2 * #B; measure tenths = #A + 2 * #B;"
    solution = pepaqn.parse(f"{NETWORK} {measures} U[10]").solve(method=method)
    assert solution.measures["over"].mean == pytest.approx(0.483416237278)
    assert solution.distribution("work") == pytest.approx(
        {k / 10: p for k, p in solution.distribution("tenths").items()}
    )


def twin_models(seed, in_environment=False):
    """One model in decimals, and in whole numbers with time running `scale` times as fast."""
    rng = random.Random(seed)
    jobs, scale, unit = rng.randint(5, 9), 100, rng.choice([7, 10, 14, 28, 55, 57])
    level, first, slow, fast = (
        rng.randint(2, jobs - 1),
        rng.randint(1, 99),
        rng.randint(100, 300),
        rng.randint(400, 900),
    )
    relation = rng.choice(["<", "<=", ">", ">="])

    def text(n):
        if in_environment:
            return f"""
                Hot = (cool, {n(first)}).Cold; Cold = (heat, {n(100)}).Hot;
                W = (work, if {n(unit)} * #Hot {relation} {n(unit * 3)} then {n(slow)} else {n(fast)}).R;
                R = (rest, {n(unit * 4)} - {n(unit)} * #Hot).W;
                W[{jobs}] || Hot[4]
            """
        return f"""
            U = (think, {n(first)}).A + (think, {n(100 - first)}).A
              + (quit, {n(100)} - {n(first)} - {n(100 - first)}).Stop;
            A = (cpu, (if {n(unit)} * #A {relation} {n(unit * level)} then {n(slow)} else {n(fast)}) / #A).B;
            B = (disk, ({n(unit * (jobs + 1))} - {n(unit)} * #B) / #B).U;
            measure at_level = {n(unit)} * #A == {n(unit * level)};
            measure steps = floor({n(unit)} * #B / {n(unit)});
            U[{jobs}]
        """

    return pepaqn.parse(text(lambda k: k / scale)), pepaqn.parse(text(lambda k: k)), scale


@pytest.mark.parametrize(
    ("seed", "method"),
    [*itertools.product(range(6), ["ctmc", "decomposition", "product-form", "flow-equivalent"]), (1, "fluid")],
)
def test_a_model_in_decimals_agrees_with_the_same_in_whole_numbers(seed, method):
    decimal, whole, scale = twin_models(seed, in_environment=method == "decomposition")
    one, other = decimal.solve(method), whole.solve(method)
    tolerance = {"rel": 1e-4, "abs": 1e-6} if method == "fluid" else {"rel": 1e-9}
    assert one.population == pytest.approx(other.population, **tolerance)
    assert {a: x * scale for a, x in one.throughput.items()} == pytest.approx(other.throughput, **tolerance)
    for name, found in one.measures.items():
        assert found.mean == pytest.approx(other.measures[name].mean, **tolerance)


@pytest.mark.parametrize("seed", range(2))
def test_they_agree_over_time_and_in_simulation(seed):
    decimal, whole, scale = twin_models(seed)
    exact = whole.transient([2 / scale])
    assert decimal.transient([2]).measures == {name: pytest.approx(x, rel=1e-7) for name, x in exact.measures.items()}
    one = decimal.transient([2], "simulate", seed=seed, precision=0.3)
    other = whole.transient([2 / scale], "simulate", seed=seed, precision=0.3)
    assert one.measures == {name: pytest.approx(x) for name, x in other.measures.items()}


@pytest.mark.parametrize("seed", range(3))
def test_the_prism_export_agrees_too(seed):
    pytest.importorskip("stormpy")
    from benchmarks.cross_check import largest_difference, storm_results

    decimal = twin_models(seed)[0]
    assert largest_difference(decimal.solve(), storm_results(decimal)[0]) < 1e-8


@pytest.mark.parametrize("expression", ["0.1 * #A + 0.2 * #B - 0.3", "#A / 3 + #B / 7", "1e-20 * #A + 3e-20 * #B"])
def test_the_variance_study_has_the_same_keys(expression):
    model = pepaqn.parse(f"{NETWORK} measure m = {expression}; U[4]")
    assert list(pepaqn.variance(model, "m", distributions=True).distribution["exact"]) == list(
        model.solve().distribution("m")
    )
