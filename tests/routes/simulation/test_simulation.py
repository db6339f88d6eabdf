"""The simulator against exact results."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from random import Random

import numpy as np
import pytest
from plain_pepa import FaultyModelError, PlainChain, TooLargeError, model_text
from random_models import tangled_model
from scipy.linalg import expm
from scipy.stats import binom

import pepaqn
from pepaqn.resources import shipped_folder
from pepaqn.routes.simulation import streams
from pepaqn.routes.simulation.estimation import simulate

CROWD = (shipped_folder("examples") / "crowd.pepa").read_text()


@pytest.fixture(autouse=True)
def compiled(monkeypatch):
    """Spare the time for which the kernel would be interpreted first."""
    monkeypatch.setattr(streams, "_STEPS_PER_EFFORT", 1e9)


def simulated(text, times=None, **options):
    model = pepaqn.parse(text)
    return simulate(model.system, model.specification.measures, times, **{"seed": 1, **options})


def codes(estimate):
    return {warning.code for warning in estimate.warnings}


def assert_near(estimate, kind, exact, context=""):
    """Three half-widths are over six standard errors."""
    for name, value in exact.items():
        mean, width = getattr(estimate, kind).get(name, 0), getattr(estimate.half_width, kind).get(name, 0)
        assert np.all(np.abs(mean - value) <= 3 * width + 1e-9 + 0.01 * (value < 0.01)), f"{name} in\n{context}"


@pytest.mark.parametrize("time", [None, 0.7])
def test_random_models(time):
    random, compared = Random(5), 0
    while compared < 25:
        processes, system, measures = tangled_model(random)
        try:
            plain = PlainChain(processes, system, most=100)
        except (FaultyModelError, TooLargeError):
            continue
        text = model_text(processes, system, measures)
        probability = plain.long_run() if time is None else expm(plain.generator * time)[0]
        estimate = simulated(text, time and [time], precision=0.1)
        assert_near(estimate, "population", plain.populations(probability), text)
        assert_near(estimate, "throughput", plain.throughputs(probability), text)
        assert_near(estimate, "measures", {name: plain.values(m) @ probability for name, m in measures.items()}, text)
        compared += 1


def test_a_model_that_is_left_with_one_shared_self_loop():
    estimate = simulated("A = (go, 1).B; B = (spin, 2).B; C = (spin, 3).C; A <spin> C", precision=0.1)
    assert estimate.throughput["spin"] == pytest.approx(2)


def test_copies_that_move_together_branch_one_by_one():
    estimate = simulated(
        """A = (go, 1).B + (go, 3).C; B = (back, 2).A; C = (back, 2).A;
           measure b = #B; measure none = #B == 0 and #C > 0; A[6][go, back]""",
        precision=0.02,
    )
    assert_near(estimate, "throughput", {"go": 4 / 3})
    assert_near(estimate, "measures", {"b": 1, "none": 2 / 3 * 0.75**6})
    assert estimate.measure_variance["b"] == pytest.approx(2 / 3 * binom.moment(2, 6, 0.25) - 1, rel=0.05)


def test_a_weighted_count_returns_exactly_to_zero():
    text = """A = (a, 1).B + (c, 1).C; B = (b, 2).A; C = (d, 2).A;
              measure idle = 0.1 * #B + 0.7 * #C == 0; A[3]"""
    assert_near(simulated(text, precision=0.03), "measures", {"idle": 1 / 8})


def test_intervals_cover_a_slowly_mixing_queue():
    text = """Q(j) = [j < 15] (arrive, 0.95).Q(j + 1) + [j > 0] (serve, 1).Q(j - 1);
              measure jobs = sum(j in 1..15: j * #Q(j)); Q(0)"""
    exact = np.average(np.arange(16), weights=0.95 ** np.arange(16))
    runs = [simulated(text, seed=seed, precision=0.2) for seed in range(40)]
    errors = np.array([(run.measures["jobs"] - exact) / run.half_width.measures["jobs"] for run in runs])
    assert np.mean(np.abs(errors) <= 1) >= 0.85
    assert 0.3 < errors.std() < 0.75 and abs(errors.mean()) < 0.3


def test_the_warm_up_of_a_large_population_is_dropped():
    estimate = simulated("A = (a, 0.1).B; B = (b, 0.02).A; A[5000]", precision=0.1)
    assert estimate.details["warm_up"] > 4 / 0.12
    assert_near(estimate, "population", {"A": 5000 / 6})


def test_closed_classes_get_their_weights():
    text = "S = (left, 1).Ping + (right, 0.1).Stop; Ping = (ping, 2).Pong; Pong = (pong, 6).Ping; S"
    estimate = simulated(text, precision=0.1)
    assert_near(estimate, "throughput", {"ping": 1.5 / 1.1})
    assert {"deadlock", "several-fates"} <= codes(estimate)


def test_a_slow_activity_is_waited_for_or_warned_of():
    text = "A = (work, 1).B + (fail, {0}).Down; B = (rest, 1).A; Down = (mend, {0}).A; A"
    seen = simulated(text.format(1e-3), precision=0.1)
    assert_near(seen, "population", {"Down": 1 / 3})
    assert not codes(seen) and seen.details["precision_reached"]
    for unseen in (text.format(1e-12), "A = (a, T).A + (a, 1e-12 * T).B; B = (b, 1).B; S = (a, 1).S; A <a> S"):
        estimate = simulated(unseen, precision=0.1)
        assert "slow-activity" in codes(estimate) and not estimate.details["precision_reached"]


def test_a_lone_slow_activity_needs_no_warning():
    estimate = simulated("A = (a, 1e-9).B; B = (b, 1e6).C; C = (c, 1e-9).A; B", precision=0.1)
    assert_near(estimate, "population", {"A": 0.5})
    assert not codes(estimate)


def test_transient_of_an_erlang_delay():
    times = np.array([0, 0.5, 0.5, 2])
    estimate = simulated("A = (a, 1).B; B = (b, 1).Stop; measure three = 3; A[10]", times, precision=0.02)
    assert_near(estimate, "population", {"B": 10 * times * np.exp(-times)})
    assert estimate.population["A"][0] == 10 and estimate.half_width.population["A"][0] == 0
    assert list(estimate.measures["three"]) == [3] * 4


def test_the_seed_fixes_the_result_whatever_runs_it(monkeypatch):
    alone = simulated(CROWD, precision=0.1)
    assert alone.details["precision"] <= 0.1 and alone != simulated(CROWD, precision=0.1, seed=2)
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert simulated(CROWD, precision=0.1, executor=pool) == alone
    monkeypatch.setattr(streams, "_COMPILED_EFFORT", 5_000)
    monkeypatch.setattr(streams, "_SECONDS_PER_TASK", 0.0)
    with ThreadPoolExecutor(3) as pool:
        assert simulated(CROWD, precision=0.1, executor=pool) == alone
    unseeded = simulated(CROWD, [1], seed=None, precision=0.2)
    assert simulated(CROWD, [1], seed=unseeded.details["seed"], precision=0.2).population == unseeded.population


def test_interpreted_and_compiled_agree(monkeypatch):
    text = CROWD.replace("(log, 4)", "(log, 4 / #Logging)")
    compiled = simulated(text, [0.5], precision=0.3)
    monkeypatch.setenv("PEPAQN_JIT", "never")
    assert simulated(text, [0.5], precision=0.3).population == compiled.population


def test_the_time_limit():
    estimate = simulated(CROWD, [1], precision=1e-6, time_limit=0.5)
    assert "precision-not-reached" in codes(estimate) and not estimate.details["precision_reached"]
    with pytest.raises(pepaqn.LimitError, match="time limit"):
        simulated(CROWD, [1e12], time_limit=0.1)
    with pytest.raises(pepaqn.ConvergenceError, match="still warming up"):
        simulated("A = (a, 1).B; B = (b, 1).A; A[1e12]", time_limit=0.5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("A = (a, 1).B; B = (b, infty).A; A[3]", "`b` can fire while it is still passive"),
        ("A = (a, 1).B; B = (b, 2.5 - #B).A; A[3]", "the rate of `b` is -0.5"),
        ("A = (a, 1).B; B = (a, infty).A; S = (a, 1).S; A[2] <a> S", "both actively and passively"),
    ],
)
def test_faults(text, words):
    with pytest.raises(pepaqn.ModelError, match=words):
        simulated(text)


def test_a_measure_that_is_undefined_only_at_the_start():
    text = "Z = (z, 1).A; A = (a, 1).B; B = (b, 1).A; measure m = #A / (#A + #B); Z"
    assert_near(simulated(text, precision=0.05), "measures", {"m": 0.5})
    assert "undefined-measure" in codes(simulated(text, [1], precision=0.05))


def test_a_model_that_never_moves():
    estimate = simulated("Stop")
    assert estimate.population == {"Stop": 1} and "deadlock" in codes(estimate)


@pytest.mark.parametrize("options", [{"seed": -1}, {"seed": 0.5}, {"precision": 0}, {"time_limit": float("nan")}])
def test_bad_options(options):
    with pytest.raises(pepaqn.UsageError, match="must be"):
        simulated(CROWD, **options)


def test_a_brief_state_is_not_lost_in_the_rounding_of_the_clock():
    estimate = simulated("A = (a, 1e-9).B; B = (b, 1e9).A; A", precision=0.05)
    assert estimate.throughput["b"] == pytest.approx(1e-9, rel=0.1)


def test_a_random_walk_is_not_taken_for_separate_fates():
    text = """Q(j) = [j < 60] (up, 1).Q(j + 1) + [j > 0] (down, 1).Q(j - 1);
              measure spread = sum(j in 0..60: (j - 30)^2 * #Q(j)); Q(30)"""
    estimate = simulated(text, precision=0.2)
    assert_near(estimate, "measures", {"spread": 310})
    assert not codes(estimate)


THREE_PLACES = "A = (a, 1).B; B = (b, 2).C; C = (c, 2).A; measure b = #B; A[12]"


def test_covariances_of_terms_that_do_not_split():
    model = pepaqn.parse(
        """A = (meet, 1).B; B = (b, 2).A; C = (meet, 3).D; D = (d, 1).C; measure busy = #B + 2 * #D; A[4] <meet> C[3]"""
    )
    found = pepaqn.variance(model, method="simulate", seed=1, precision=0.02).simulated_covariance
    first, second, both = model.evaluate("variance(#B)", "variance(2 * #D)", "variance(busy)")
    between = (both - first - second) / 2
    assert found.terms == ("A[4]", "C[3]")
    assert np.all(np.abs(found.covariance - [[first, between], [between, second]]) <= 2 * found.half_width)
    assert found.half_width.max() <= 0.05 * second


def test_intervals_cover_a_variance():
    model = pepaqn.parse(THREE_PLACES)
    runs = [model.evaluate("variance(b)", method="simulate", seed=seed, precision=0.1) for seed in range(40)]
    errors = np.array([(run - 2.25) / run.half_width for run in runs])
    assert np.mean(np.abs(errors) <= 1) >= 0.85 and 0.3 < errors.std() < 0.75


def test_only_what_is_shown_need_be_precise():
    model = pepaqn.parse("A = (a, 1).B; B = (b, 1).A; C = (c, 1).D; D = (d, 9).C; A[20] || C")
    shown, whole = (model.solve("simulate", seed=1, precision=0.005, show=show) for show in (["#A"], []))
    assert shown.half_width.queries["#A"] <= 0.005 * shown.queries["#A"]
    assert 3 * shown.details["events"] < whole.details["events"]


def test_a_state_that_is_never_seen_gets_a_bound():
    model = pepaqn.parse("Q(j) = [j < 12] (up, 1).Q(j + 1) + [j > 0] (down, 20).Q(j - 1) + [j == 12] (f, 1).Q(0); Q(0)")
    for expression in ("#Q(12)", "probability(#Q(12))", "probability(at(1, #Q(12)))"):
        found = model.evaluate(expression, method="simulate", seed=1)
        assert found == 0 and 0 < found.half_width <= 0.01
    assert "never-seen" in codes(model.evaluate("throughput(f)", method="simulate", seed=1))
