"""Times, rewards, passages and quantiles by simulation, against closed forms and the exact routes."""

import math
from concurrent.futures import ThreadPoolExecutor
from random import Random

import numpy as np
import pytest
from plain_pepa import model_text
from random_models import tangled_model, with_immediates
from scipy.stats import binom

import pepaqn
from pepaqn.errors import ConvergenceError, LimitError, ModelError, NotApplicableError, PepaqnError
from pepaqn.routes.simulation import empirical, streams

DESK = """station serve servers 2; User = (ask, 0.5).Waits;
          Waits = (serve, 1).User + (quit, 0.2).User + (sigh, 1).Waits; User[8]"""
REPAIR = "Up = (fail, 1).Down; Down = (mend, 3).Up; Up[3]"


@pytest.fixture(autouse=True)
def compiled(monkeypatch):
    monkeypatch.setattr(streams, "_STEPS_PER_EFFORT", 1e9)


def simulated(text, *expressions, **options):
    return pepaqn.parse(text).evaluate(*expressions, **{"method": "simulate", "seed": 1, "precision": 0.03, **options})


def assert_covers(found, exact, context=""):
    """Three half-widths are over six standard errors."""
    assert not found.exact
    assert found == exact or abs(found - exact) <= 3 * found.half_width + 1e-9, context


def assert_agrees(text, expression, **options):
    found = simulated(text, expression, **options)
    assert_covers(found, pepaqn.parse(text).evaluate(expression), f"{expression} in\n{text}")
    return found


@pytest.mark.parametrize(
    "expression",
    [
        "mean(time_to(#Up == 0))",
        "variance(time_to(#Up <= 1))",
        "quantile(time_to(#Up == 0), 0.9)",
        "probability(time_to(#Up == 0) <= 2)",
        "probability(time_to(#Up == 0) > 2)",
        "probability(time_to(#Up == 3, #Up > 1, 1) <= 1)",
        "quantile(time_to(#Up == 2, #Up > 0, 1), 0.7)",
        "mean(accumulated(2 * #Down + 5 * throughput(mend), 3))",
        "mean(accumulated(#Down - throughput(fail), time_to(#Up == 0, 1, 2)))",
        "mean(passage(fail, mend))",
        "quantile(passage(fail, fail, Up), 0.5)",
        "variance(passage(mend, fail, Up))",
    ],
)
def test_each_kind_of_question(expression):
    found = assert_agrees(REPAIR, expression)
    assert 0 < found.half_width <= 0.03 * abs(found)


@pytest.mark.parametrize("immediates", [False, True])
def test_random_models(immediates):
    random, compared = Random(11), 0
    while compared < 12:
        processes, system, _ = tangled_model(random)
        text = model_text(with_immediates(processes, random) if immediates else processes, system, {})
        state, (start, end) = random.choice(list(processes)), random.choices(["a", "b", "ownP", "ownR", "ownS"], k=2)
        tag = random.choice(["", ", R0", ", P0"])
        expressions = [
            f"probability(time_to(#{state} > 0) <= 1)",
            f"mean(accumulated(#{state} + throughput({start}), 2))",
            f"mean(passage({start}, {end}{tag}))",
        ]
        try:
            exact = pepaqn.parse(text).with_limits(states=300).evaluate(*expressions, method="ctmc")
        except PepaqnError:
            continue
        if exact[-1] < 30:
            for found, value in zip(simulated(text, *expressions, precision=0.1), exact, strict=True):
                assert_covers(found, value, f"{expressions} in\n{text}")
            compared += 1


@pytest.mark.parametrize("order", ["", "fcfs serve;"])
def test_the_distribution_and_outcomes_of_a_queue(order):
    model, asked = pepaqn.parse(order + DESK), {"tag": "User", "times": [0.5, 2, 5], "quantiles": [0.5, 0.99]}
    exact = model.passage("ask", ["serve", "quit"], **asked)
    found = model.passage("ask", ["serve", "quit"], **asked, method="simulate", seed=1, precision=0.02)
    widths = found.half_width
    assert (found.discipline, found.exact) == (exact.discipline, False)
    for name, curve in found.curves().items():
        assert np.all(np.abs(curve - exact.curves()[name]) <= 3 * widths.curves()[name]), name
    assert (
        abs(found.quantiles[0.99] - exact.quantiles[0.99]) <= 3 * widths.quantiles[0.99] <= 0.06 * exact.quantiles[0.99]
    )
    for name, way in found.outcomes.items():
        assert abs(way.probability - exact.outcomes[name].probability) <= 3 * widths.outcomes[name].probability
        median = exact.outcomes[name].conditional_quantiles[0.5]
        assert abs(way.conditional_quantiles[0.5] - median) <= 3 * widths.outcomes[name].conditional_quantiles[0.5]


@pytest.mark.parametrize(
    "text",
    [
        "fcfs serve; station serve; A = (ask, 0.3).W; W = (serve, 1).A + (serve, 1).W; A[5]",
        "fcfs serve; station serve; A = (ask, 0.3).W; W = (serve, 1).A; A[2] || W[3]",
        "A = (ask, 1).W; W = (serve, 2).A + (serve, 1).W; A[3][ask]",
        "A = (ask, 1).W; W = (serve, 2).A; B = (serve, infty).C; C = (rest, 1).B; (A <serve> B)[3]",
        "A = (ask, 1).W; W = (serve, 2).A; B = (serve, infty).C; C = (rest, 1).B; (A <serve> B)[3] || A",
    ],
    ids=["feedback", "two arrays in a line", "moving together", "inside a composite", "and outside it too"],
)
def test_ways_to_follow_jobs(text):
    assert_agrees(text, "quantile(passage(ask, serve, A), 0.9)")


def test_jobs_of_streams_that_share_a_line():
    """In M/M/1 in order of arrival, the sojourn is exponential at the spare rate."""
    text = "fcfs s; station s; Job = (s, 1).Stop; Late = (walk, 2).Job; open((a, 0.3).Job) || open((b, 0.2).Late)"
    assert_covers(simulated(text, "quantile(passage(a, s, Job), 0.9)"), math.log(10) / 0.5)
    assert_covers(simulated(text, "mean(passage(b, s, Late))"), 2.5)


def test_a_job_that_leaves_never_ends_its_passage():
    text = "Job = (done, 3).Stop + (lost, 1).Stop; open((a, 1).Job)"
    found = pepaqn.parse(text).passage("a", "done", tag="Job", method="simulate", seed=1, precision=0.03)
    assert found.mean == found.quantiles[0.9] == math.inf
    assert abs(found.probability - 0.75) <= 3 * found.half_width.probability
    assert abs(found.conditional_mean - 0.25) <= 3 * found.half_width.conditional_mean


def test_a_passage_from_the_initial_state():
    model = pepaqn.parse("fcfs s; station s; Job = (s, 1).Stop; Job[4]")
    found = model.passage(end="s", tag="Job", method="simulate", seed=1, precision=0.05)
    assert abs(found.mean - 2.5) <= 3 * found.half_width.mean


def test_an_unbounded_queue_is_followed_beyond_the_first_window():
    text = "Q(j) = (up, 3).Q(j + 1) + [j > 0] (down, 1).Q(j - 1); Q(0)"
    passage_up = sum((1 - 3.0 ** -(level + 1)) / 2 for level in range(200))
    assert_covers(simulated(text, "mean(time_to(total(Q(j): j) >= 200))"), passage_up)


@pytest.mark.parametrize("rest", ["Stop", "Spin"])
def test_a_time_that_may_be_unbounded(rest):
    text = f"A = (win, 1).Won + (lose, 3).{rest}; Won = (w, 1).Won; Spin = (s, 1).Round; Round = (r, 1).Spin; A"
    asked = "mean(time_to(#Won))", "quantile(time_to(#Won), 0.1)", "quantile(time_to(#Won), 0.5)"
    mean, early, late = simulated(text, *asked)
    assert mean == late == math.inf
    assert_covers(early, -math.log(1 - 0.1 / 0.25) / 4)
    assert "may-not-end" in {warning.code for warning in mean.warnings}


def test_quantiles_of_the_state():
    text = "A = (up, 1).B; B = (down, 1).A; A[100]"
    assert simulated(text, "quantile(#B, 0.9)", precision=0.01) == binom.ppf(0.9, 100, 0.5)
    found = simulated(text, "quantile(at(0.2, #B), 0.75)")
    assert abs(found - binom.ppf(0.75, 100, (1 - math.exp(-0.4)) / 2)) <= found.half_width


def test_intervals_cover_at_their_stated_rate():
    model = pepaqn.parse("fcfs serve;" + DESK)
    asked = ["quantile(passage(ask, serve, User), 0.9)", "probability(passage(ask, serve, User) <= 1)"]
    exact, runs = model.evaluate(*asked), 40
    covered = np.zeros(2)
    for seed in range(runs):
        found = model.evaluate(*asked, method="simulate", seed=seed, precision=0.1)
        covered += [abs(each - value) <= each.half_width for each, value in zip(found, exact, strict=True)]
    assert covered.min() >= binom.ppf(0.001, runs, 0.95)


def test_the_seed_fixes_the_answer_whatever_the_executor():
    asked = "quantile(passage(ask, serve, User), 0.9)", "quantile(time_to(#Waits > 4), 0.5)"
    with ThreadPoolExecutor(2) as executor:
        assert simulated(DESK, *asked, executor=executor) == simulated(DESK, *asked)


def test_what_was_never_seen_is_said():
    found = simulated(REPAIR.replace("fail, 1", "fail, 1e-4"), "probability(time_to(#Up == 0) <= 1)", precision=0.1)
    assert (found, found.warnings[-1].code) == (0, "never-seen")
    assert found.half_width > 0


@pytest.mark.parametrize(
    ("text", "expression", "error", "message"),
    [
        (REPAIR.replace("[3]", "[60]"), "mean(time_to(#Up == 0))", LimitError, "rare event"),
        ("A = (go, 1).B; B = (on, 1).B; A[3]", "mean(passage(go, on, A))", NotApplicableError, "never occurs"),
        ("A = (go, 1).B; B = (on, 1).B; A[3]", "mean(passage(on, go, A))", NotApplicableError, "never ends"),
        (
            "A = (x, 1).B + (y, 1).Stop; B = (z, 1).B; A",
            "mean(accumulated(1, time_to(#B)))",
            ConvergenceError,
            "infinite",
        ),
        (REPAIR, "mean(time_to(if sqrt(#Up - 3) > 1 then 1 else sqrt(#Up - 3)))", ModelError, "no value"),
    ],
)
def test_no_answer(text, expression, error, message):
    with pytest.raises(error, match=message):
        simulated(text, expression, time_limit=0.5)


def test_a_histogram_rounds_but_keeps_its_edges_and_its_mean(monkeypatch):
    monkeypatch.setattr(empirical, "_MOST_BINS", 200)
    values = np.random.default_rng(1).exponential(size=(20, 3000))
    histograms = [empirical.Histogram([1.2345]) for _ in values]
    for histogram, row in zip(histograms, values, strict=True):
        for chunk in np.split(row, 10):
            histogram.add(chunk)
    law = empirical.EmpiricalLaw([[each] for each in histograms], np.full(20, 3000.0), values.size)
    assert max(each.bins().shape[1] for each in histograms) <= 200
    assert law.below(1.2345).value == pytest.approx((values <= 1.2345).mean(), rel=1e-12)
    assert law.mean.value == pytest.approx(values.mean(), rel=1e-12)
    assert abs(law.quantile(0.9).value - np.quantile(values, 0.9)) <= law.quantile(0.9).half_width
