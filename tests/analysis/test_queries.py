"""Each kind of question against dense linear algebra on the plain chain, and how the planner shares the work."""

import json
import math
from random import Random

import flint
import numpy as np
import pytest
from plain_pepa import FaultyModelError, PlainChain, TooLargeError, model_text
from random_models import tangled_model
from scipy.linalg import expm

import pepaqn
from pepaqn.cli import run

NEVER = 1e7  # a time by which all that is to happen has happened


def stopped(generator, at):
    return generator * ~at[:, None]


def integral(generator, time):
    size = len(generator)
    return expm(np.block([[generator, np.eye(size)], [np.zeros((size, 2 * size))]]) * time)[:size, size:]


def moments(values, probability):
    mean = values @ probability
    return mean, (values - mean) ** 2 @ probability


def dense_answers(plain, random, measures):
    """Expressions with their values."""
    rates, start = plain.generator, np.eye(len(plain.states))[0]
    names = sorted({name for state in plain.states for name in state})
    action = random.choice(sorted({move[2] for move in plain.transitions}))
    flow = np.zeros(len(start))
    for source, _, label, rate, _ in plain.transitions:
        flow[source] += rate * (label == action)
    reward, values = f"odd + 2 * throughput({action})", plain.values(measures["odd"]) + 2 * flow
    first, second, third = random.choices(names, k=3)
    condition, invariant = f"#{first} > #{second}", f"#{third} < 1"
    goal, failure = plain.values(condition) != 0, plain.values(invariant) == 0

    long_run, then, total = plain.long_run(), start @ expm(0.7 * rates), plain.values(measures["total"])
    yield f"mean({reward})", values @ long_run
    yield "variance(total)", moments(total, long_run)[1]
    yield f"probability({condition})", goal @ long_run
    yield "quantile(total, 0.613)", min(x for x in total if (total <= x) @ long_run >= 0.613)
    yield f"mean(at(0.7, {reward}))", values @ then
    yield "variance(at(0.7, total))", moments(total, then)[1]
    yield "variance(at(0.7, odd))", moments(plain.values(measures["odd"]), then)[1]
    yield f"probability(at(0.2, {condition}))", start @ expm(0.2 * rates) @ goal
    yield f"mean(accumulated({reward}, 1.3))", start @ integral(rates, 1.3) @ values
    yield f"probability(time_to({condition}) <= 0.9)", start @ expm(0.9 * stopped(rates, goal)) @ goal
    until = stopped(rates, goal | failure)
    yield f"probability(time_to({condition}, {invariant}) > 0.9)", 1 - start @ expm(0.9 * until) @ goal
    yield f"probability(time_to({condition}, {invariant}) < unbounded)", start @ expm(NEVER * until) @ goal
    survivors = start @ expm(0.4 * stopped(rates, failure)) * ~failure
    yield f"probability(time_to({condition}, {invariant}, 0.4) <= 1)", survivors @ expm(0.6 * until) @ goal

    ever = expm(NEVER * stopped(rates, goal)) @ goal
    if ever[0] < 0.999:
        yield f"mean(time_to({condition}))", math.inf
    elif ever.min() > 0.999 and not goal[0]:
        times = np.linalg.inv(-rates[np.ix_(~goal, ~goal)])
        mean = times[0].sum()
        yield f"mean(time_to({condition}))", mean
        yield f"variance(time_to({condition}))", 2 * (times @ times)[0].sum() - mean**2
        yield f"mean(accumulated({reward}, time_to({condition})))", times[0] @ values[~goal]
        later = (start @ expm(0.4 * rates))[~goal] @ times @ values[~goal]
        yield (
            f"mean(accumulated({reward}, time_to({condition}, 1, 0.4)))",
            start @ integral(rates, 0.4) @ values + later,
        )
        yield f"probability(time_to({condition}) <= quantile(time_to({condition}), 0.8))", 0.8
    if flow[0]:
        before = rates.copy()
        for source, target, label, rate, _ in plain.transitions:
            before[source, target] -= rate * (label == action)
        yield f"probability(passage({action}) > 0.5)", (start @ expm(0.5 * before)).sum()


@pytest.mark.parametrize("seed", range(3))
def test_every_kind_of_question_against_dense_linear_algebra(seed):
    random, kinds = Random(seed), set()
    for _ in range(30):
        processes, system, measures = tangled_model(random)
        try:
            plain = PlainChain(processes, system, most=60)
        except (FaultyModelError, TooLargeError):
            continue
        if not plain.transitions:
            continue
        expected = dict(dense_answers(plain, random, measures))
        text = model_text(processes, system, measures)
        for method in ("auto", "ctmc"):
            found = pepaqn.parse(text).solve(method, show=list(expected)).queries
            assert found == pytest.approx(expected, rel=1e-6, abs=1e-7), text
        kinds |= {expression[:13] for expression in expected}
    assert {"variance(time", "probability(p"} <= kinds


RAID = """
n = 12; mttf = 100000; rebuild = 24;
A(f) = [f < 2] (fail, (n - f) / mttf).A(f + 1) + [f == 2] (loss, (n - f) / mttf).Lost
     + [f > 0] (rebuilt, 1 / rebuild).A(f - 1);
Lost = Stop;
Up = (break, 1 / 20000).Down; Down = (mend, 1 / 8).Up;
A(0) || Up[2]
"""


@pytest.mark.parametrize("mttf", [1e5, 1e8])
def test_rare_events_keep_their_digits(mttf):
    with flint.ctx.workprec(400):
        a, b, c, repair = flint.arb(12) / mttf, flint.arb(11) / mttf, flint.arb(10) / mttf, flint.arb(1) / 24
        rows = [[-a, a, 0, 0], [repair, -b - repair, b, 0], [0, repair, -c - repair, c], [0, 0, 0, 0]]
        times = (-flint.arb_mat([row[:3] for row in rows[:3]])).inv()
        expected = {"mean(time_to(#Lost))": float(sum(times[0, k] for k in range(3)))}
        for hours in (0.01, 8760):
            lost = float((flint.arb_mat(rows) * flint.arb(hours)).exp()[0, 3])
            expected |= {f"probability(time_to(#Lost) <= {hours})": lost, f"mean(at({hours}, #Lost))": lost}
            expected[f"mean(accumulated(throughput(loss), {hours}))"] = lost
    solution = pepaqn.parse(RAID).with_parameters(mttf=mttf).solve(show=list(expected))
    assert solution.queries == pytest.approx(expected, rel=1e-6, abs=0) and not solution.warnings


def test_a_reward_goes_on_after_the_invariant_fails():
    model = pepaqn.parse("P = (a, 1).Q + (b, 3).R; R = (c, 2).Q; Q = (d, 1).Done; Done = Stop; P")
    # With the chance 3/4 the path passes R, never counts as arriving, and so also spends its time in Q.
    assert model.evaluate("mean(accumulated(#Q + #R, time_to(#Q, not #R)))") == pytest.approx(0.75 * 1.5)
    assert model.evaluate("mean(accumulated(#Q, unbounded))") == pytest.approx(1)
    assert model.evaluate("mean(accumulated(#Done, unbounded))") == math.inf


def test_an_infinite_mean_comes_with_the_chance_of_arriving(tmp_path, capsys):
    (tmp_path / "m.pepa").write_text("P = (a, 1).Q + (b, 3).Stop; Q = Stop; query wait = mean(time_to(#Q)); P")
    assert run(["solve", str(tmp_path / "m.pepa"), "--show", "wait", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["queries"] == {"wait": None}
    assert "the chance that it ends is 0.25" in result["warnings"][0]["message"]


def test_each_question_takes_the_smallest_submodel_and_shares_it(example):
    model = example("unreliable", n=8, cap=50)
    shown = ["mean(time_to(#Down(1)))", "probability(time_to(#Down(1)) < 2)", "mean(at(1, #Down(1)))"]
    for result in (model.solve(show=shown), model.explain(show=shown)):
        assert {part.states for part in result.parts} == {2**8} and len(result.parts) <= 2
    assert [part.states for part in model.solve(show="#Down(1)").parts] == [2**8]


@pytest.mark.parametrize("method", ["auto", "ctmc", "simulate"])
def test_a_stations_columns_on_any_route(method):
    model = pepaqn.parse("station cpu servers 3; Think = (go, 1).Work; Work = (cpu, 2).Think; Think[6]")
    (station,) = model.solve().stations
    found = model.evaluate("utilisation(cpu)", "queue_length(cpu)", "response_time(cpu)", method=method, seed=1)
    expected = station.utilisation, station.queue_length, station.response_time
    assert found == pytest.approx(expected, rel=0.03 if method == "simulate" else 1e-10)
    assert found[0].exact == (found[0].half_width is None) == ("approximate" not in repr(found[0]))


def test_a_route_that_cannot_answer_names_one_that_can():
    model = pepaqn.parse("station cpu; Think = (go, 1).Work; Work = (cpu, 2).Think; Think[6]")
    with pytest.raises(pepaqn.NotApplicableError, match=r"(?s)time_to\(#Work > 3\).*these methods do: auto.* ctmc"):
        model.evaluate("mean(time_to(#Work > 3))", method="product-form")


def test_queries_in_sweeps_and_optimisation():
    model = pepaqn.parse(RAID).with_parameters(mttf=5000)
    loss = "probability(time_to(#Lost) <= 8760)"
    best = pepaqn.optimize(model, maximize="rebuild", over={"rebuild": (1, 50)}, subject_to=f"{loss} <= 0.01")
    assert model.with_parameters(best.parameters).evaluate(loss) == pytest.approx(0.01, rel=1e-4)
    swept = pepaqn.sweep(pepaqn.parse(f"query loss = {loss}; {RAID}"), {"mttf": [5000], "rebuild": [5, 10]})
    assert swept.values["loss"][1] == pytest.approx(model.with_parameters(rebuild=10).evaluate(loss))
