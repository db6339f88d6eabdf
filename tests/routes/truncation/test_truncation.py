import math
from random import Random

import numpy as np
import pytest

import pepaqn
from pepaqn.errors import ConvergenceError, LimitError, UnstableError
from pepaqn.routes.truncation import growth

QUEUE = """
lambda = 1; mu = 2;
Q(j) = (arrive, lambda).Q(j + 1) + [j > 0] (serve, mu).Q(j - 1);
measure jobs = total(Q(j): j);
Q(0)
"""
SHORTEST = """
lambda = 1.5; mu = [2, 1];
length(k) = total(Queue(k, j): j);
Queue(k, j) = (join(k), infty).Queue(k, j + 1) + [j > 0] (serve(k), mu(k)).Queue(k, j - 1);
Source = (join(1), lambda * (length(1) <= length(2))).Source + (join(2), lambda * (length(1) > length(2))).Source;
measure jobs = total(Queue(k, j): j);
Source <join> (Queue(1, 0) || Queue(2, 0))
"""
TANDEM = """
First(i) = (arrive, 1.7).First(i + 1) + [i > 0] (move, 2).First(i - 1);
Q(j) = (move, infty).Q(j + 1) + [j > 0] (serve, 1 + #First(0)).Q(j - 1);
First(0) <move> Q(0)
"""


def crowd(clients=150, servers=30, think=0.1, breaks=0.05, wait="(serve, 1).Client"):
    return f"""
    Client = (think, {think}).Wait; Wait = {wait};
    Server = (serve, 1).Server + (break, {breaks}).Broken; Broken = (fix, 0.5).Server;
    measure waiting = #Wait;
    Client[{clients}] <serve> Server[{servers}]
    """


def truncated(text, expression, **arguments):
    return pepaqn.parse(text).evaluate(expression, method="truncation", **arguments)


@pytest.fixture
def small_steps(monkeypatch):
    """So that small models are grown, moved and pruned as large ones are."""
    monkeypatch.setattr(growth, "FIRST_STATES", 60)
    monkeypatch.setattr(growth, "_TAKEN_WHOLE", 60)


@pytest.mark.parametrize("seed", range(4))
def test_the_stated_errors_cover_the_true_ones(small_steps, seed):
    random = Random(seed)
    model = pepaqn.parse(crowd(random.randint(100, 160), 25, random.uniform(0.05, 0.3), random.uniform(0.01, 0.1)))
    found, exact = (model.solve(method=method, variance=True) for method in ("truncation", "ctmc"))
    (part,) = found.parts
    assert not found.exact and part.states < exact.parts[0].states and part.error_estimate < 1e-6
    assert vars(found.measures["waiting"]) == pytest.approx(vars(exact.measures["waiting"]), rel=part.error_estimate)
    assert found.throughput == pytest.approx(exact.throughput, rel=part.error_estimate)
    times = [0.5, random.uniform(1, 4)]
    found, exact = (model.transient(times, method=method) for method in ("truncation", "ctmc"))
    assert found.exact and found.parts[0].states < exact.parts[0].states
    error = abs(found.measures["waiting"] - exact.measures["waiting"]).max()
    assert error <= 160 * (found.error_bound + exact.error_bound) and error < 1e-8


@pytest.mark.parametrize(
    "expression",
    [
        "quantile(#Wait, 0.99)",
        "probability(#Wait > 55)",
        "probability(time_to(#Wait > 20) <= 5)",
        "probability(time_to(#Wait > 15, #Broken < 5, 2) <= 5)",
        "mean(time_to(#Wait > 25))",
        "mean(accumulated(#Wait + throughput(fix), 3))",
        "mean(accumulated(#Broken, time_to(#Wait > 20)))",
        "quantile(passage(think, serve, Client), 0.9)",
        "variance(passage(break, fix))",
    ],
)
def test_every_kind_of_question_agrees_with_the_whole_chain(small_steps, expression):
    text = crowd(100, 20)
    assert truncated(text, expression) == pytest.approx(pepaqn.parse(text).evaluate(expression, method="ctmc"), 1e-7, 0)


def test_immediate_actions(small_steps):
    text = crowd(100, 20, wait="(serve, 1).Done; Done = (again, immediate).Wait + (leave, immediate:4).Client")
    for expression in ("variance(#Wait)", "throughput(again)", "mean(at(2, #Wait))"):
        assert truncated(text, expression) == pytest.approx(pepaqn.parse(text).evaluate(expression), rel=1e-7)


def test_the_chances_of_several_fates_come_from_the_initial_state(small_steps):
    text = "R(j) = [j > 0 and j < 400] ((up, 1.02).R(j + 1) + (down, 1).R(j - 1)); R(60)"
    assert truncated(text, "#R(400)") == pytest.approx((1 - 1.02**-60) / (1 - 1.02**-400), rel=1e-8)


def test_auto_takes_a_proved_truncation_past_the_limit_but_no_estimate_unasked():
    text = crowd(300, 60, think=0.05)
    model = pepaqn.parse(text, limits=pepaqn.Limits(states=6000))
    found = model.transient([1.0])
    assert found.exact and found.parts[0].method == "truncation" and found.parts[0].error_bound < 1e-8
    assert found.measures["waiting"] == pytest.approx(pepaqn.parse(text).transient([1.0]).measures["waiting"], 1e-9)
    with pytest.raises(LimitError):
        model.solve()
    solution = model.solve(approximate=True)
    assert not solution.exact and solution.to_dict()["parts"][0]["error_estimate"] < 1e-6
    assert "estimated relative error" in str(solution)


def test_erlang_a_against_its_birth_death_product():
    text = QUEUE.replace("(serve, mu)", "(serve, min(j, 20) / 4 + max(j - 20, 0) / 50)").replace("= 1;", "= 6;")
    levels = np.arange(600)
    weights = np.cumprod([1, *(6 / (np.minimum(levels[1:], 20) / 4 + np.maximum(levels[1:] - 20, 0) / 50))])
    solution = pepaqn.parse(text).solve()
    assert solution.measures["jobs"].mean == pytest.approx(levels @ weights / weights.sum(), rel=1e-9)
    assert solution.distribution("jobs")[90] == pytest.approx(weights[90] / weights.sum(), rel=1e-9)


def test_a_measure_that_spans_two_windows():
    text = QUEUE.replace("Q(0)\n", "P(j) = (a, 3).P(j + 1) + [j > 0] (b, j).P(j - 1); Q(0) || P(0)")
    assert truncated(text, "variance(jobs + total(P(j): j))") == pytest.approx(2 + 3, rel=1e-8)


def test_two_unbounded_queues_against_a_large_capacity():
    capped = SHORTEST.replace("(join(k), infty)", "[j < 30] (join(k), infty)")
    found = pepaqn.parse(SHORTEST).evaluate("variance(jobs)")
    assert not found.exact and found == pytest.approx(pepaqn.parse(capped).evaluate("variance(jobs)"), rel=1e-8)


def test_a_streams_job_has_the_response_time_of_processor_sharing():
    text = "station s; Job = (s, 1).Stop; open((enter, 0.6).Job)"
    assert truncated(text, "mean(passage(enter, s, Job))") == pytest.approx(2.5, rel=1e-7)


def test_a_far_tail_is_resolved_and_an_infinite_mean_refused():
    assert truncated(QUEUE, "probability(jobs >= 70)") == pytest.approx(0.5**70, rel=1e-6, abs=0)
    with pytest.raises(ConvergenceError, match="goes on changing"):
        truncated(QUEUE, "mean(2 ^ jobs)")


@pytest.mark.parametrize(
    ("text", "load"),
    [
        (SHORTEST.replace("1.5", "3.6"), 1.2),
        (TANDEM, 1.7 / 1.15),
        (QUEUE.replace("(serve, mu)", "(serve, j / (j + 1) / 2)"), 2),
        (QUEUE.replace("(arrive, lambda)", "(arrive, 1 + j / 1000)"), math.inf),
        ("Q = (s, T).Stop; S = (s, 0.2 + 200 / (100 + #Q)).S + (x, 1).R; R = (y, 1).S; open((inQ, 0.3).Q) <s> S", 3),
        (QUEUE.replace("Q(0)", "S = (serve, 0.8 + 900 / (300 + jobs)).S; Q(0) <serve> S"), 1.25),
    ],
    ids=["two queues", "behind a stable one", "rates that never repeat", "far out", "a stream", "a slow partner"],
)
def test_an_unstable_queue_is_named_with_its_load(text, load):
    with pytest.raises(UnstableError, match=r"Q.*unstable") as raised:
        pepaqn.parse(text).solve()
    assert raised.value.load == pytest.approx(load, rel=1e-2)


def test_an_unstable_queue_has_a_transient_with_a_proved_bound():
    births = "Q(j) = (arrive, 30).Q(j + 1); measure jobs = total(Q(j): j); Q(0)"
    found = pepaqn.parse(births).transient([2.0], variance=True)
    assert [found.measures["jobs"][0], found.variances["jobs"][0]] == pytest.approx([60, 60], rel=1e-8)
    none = pepaqn.parse(births).evaluate("probability(at(0.1, jobs == 0))")
    assert none.exact and none == pytest.approx(math.exp(-3), rel=1e-9)


def test_a_second_stable_point_is_reported(small_steps):
    text = """
    n = 2000; Off = (on, 0.02 + 4 * (#On / n) ^ 3 / (0.3 + (#On / n) ^ 3)).On; On = (off, 1).Off;
    Off[n]
    """
    assert "second-well" in [warning.code for warning in pepaqn.parse(text).solve(method="truncation").warnings]


def test_a_result_that_spans_blocks_is_judged_as_a_whole():
    text = QUEUE.replace("Q(0)\n", "U = (t, 1).V; V = (r, 1).U; Q(0) || U")
    found = truncated(text, "mean(total(Q(j): j * #U))")
    assert found == pytest.approx(0.5, rel=1e-9) and not found.warnings
    assert [warning.code for warning in truncated(text, "probability(jobs * #U > 400)").warnings] == ["unresolved"]
    with pytest.raises(ConvergenceError, match="goes on changing"):
        truncated(text, "mean(2 ^ (jobs * #U))")


def test_a_deadlock_is_reported_but_not_the_edge_of_a_window():
    model = pepaqn.parse("Q(j) = (a, 1).P(j) + [j > 3] (c, 1).Dead; P(j) = (b, 1).Q(j + 1); Dead = Stop; Q(0)")
    for found in (model.solve(), model.check()):
        (warning,) = found.warnings
        assert warning.code == "deadlock" and warning.details[1] == "state: Dead"
    births = pepaqn.parse("Job = (s, T).Stop; S = (s, 1).Off; Off = Stop; open((enter, 1).Job) <s> S")
    assert "deadlock" not in [warning.code for warning in births.check().warnings]


def test_a_transient_mean_with_no_bound_is_not_called_exact():
    assert not truncated(QUEUE, "mean(at(2, jobs))").exact and truncated(QUEUE, "probability(at(2, jobs > 1))").exact


def test_a_stations_columns_do_not_depend_on_the_window():
    text = "f(n) = {}; station s speed f; Job = (s, 2).Stop + (quit, 0.4).Stop; open((enter, 1).Job)"
    found = pepaqn.parse(text.format("2 * n / (n + 3)")).evaluate
    assert found("response_time(s)") == pytest.approx(found("#Job / throughput(s)"), rel=1e-9)
    assert found("utilisation(s)") == pytest.approx(found("throughput(s)") / 4, rel=1e-6)
    with pytest.raises(pepaqn.NotApplicableError, match="no bound"):
        pepaqn.parse(text.format("sqrt(n)")).evaluate("utilisation(s)")


def test_a_narrow_closed_class_is_no_dead_end():
    text = """
    Q(j) = (a, 1).Q(j + 1) + [j > 0] (s, 2 + j * #On).Q(j - 1);
    P(j) = (b, 1).P(j + 1) + [j > 0] (t, 2 + #Q(0)).P(j - 1) + [j == 3] (die, 0.1).Dead; Dead = Stop;
    E = (x, 1).On + (y, 2).Never; Never = Stop; On = (stay, 1).On; jobs = total(Q(j): j) + total(P(j): j);
    Q(0) || P(0) || E
    """
    busy = 1 - 1 / (2 * (math.e - 2))
    assert truncated(text, "probability(jobs > 0)") == pytest.approx(busy / 3 + 0.5 * 2 / 3, rel=1e-8)


def test_a_well_beyond_a_deep_valley_is_found():
    text = QUEUE.replace("lambda)", "if j < 40 then 1 else 200)").replace("mu)", "if j < 40 then 3 else j / 2)")
    assert truncated(text, "jobs") == pytest.approx(400, rel=1e-9)


@pytest.mark.parametrize(("floor", "codes"), [(0.2, ["second-well"]), (0.4, [])])
def test_a_station_of_a_network_that_would_thrash_is_reported(floor, codes):
    text = f"f(n) = {floor} + 1 / (1 + n / 500); station s speed f; A = (d, 9).B; B = (s, 1).Stop; open((a, 0.3).A)"
    assert [warning.code for warning in truncated(text, "#B").warnings] == codes


@pytest.mark.parametrize("method", ["auto", "truncation"])
def test_a_quantile_far_in_the_tail(method):
    levels = "1 - 1e-9", "1 - 1e-12", "0.875"
    found = pepaqn.parse(QUEUE).evaluate(*(f"quantile(jobs, {level})" for level in levels), method=method)
    assert found == (29, 39, 2)


def test_paths_that_never_end_are_not_lost_from_a_mean():
    model = pepaqn.parse("""A = (win, 1).Won + (lose, 1).Lost; Won = Stop; Lost = Stop;
    P(j) = (b, 1).P(j + 1) + [j > 0] (t, 99 * j).P(j - 1); A || P(0)""")
    with pytest.raises(LimitError, match=r"about 0\.5, .* may never end"):
        model.evaluate("mean(accumulated(1 + total(P(j): j), time_to(#Won)))")


def test_rates_beyond_where_a_stream_stops_do_not_make_it_unstable():
    assert truncated("J = (s, 1).Stop; open((a, (2 - #J) * (1 - #J)).J)", "#J") == pytest.approx(2 / 3)


@pytest.mark.parametrize("question", ["variance(1.5 ^ #A)", "mean(2 ^ (#A + #B))"])
def test_no_route_gives_a_number_for_an_infinite_moment(question):
    text = "station s; station t; A = (s, 2).Stop; B = (t, 2).Stop; open((a, 1).A) || open((b, 1).B)"
    with pytest.raises(ConvergenceError, match="may be infinite"):
        pepaqn.parse(text).evaluate(question)


@pytest.mark.parametrize("method", ["auto", "truncation"])
def test_the_tagged_job_is_of_the_stream_that_starts_the_passage(method):
    text = "station s; A = (s, 1).Stop; open((a, 0.05).A) || open((b, 0.15).A)"
    found = pepaqn.parse(text).evaluate("mean(passage(b, s, A))", method=method)
    assert found == pytest.approx(1.25, rel=1e-7) and not found.warnings


def test_a_mean_that_rests_on_states_too_unlikely_to_follow_is_refused():
    """The mean of k^N for a Poisson N is exp(t (k - 1)). With k = 20, half of it lies beyond N = 100."""
    model = pepaqn.parse("Q(j) = (a, 1).Q(j + 1); measure n = total(Q(j): j); Q(0)")
    assert model.evaluate("mean(at(5, 2^n))") == pytest.approx(np.exp(5), rel=1e-7)
    with pytest.raises(pepaqn.ConvergenceError):
        model.evaluate("mean(at(5, 20^n))")


def test_a_tiny_chance_that_spans_unbounded_queues_says_what_it_lacks():
    model = pepaqn.parse(
        """Q(k, j) = (a, 1).Q(k, j + 1) + [j > 0] (b(k), k).Q(k, j - 1); measure n = total(Q(k, j): j);
           Q(2, 0) || Q(3, 0)"""
    )
    likely, tiny = (model.evaluate(f"probability(n > {most})") for most in (30, 70))
    assert not likely.warnings and likely == pytest.approx(2.0**-30 - 3.0**-31, rel=1e-8)
    assert [warning.code for warning in tiny.warnings] == ["unresolved"]
