"""The linear noise approximation against closed forms, exact chains, and the jumps of PEPA's plain semantics."""

from itertools import product
from random import Random

import numpy as np
import pytest
from plain_pepa import model_text
from random_models import tangled_model
from scipy.stats import binom

import pepaqn
from pepaqn.limits import Limits
from pepaqn.routes.fluid.diffusion import Jumps
from pepaqn.routes.population.flows import FlowMeter
from pepaqn.routes.population.slots import Slots
from pepaqn.statespace import build_chain
from pepaqn.system.rates.tables import tabulate

SWITCH = "A = (a, 1).B; B = (b, 3).A; A[4000]"
BISTABLE = "A = (a, 0.02 + 4 * (#B / 200)^2).B; B = (b, 0.8).A; measure m = #B; A[200]"


def noisy(text, expression):
    return pepaqn.parse(text).evaluate(expression, method="fluid")


def codes(text, method="fluid"):
    return {warning.code for warning in pepaqn.parse(text).solve(method, variance=True).warnings}


def test_diffusion_and_conserved_totals_against_the_chain_of_random_models():
    random, compared, correlated = Random(3), 0, 0
    for _ in range(150):
        try:
            system = pepaqn.parse(model_text(*tangled_model(random))).system
            if system.state_bound() > 300 or any(part.copies > 1 and part.shared for part in system.components):
                continue
            chain, meter, slots = build_chain(system, Limits()), FlowMeter(tabulate(system)), Slots(system)
            flows = meter.checked(slots.initial).activity
        except pepaqn.PepaqnError:
            continue
        forms = [((name, 1.0),) for name in slots.names]
        counts, matrix = np.array([chain.form_values(form) for form in forms]).T, slots.matrix(forms).toarray()
        moves, jumps = counts - counts[0], Jumps(meter)
        expected = moves.T @ (chain.generator.to_scipy().toarray()[0][:, None] * moves)
        assert matrix @ jumps.diffusion(flows) @ matrix.T == pytest.approx(expected, abs=1e-10)
        span = matrix @ jumps.link(slots.initial).matrix
        assert span @ np.linalg.pinv(span) @ moves.T == pytest.approx(moves.T, abs=1e-9)
        apart = matrix @ jumps.vectors.T @ (flows[:, None] * jumps.vectors) @ matrix.T
        compared, correlated = compared + 1, correlated + (not np.allclose(apart, expected))
    assert compared >= 40 and correlated >= 8


@pytest.mark.parametrize("method", ["fluid", "moments"])
def test_independent_copies_are_binomial(method):
    model, share = pepaqn.parse(SWITCH), (1 - np.exp(-0.8)) / 4
    expected = {
        "variance(#B)": 750,
        "variance(#A - #B)": 3000,
        "variance(at(0, #B))": 0,
        "variance(at(0.2, #B))": 4000 * share * (1 - share),
        "variance(at(1e6, #B))": 750,
        "quantile(#B, 0.9)": binom.ppf(0.9, 4000, 0.25),
    }
    assert {text: model.evaluate(text, method=method) for text in expected} == pytest.approx(expected, rel=1e-6)
    for condition, chance in (("#B > 1020", binom.sf(1020, 4000, 0.25)), ("3 * #B == #A", binom.pmf(1000, 4000, 0.25))):
        assert model.evaluate(f"probability({condition})", method=method) == pytest.approx(chance, rel=5e-3)
    assert model.evaluate("variance(#B / #A)", method=method) == pytest.approx(750 * (4000 / 3000**2) ** 2, rel=5e-3)


def test_a_condition_on_two_counts():
    text = "A = (a, 1).B; B = (b, 1).A; C = (c, 1).D; D = (d, 1).C; A[1000] || C[1000]"
    expected = binom.sf(510, 1000, 0.5) * binom.cdf(500, 1000, 0.5)
    assert noisy(text, "probability(#A > 510 and #C <= 500)") == pytest.approx(expected, rel=5e-3)


def test_crowd_at_scale(example):
    crowd = example("crowd", scale=10_000)
    assert crowd.evaluate("variance(#Client)", method="fluid") == pytest.approx(135009.676494, rel=1e-8)
    assert crowd.evaluate("variance(#Logging + #Broken)", method="fluid") == pytest.approx(8733.1226659, rel=1e-8)


@pytest.mark.parametrize("method", ["fluid", "moments"])
@pytest.mark.parametrize(
    ("text", "variance"),
    [
        ("J = (a, 1).X + (b, 3).Y; X = Stop; Y = Stop; J[1000]", 187.5),
        ("A = (a, 1e-6).X; X = (x, 1e6).A; A[1e9]", 1e-3),
        ("X = (t, 1).W; W = (s, T).X; S = (s, 2).S; X[1e9] <s> S[1e8]", 2e8),
        ("station s servers 1e5; X = (t, 1).W; W = (s, 2).X; X[1e6]", 2e5),
        ("C = (ask, 1).X; X = (done, 3).C; S = (ask, T).H; H = (done, T).S; C[4000] <ask, done> S[9000]", 750),
        ("X = (a, 1).X; X[10]", 0),
    ],
)
def test_known_variances(text, variance, method):
    assert pepaqn.parse(text).evaluate("variance(#X)", method=method) == pytest.approx(variance, rel=1e-5)


def test_crossing_a_threshold_rescales_the_variance():
    """The time to the threshold has a variance of its own, which the later, slower drift turns into counts."""
    text = "A = (a, if #B < 500000 then 2 else 1).B; B = Stop; A[1000000]"
    left = 5e5 * np.exp(np.log(2) / 2 - 1)
    expected = left * (1 - left / 5e5) + left**2 * (1 / 5e5 - 1e-6) / 4
    assert noisy(text, "variance(at(1, #A))") == pytest.approx(expected, rel=1e-3)


def test_a_variance_without_a_limit_is_no_number():
    text = "A = (a, #B / 1000).B; B = (b, #A / 1000).A; measure m = #A; A[300] || B[700]"
    assert "no-variance" in codes(text, "fluid")  # the means still come
    for method in ("fluid", "moments"):
        with pytest.raises(pepaqn.SolveError, match=r"no variance|does not settle|diverges"):
            pepaqn.parse(text).evaluate("variance(m)", method=method)


def test_doubts():
    pair = "C = (r, 2).W; W = (t, 1).C; S = (r, 2).L; L = (l, 1).S; measure m = #W; C[600] <r> S[{}]"
    assert [codes(pair.format(servers)) for servers in (300, 605, 900)] == [set(), {"near-kink"}, set()]
    for method, (text, found) in product(
        ("fluid", "moments"), [(BISTABLE, True), (BISTABLE.replace("4 *", "1 *"), False)]
    ):
        assert ("second-stable-point" in codes(text, method)) == found
    assert codes("A = (a, 1).B; B = (b, 999).A; measure some = #B > 0; A[1000]") == {"not-normal"}


def test_too_many_local_states_leave_the_means():
    model = pepaqn.parse("P(k) = (next, 1).P(mod(k + 1, 200)); measure m = #P(0); P(0)[1000]")
    result = model.transient([0.01], method="fluid", variance=True)
    (warning,) = result.warnings
    assert warning.code == "no-variance" and "at most 150 local states" in warning.message
    assert result.population["P(0)"] == pytest.approx([1000 * np.exp(-0.01)])
    for method, statistic in product(("fluid", "moments"), ("variance(at(0.01, m))", "quantile(at(0.01, m), 0.5)")):
        with pytest.raises(pepaqn.SolveError):
            model.evaluate(statistic, method=method)
