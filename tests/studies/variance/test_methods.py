import json
from pathlib import Path

import numpy as np
import pytest

import pepaqn
from pepaqn.cli import run

EXAMPLES = Path(__file__).parents[3] / "examples"
FLOCK = """n = 30; Well = (catch, 0.1 + 2 * #Ill / n).Ill; Ill = (mend, 1).Immune; Immune = (wane, 0.5).Well;
measure ill = #Ill; Well[n]"""
QUEUES = """
n = 3; cap = 3;
Q(k, j) = [j < cap] (arrive(k), 1 + #Busy).Q(k, j + 1) + [j > 0] (serve(k), 2 + k / n).Q(k, j - 1) EXTRA;
Calm = (rise, 0.1).Busy; Busy = (fall, 0.3).Calm;
measure jobs = total(Q(k, j): j);
par<flush>(k in 1..n: Q(k, 0)) <fall> Calm
"""


def queues(extra="+ (fall, infty).Q(k, j)", **parameters):
    return pepaqn.parse(QUEUES.replace("EXTRA", extra)).with_parameters(parameters)


def whole_variance(model):
    return model.solve("ctmc", variance=True).measures["jobs"].variance


def test_a_model_that_does_not_decompose_gets_the_normal_laws():
    model = pepaqn.parse(FLOCK)
    study = pepaqn.variance(model)
    assert list(study.found) == ["linear_noise", "moments", "exact"]
    for method, route in (("linear_noise", "fluid"), ("moments", "moments")):
        alone = model.solve(route, variance=True).measures["ill"]
        assert (study.means[method], study.variance[method]) == pytest.approx((alone.mean, alone.variance))
        assert study.relative_error[method] == pytest.approx(alone.variance / study.variance["exact"] - 1)
    assert (study.best, study.variance["estimate"]) == ("exact", study.variance["exact"])


def test_rough_values_are_not_measured_against_each_other():
    study = pepaqn.variance(pepaqn.parse(FLOCK).with_parameters(n=300).with_limits(states=100))
    assert study.variance["exact"] is None and study.variance["estimate"] == study.variance["moments"]
    assert not any(study.relative_error.values()) and not study.mean_is_exact
    assert "approximated" in [warning.code for warning in study.warnings]
    assert "approximate=True" in study.notes[-1] and "APPROXIMATE" in str(study)


def test_truncation_is_the_first_estimate():
    model = pepaqn.parse(FLOCK.replace("0.1 + 2", "0.01 + 0.1")).with_parameters(n=90)
    study = pepaqn.variance(model.with_limits(states=3_000), approximate=True)
    assert (study.best, study.variance["simulation"]) == ("truncation", None)
    assert study.variance["estimate"] == pytest.approx(model.evaluate("variance(ill)"), rel=1e-6)


def test_simulation_stands_in_for_submodels_that_are_too_large(example):
    model = example("unequal_servers", n=3, cap=3)
    expected = pepaqn.variance(model, distributions=False).variance
    study = pepaqn.variance(model.with_limits(states=20), approximate=True, seed=1, precision=0.02)
    assert (study.best, study.seed, study.variance["system_state"], study.mean_is_exact) == (
        "simulation",
        1,
        None,
        False,
    )
    assert study.variance["estimate"] == pytest.approx(expected["exact"], rel=0.04)
    assert study.variance["component_state"] == pytest.approx(expected["component_state"], rel=0.04)
    for method, truth in (("simulation", "exact"), ("component_state", "component_state")):
        assert abs(study.variance[method] - expected[truth]) < 2 * study.half_width[method] < 0.11 * expected[truth]


def test_simulated_variances_of_the_copies_in_an_array():
    text = """Q(j) = [j < 3] (a, 1 + 2 * #On).Q(j + 1) + [j > 0] (b, 2).Q(j - 1);
        On = (off, 0.5).Off; Off = (on, 0.5).On; measure jobs = total(Q(j): j); Q(0)[3] || On"""
    expected = pepaqn.variance(pepaqn.parse(text)).variance["component_state"]
    study = pepaqn.variance(pepaqn.parse(text).with_limits(states=5), approximate=True, seed=2)
    assert study.variance["component_state"] == pytest.approx(expected, rel=0.03)


def test_a_study_that_cannot_fit_says_so_and_solves_nothing(example, monkeypatch):
    monkeypatch.setattr("pepaqn.studies.variance.budget._STATES_PROBED", 100)
    monkeypatch.setattr("pepaqn.statespace.Chain.steady_state", None)
    with pytest.raises(pepaqn.LimitError, match=r"(?s)20 chains of up to 11,534,336 states.*approximate=True"):
        pepaqn.variance(example("unequal_servers", n=20))


def test_a_slow_method_runs_when_it_is_named(example, monkeypatch):
    monkeypatch.setattr("pepaqn.studies.variance.comparison._USUAL_SECONDS", 0.005)
    monkeypatch.setattr("pepaqn.studies.variance.comparison._SECONDS_BESIDE_NAMED", 0)
    study = pepaqn.variance(example("unequal_servers", cap=6))
    assert list(study.found) == ["component_state", "system_state"] and "method='exact'" in study.notes[0]
    assert list(pepaqn.variance(example("unequal_servers", cap=6), method="exact").found) == ["exact"]


def test_a_bound_that_is_far_too_high_does_not_put_the_study_off():
    text = """Q(k, j) = [j < 2] (a(k), 1 + #Hot(1)).Q(k, j + 1) + [j > 0] (b(k), 2).Q(k, j - 1);
        Hot(i) = (pass(mod(i, 12) + 1), 1).Cold(i); Cold(i) = (pass(i), infty).Hot(i); measure jobs = total(Q(k, j): j);
        Q(1, 0) || Q(2, 0) || """
    model = pepaqn.parse(text + "(" + " <*> ".join(["Hot(1)", *(f"Cold({i})" for i in range(2, 13))]) + ")")
    assert pepaqn.variance(model.with_limits(states=200)).variance["exact"] == pytest.approx(whole_variance(model))


@pytest.mark.parametrize(
    ("extra", "is_kronecker"),
    [
        ("+ (fall, infty).Q(k, j)", True),
        ("+ (fall, infty).Q(k, 0)", False),
        ("+ (fall, infty).Q(k, j) + (flush, 0.2).Q(k, 0)", False),
    ],
)
def test_only_terms_that_move_apart_take_the_kronecker_form(monkeypatch, extra, is_kronecker):
    from pepaqn.routes.ctmc import covariance

    solve, solved = covariance.conditional_covariance, []
    monkeypatch.setattr(covariance, "_KRONECKER_FROM", 1)
    monkeypatch.setattr(covariance, "conditional_covariance", lambda *pair: solved.append(pair) or solve(*pair))
    model = queues(extra)
    assert pepaqn.variance(model).variance["exact"] == pytest.approx(whole_variance(model), rel=1e-9)
    assert bool(solved) == is_kronecker


@pytest.mark.parametrize("name", ["unequal_servers", "unreliable"])
@pytest.mark.parametrize("times", [None, [0, 0.5, 3]])
def test_the_kronecker_form_and_counting_change_no_value(example, monkeypatch, name, times):
    model = example(name, n=4, cap=2)
    expected = pepaqn.variance(model, times=times, distributions=False)
    monkeypatch.setattr("pepaqn.routes.ctmc.covariance._KRONECKER_FROM", 1)
    monkeypatch.setattr("pepaqn.routes.decomposition.submodel._COUNT_ENVIRONMENT_FROM", 1)
    monkeypatch.setattr("pepaqn.studies.variance.shares._STATES_LEFT_UNCOUNTED", 1)
    study = pepaqn.variance(model, times=times, distributions=False)
    for method, value in expected.found.items():
        assert study.variance[method] == pytest.approx(value, rel=1e-8)
    assert (study.states["system_state"] < expected.states["system_state"]) == (name == "unreliable")


def test_over_time_against_the_whole_chain():
    from scipy.linalg import expm

    model, times = queues(cap=2), [0, 0.7, 4]
    study, chain = pepaqn.variance(model, times=times), model.chain()
    names = [state.split(" | ") for state in chain.states]
    levels = np.array([[int(name[-2]) for name in sorted(state) if name[0] == "Q"] for state in names])
    is_busy = np.array(["Busy" in state for state in names])
    for place, time in enumerate(times):
        chance = expm(chain.generator.toarray() * time)[0]
        given = np.zeros(levels.shape)
        for part in (is_busy, ~is_busy):
            given[part] = chance[part] @ levels[part] / (chance[part].sum() or 1)
        exact, explained = (np.cov(each.T, aweights=chance.clip(0), bias=True) for each in (levels, given))
        expected = exact.trace(), exact.trace() + explained.sum() - explained.trace(), exact.sum()
        assert [values[place] for values in study.found.values()] == pytest.approx(expected, rel=1e-7, abs=1e-12)
        assert study.mean[place] == pytest.approx(chance @ levels.sum(axis=1))
    assert json.loads(json.dumps(study.to_dict()))["relative_error"]["system_state"][0] is None


def test_the_sources_add_up_and_a_slow_environment_explains_all():
    slow = queues().text.replace("rise, 0.1", "rise, 1e-6").replace("fall, 0.3", "fall, 3e-6")
    study = pepaqn.variance(pepaqn.parse(slow), distributions=False)
    assert sum(study.sources.values()) == pytest.approx(study.variance["exact"])
    assert abs(study.sources["rest"]) < 1e-4 * study.sources["environment"]


def test_copies_of_a_composite_are_independent_terms():
    text = "A = (a, 1).B; B = (b, 2).A; S = (a, 3).T; T = (t, 1).S; Net = A[2] <a> S; measure m = #B; "
    one, two = (pepaqn.variance(pepaqn.parse(text + system)) for system in ("Net", "Net || Net"))
    assert list(two.found.values()) == pytest.approx([2 * one.variance["exact"]] * 3)
    assert two.mean == pytest.approx(2 * one.mean)


def test_an_unbounded_model_without_an_exact_route_is_not_called_exact():
    text = """cap = unbounded; length(k) = total(Q(k, j): j); measure jobs = length(1) + length(2);
        Q(k, j) = [j < cap] (a(k), if length(k) <= length(3 - k) then 0.6 else 0.1).Q(k, j + 1)
                + [j > 0] (b(k), 1).Q(k, j - 1); Q(1, 0) || Q(2, 0)"""
    study = pepaqn.variance(pepaqn.parse(text))
    assert (study.best, study.variance["exact"]) == ("truncation", None)
    assert study.variance["estimate"] == pytest.approx(whole_variance(pepaqn.parse(text).with_parameters(cap=25)))


def test_a_sweep_shows_where_a_method_breaks_down():
    model = pepaqn.parse(FLOCK).with_limits(states=300)
    result = pepaqn.sweep_variance(model, {"n": [12, 40]}, method=["linear-noise", "exact"])
    assert np.isnan(result.values["exact"]).tolist() == [False, True]
    assert result.approximation == (None, "linear_noise") and not result.exact
    assert any("40" in note.partition(": No exact variance")[0] for note in result.notes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--method guess", "unknown method 'guess'; the methods are auto, all, "),
        ("--times 1 --vary n=2,3", "choose one of --vary and --times"),
        ("--times 2,1", "increasing"),
        ("--method ctmc --method decomposition", "only one route"),
    ],
)
def test_bad_options(arguments, message, capsys):
    assert run(["variance", str(EXAMPLES / "unreliable.pepa"), *arguments.split()]) == 2
    assert message in capsys.readouterr().err


def test_plots(example):
    from matplotlib.figure import Figure

    model = example("unreliable", cap=3)
    study, (tails, masses, bands) = pepaqn.variance(model), Figure().subplots(3)
    pepaqn.plot(study, tails)
    pepaqn.plot(study, masses, show=["probability", "exact"])
    assert tails.get_yscale() == "log" and len(masses.lines) == 1
    assert tails.lines[0].get_ydata() == pytest.approx(np.cumsum(masses.lines[0].get_ydata()[::-1])[::-1])
    course = pepaqn.variance(model, times=[1, 2])
    pepaqn.plot(course, bands)
    top = bands.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(max(course.mean + np.sqrt(course.variance["exact"])))


def test_the_chains_that_replace_the_kronecker_form_keep_to_the_budget(monkeypatch):
    monkeypatch.setattr("pepaqn.routes.ctmc.covariance._KRONECKER_FROM", 1)
    monkeypatch.setattr("pepaqn.routes.ctmc.covariance.Terms._in_kronecker_form", lambda *_: None)
    model = queues("")
    largest = pepaqn.variance(model, distributions=False).states["exact"]
    monkeypatch.setattr("pepaqn.runtime.machine.memory_bytes", lambda: 200 * largest)
    study = pepaqn.variance(model, distributions=False)
    assert study.variance["exact"] is None and "No exact variance: it needs" in " ".join(study.notes)


def test_independent_copies_have_an_exact_distribution():
    from scipy.stats import binom

    model = pepaqn.parse("Up = (a, 1).Down; Down = (b, 2).Boot; Boot = (c, 2).Up; measure up = #Up; Up[1000]")
    found = pepaqn.variance(model, method="exact").distribution["exact"]
    assert found[520] == pytest.approx(binom.pmf(520, 1000, 0.5), rel=1e-9)
