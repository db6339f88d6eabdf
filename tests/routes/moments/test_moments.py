"""Moment closure against exact chains, and its arithmetic against sums over a normal law."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import norm

import pepaqn
from pepaqn.routes.moments.expectation import Expectations
from pepaqn.routes.population.slots import Slots
from pepaqn.system.rates.formula import evaluate

EPIDEMIC = "Well = (infect, 0.05 + 2 * #Ill / 200).Ill; Ill = (recover, 1.5).Well; measure ill = #Ill; Well[200]"
PAIR = "C = (request, 2).W; W = (think, 1).C; S = (request, 1.5).L; L = (log, 3).S; C[60] <request> S[{}]"


def test_an_epidemic_against_its_closure_written_by_hand():
    def drift(_, moments):
        mean, variance = moments
        catching = (200 - mean) * (0.05 + mean / 100) - variance / 100
        return [catching - 1.5 * mean, 2 * variance * (0.45 - mean / 50) + catching + 1.5 * mean]

    expected = solve_ivp(drift, (0, 100), [0, 0], t_eval=[1, 4, 100], rtol=1e-10, atol=1e-10).y
    model = pepaqn.parse(EPIDEMIC)
    for row, statistic in enumerate(("mean", "variance")):
        found = [model.evaluate(f"{statistic}({x})", method="moments") for x in ("at(1, ill)", "at(4, ill)", "ill")]
        assert found == pytest.approx(expected[row], rel=1e-6)
    solution = model.solve("moments", variance=True)
    assert solution.population["Ill"] == pytest.approx(59.7248643746, rel=1e-4)
    assert not solution.exact and not solution.warnings


@pytest.mark.parametrize("servers", [38, 40, 43])
def test_near_balance_the_error_is_under_a_third_of_the_fluid_one(servers):
    model = pepaqn.parse(PAIR.format(servers))
    exact, fluid, closed = (model.solve(method) for method in ("auto", "fluid", "moments"))
    for table, name in (("population", "W"), ("throughput", "request")):
        true, first, second = (getattr(each, table)[name] for each in (exact, fluid, closed))
        assert abs(second - true) < abs(first - true) / 3


@pytest.mark.parametrize(
    "text",
    [
        "station cpu servers 20; U = (t, 1).A; A = (cpu, 2).U; U[62]",
        "station cpu servers 20; U = (t, 1).A; A = (cpu, 2).U; V = (s, 2).B; B = (cpu, 1).V; U[30] || V[16]",
        "station cpu speed [1, 2, 2.5]; U = (t, 0.1).A; A = (cpu, 2).U; U[70]",
        "U = (t, 1).A; A = (s, 2).U + (s, 1).B; B = (s, 5).U; S = (s, 4).S; U[50] <s> S[10]",
        "U = (t, 1).A; A = (s, T).U; S = (s, 2).S; U[150] <s> S[55]",
        "U = (enter, #A != 100).A; A = (leave, 1).U; U[400]",
        "U = (t, sqrt(#A + 1) / 5).A; A = (s, exp(#A / 100)).U; U[80]",
    ],
)
def test_means_against_the_chain(text):
    model = pepaqn.parse(text)
    exact, closed = model.solve(), model.solve("moments")
    assert closed.population["A"] == pytest.approx(exact.population["A"], rel=0.015)
    assert dict(closed.throughput) == pytest.approx(dict(exact.throughput), rel=0.015)


def test_an_idle_partner_leaves_nearly_empty_states_exact():
    model = pepaqn.parse("U = (t, 0.01).A; A = (s, 2).B; B = (s, 7).U; S = (s, 50).S; U[20] <s> S[100]")
    assert dict(model.solve("moments").population) == pytest.approx(dict(model.solve().population), rel=1e-7)


@pytest.mark.parametrize(
    ("measure", "error"),
    [
        ("min(#A, 2 * #C - 25)", 1e-3),
        ("abs(#A - #C - 8)", 1e-2),
        ("#A * #C * #C", 1e-3),
        ("#A / (#A + #C)", 1e-3),
        ("#A * (#C < 31)", 1e-2),
        ("if #A < 42 then #A else 42", 1e-2),
        ("#A == 41", 1e-2),
        ("#A - #B == -17", 1e-2),
        ("not (#A >= #C + 9)", 1e-2),
        ("floor(#A / 10) + ceil(#C / 7)", 1e-2),
        ("mod(#A, 50)", 2e-2),
        ("log(#A) * sqrt(#C) + #A^1.5 + 1.1^#C", 1e-3),
    ],
)
def test_means_and_gradients_against_sums_over_whole_counts(measure, error):
    model = pepaqn.parse(
        f"A = (a, 1).B; B = (b, 1).A; C = (c, 1).D; D = (d, 1).C; measure m = {measure}; A[99] || C[99]"
    )
    formula, joint = model.specification.measures["m"], np.array([[16.0, 5.0], [5.0, 9.0]])
    grid = np.mgrid[10:71, 5:56].reshape(2, -1)
    gaps = grid - np.array([[40.3], [30.1]])
    scores = np.linalg.solve(joint, gaps)
    chances = norm.pdf(np.sqrt((gaps * scores).sum(axis=0)))
    chances /= chances.sum()
    counts = {"A": grid[0], "B": 99 - grid[0], "C": grid[1]}
    values = evaluate(formula, lambda form: sum(weight * counts[name] for name, weight in form))
    link = np.array([[1.0, 0], [-1, 0], [0, 1], [0, -1]])
    (mean,), (gradient,) = Expectations([formula], Slots(model.system)).at(
        np.array([40.3, 58.7, 30.1, 68.9]), link @ joint @ link.T
    )
    expected = scores @ (chances * values)
    assert mean == pytest.approx(values @ chances, rel=error)
    assert gradient @ link == pytest.approx(expected, abs=0.05 * np.abs(expected).max())


def test_a_closure_that_diverges_is_an_error():
    model = pepaqn.parse("Well = (infect, 0.0001 + 2 * #Ill / 30).Ill; Ill = (recover, 1.5).Well; Well[30]")
    with pytest.raises(pepaqn.ConvergenceError, match="diverges"):
        model.solve("moments")


@pytest.mark.parametrize(
    "text",
    ["C = (t, 1).W; W = (s, T).C; S = (s, 2).S; C[100] <s> S[60]", "A = (u, 1 + (#B < 500)).B; B = (d, 1).A; A[1000]"],
)
def test_counts_that_are_far_from_normal_are_reported(text):
    assert [warning.code for warning in pepaqn.parse(text).solve("moments").warnings] == ["not-normal"]


@pytest.mark.parametrize("users", [1600, 2000, 2600])
def test_a_variance_that_a_kink_spoils_is_in_doubt(users):
    model = pepaqn.parse(f"station cpu servers 100; U = (t, 0.05).A; A = (cpu, 1).U; U[{users}]")
    found = model.evaluate("variance(#A)", method="moments")
    assert bool(found.warnings) == (found != pytest.approx(model.evaluate("variance(#A)"), rel=0.1)) == (users == 2000)
