import math
from random import Random

import numpy as np
import pytest
from plain_pepa import PlainChain, Step, model_text
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.stats import binom

import pepaqn
from pepaqn.routes.independence import convolution, factors
from pepaqn.routes.product_form import plan, solve_network

MACHINE = "Up = (fail, 0.01).Down; Down = (detect, 2).Repair; Repair = (fix, 0.5).Boot; Boot = (boot, 6).Up;"
UP = 100 / (100 + 0.5 + 2 + 1 / 6)
UNEQUAL = "Up(k) = (fail, 0.01 * k).Down(k); Down(k) = (fix, 2).Up(k);"
CHANCES = np.array([2 / (2 + 0.01 * k) for k in range(1, 31)])


def limited(text):
    return pepaqn.parse(text).with_limits(states=1000)


def test_a_count_of_identical_copies_is_binomial_far_into_its_tail():
    solution = limited(MACHINE + "measure up = #Up; measure rare = #Up <= 700; Up[1000]").solve(variance=True)
    rare = binom.cdf(700, 1000, UP)
    assert rare < 1e-200
    assert vars(solution.measures["rare"]) == pytest.approx({"mean": rare, "variance": rare}, rel=1e-9, abs=0)
    found = solution.distribution("up")
    assert [found[n] for n in (750, 970, 1000)] == pytest.approx(binom.pmf([750, 970, 1000], 1000, UP), rel=1e-9, abs=0)


def test_a_million_copies_and_two_counts_at_once():
    found = limited(MACHINE + "Up[1000000]").evaluate("probability(#Up >= 974000)")
    assert found == pytest.approx(binom.sf(973999, 10**6, UP), rel=1e-8)
    ups = np.arange(290, 301)
    both = binom.pmf(ups, 300, UP) @ binom.cdf(2, 300 - ups, 0.5 / (0.5 + 2 + 1 / 6))
    assert limited(MACHINE + "Up[300]").evaluate("probability(#Up >= 290 and #Down <= 2)") == pytest.approx(both)


@pytest.mark.parametrize("joiner", [" * ", " and ", "nested"])
def test_a_series_system(joiner):
    terms = [f"#Up({k})" for k in range(1, 31)]
    formula = " * (".join(terms) + ")" * 29 if joiner == "nested" else joiner.join(terms)
    model = limited(f"{UNEQUAL} measure works = {formula}; measure fails = 1 - works; par(k in 1..30: Up(k))")
    measures, works = model.solve(variance=True).measures, CHANCES.prod()
    assert vars(measures["works"]) == pytest.approx({"mean": works, "variance": works * (1 - works)})
    assert vars(measures["fails"]) == pytest.approx({"mean": 1 - works, "variance": works * (1 - works)})
    then = CHANCES + (1 - CHANCES) * np.exp(-2 / CHANCES * 0.5)
    assert model.transient([0, 0.5]).measures["works"] == pytest.approx([1, then.prod()])


def test_a_product_with_too_many_values_factors():
    formula = " * ".join(f"(1 + {math.sqrt(k) / 9:.5f} * #Up({k}))" for k in range(1, 31))
    found = limited(f"{UNEQUAL} measure m = {formula}; par(k in 1..30: Up(k))").solve(variance=True).measures["m"]
    gains = 1 + (np.sqrt(np.arange(1, 31)) / 9).round(5)
    mean, square = ((1 - CHANCES + CHANCES * gains**power).prod() for power in (1, 2))
    assert vars(found) == pytest.approx({"mean": mean, "variance": square - mean**2})


def test_parts_that_drive_one_queue_stay_independent():
    text = f"""{UNEQUAL} up = sum(k in 1..30: #Up(k));
        Q(j) = [j < 5] (in, 9).Q(j + 1) + [j > 0] (out, up).Q(j - 1);
        Q(0) || par(k in 1..30: Up(k))"""
    assert limited(text).evaluate("probability(up == 0)") == pytest.approx((1 - CHANCES).prod(), rel=1e-9, abs=0)


def random_parts(random, flaw):
    """Arrays and single parts beside a server that is always ready. Each flaw makes the copies of A dependent."""
    processes, states = {"S": [Step("go", 1, "S", passive=flaw != "shared server")]}, []
    for letter in "ABC":
        names = [f"{letter}{k}" for k in range(random.choice([2, 3]))]
        for name, following in zip(names, [*names[1:], names[0]], strict=True):
            processes[name] = [Step("go" if name == names[0] else "on", round(random.uniform(0.3, 3), 1), following)]
        states += names
    if flaw == "count":
        processes["A1"].append(Step("back", "0.7 * #A0", "A0"))
    for name in (name for name in states if name[0] == "A" and flaw == "shock"):
        processes[name].append(Step("shock", 0.8, "A0"))
    array = ("array", "A0", 3, {"shock"})
    system = ("coop", ("coop", array, ("coop", "B0", "C0", set()), set()), "S", {"go"})

    def formula(depth):
        if not depth:
            return f"({' + '.join(f'{random.randint(1, 3)} * #{name}' for name in random.sample(states, 2))})"
        pattern = random.choice(["({} * {})", "({} - {})", "min({}, {})", "max({}, {})", "({} < {})"])
        return pattern.format(formula(depth - 1), formula(random.randrange(depth)))

    return processes, system, {f"m{k}": formula(k) for k in (1, 2, 3)}


@pytest.mark.parametrize("flaw", [None, "shared server", "count", "shock"])
def test_random_functions_agree_with_the_plain_chain(flaw, monkeypatch):
    monkeypatch.setattr(factors, "SMALL_CHAIN", 0)
    monkeypatch.setattr(convolution, "_FEW_PAIRS", 0)
    random = Random(str(flaw))
    for _ in range(3 if flaw else 10):
        processes, system, measures = random_parts(random, flaw)
        plain, model = PlainChain(processes, system), pepaqn.parse(model_text(processes, system, measures))
        solution, course = model.solve(variance=True), model.transient([0.3], variance=True)
        long_run, then = plain.long_run(), expm(plain.generator * 0.3)[0]
        for name, text in measures.items():
            values = plain.values(text)
            expected = [[values @ p, (values - values @ p) ** 2 @ p] for p in (long_run, then)]
            assert list(vars(solution.measures[name]).values()) == pytest.approx(expected[0], abs=1e-9)
            assert [course.measures[name][0], course.variances[name][0]] == pytest.approx(expected[1], abs=1e-9)
            distribution = {value: long_run[values == value].sum() for value in np.unique(values)}
            assert solution.distribution(name) == pytest.approx(distribution)
        assert flaw or max(part.states for part in model.transient([0.3]).parts) <= 3


def test_too_many_values_are_an_error_that_names_the_measure(monkeypatch):
    monkeypatch.setattr(convolution, "_MOST_NUMBERS", 1000)
    model = limited(UNEQUAL + "measure m = sum(k in 1..30: sqrt(k) * #Up(k)) > 90; par(k in 1..30: Up(k))")
    with pytest.raises(pepaqn.LimitError, match="the measure m ties"):
        model.solve()


def test_a_mean_needs_no_block_that_it_does_not_count():
    model = pepaqn.parse("A = (a, 1).Y; Y = (b, 1).X; X = (c, 1).Z; Z = (d, 1).X; A || X")
    assert model.evaluate("mean(2 - #Y)") == 2


@pytest.mark.parametrize("horizon", [0, 0.5, 1e9])
def test_a_reward_accumulates_over_identical_copies(horizon):
    """Until k of n copies have failed for good, the time is a sum of exponentials."""
    model = limited("Up = (fail, 2).Worn; Worn = (wear, 1).Old; Old = (rest, 1).Old; Up[400]")
    found = model.evaluate(f"mean(accumulated((#Up > 100) + 3 * throughput(fail), {horizon}))")
    if horizon < 1:
        lasting = quad(lambda time: binom.sf(100, 400, math.exp(-2 * time)), 0, horizon)[0]
    else:
        lasting = sum(1 / (2 * n) for n in range(101, 401))
    assert found == pytest.approx(lasting + 1200 * -math.expm1(-2 * horizon), rel=1e-8)


def test_a_reward_accumulates_over_a_series_system():
    works = " * ".join(f"#Up({k})" for k in range(1, 17))
    found = limited(UNEQUAL + "par(k in 1..16: Up(k))").evaluate(f"mean(accumulated({works}, 20))")
    expected = quad(lambda time: (CHANCES + (1 - CHANCES) * np.exp(-2 / CHANCES * time))[:16].prod(), 0, 20)[0]
    assert found == pytest.approx(expected, rel=1e-8)


def test_explain_counts_the_independent_parts():
    assert "m is a function of 1,000 independent" in str(limited(MACHINE + "measure m = #Up > 9; Up[1000]").explain())


def test_copies_of_a_large_network_are_solved_once(monkeypatch):
    solves = []
    monkeypatch.setattr(
        plan, "solve_network", lambda *given, **named: solves.append(1) or solve_network(*given, **named)
    )
    model = limited("""c = 10; U = (think, 0.05).W; W = (serve, infty).U; S = (serve, 5).S;
        Site = U[100] <serve> S; measure waiting = #W; Site[c]""")
    ten = model.solve(variance=True)
    assert len(solves) == 1
    assert [(part.method, part.alike) for part in ten.parts] == [("product-form", 10)]
    assert ten.parts == model.explain().parts
    one = model.with_parameters(c=1).solve(variance=True)
    assert vars(ten.measures["waiting"]) == pytest.approx({k: 10 * v for k, v in vars(one.measures["waiting"]).items()})
    assert ten.distribution("waiting")[0] == pytest.approx(one.distribution("waiting")[0] ** 10, rel=1e-9, abs=0)
