import math

import numpy as np
import pytest
from plain_pepa import PlainChain, Step, model_text
from scipy.linalg import expm

import pepaqn

CLIENTS = """Client = (think, 0.5).Waiting; Waiting = (serve, infty).Client;
    Server = (serve, 4).Server + (break, 0.1).Broken; Broken = (mend, 1).Server; Client[6] <serve> Server"""


def test_a_two_state_chain_from_tiny_to_huge_times():
    times = np.array([0, 1e-12, 0.3, 1e9])
    trajectory = pepaqn.parse("On = (off, 2).Off; Off = (on, 3).On; On[1000]").transient(times)
    assert trajectory.population["Off"] == pytest.approx(400 * -np.expm1(-5 * times), rel=1e-8, abs=0)
    assert trajectory.parts[0].states == 2 and trajectory.error_bound < 1e-8


def test_transient_uses_submodels(example):
    model = example("unreliable", cap=2)
    split, whole = model.transient([0.1, 1]), model.transient([0.1, 1], "ctmc")
    assert max(part.states for part in split.parts) == 24
    for name, means in whole.series().items():
        assert split.series()[name] == pytest.approx(means, rel=1e-8)


def test_an_erlang_passage():
    result = pepaqn.parse("P = (go, 1).(a, 2).(b, 2).(done, 2).P; P").passage("go", "done", times=[1.0])
    assert result.cdf[0] == pytest.approx(1 - math.exp(-2) * (1 + 2 + 2))
    assert result.pdf[0] == pytest.approx(4 * math.exp(-2))
    assert result.mean == pytest.approx(1.5)


@pytest.mark.parametrize("tag", ["Client", "Waiting"])
def test_a_tagged_passage_obeys_littles_law(tag):
    model = pepaqn.parse(CLIENTS)
    solution, result = model.solve(), model.passage("think", "serve", tag=tag)
    assert result.mean == pytest.approx(solution.population["Waiting"] / solution.throughput["serve"], rel=1e-9)
    assert result.parts[0].states == 2 * 6 * 2
    assert model.passage("think", "serve", tag=tag, times=[result.quantiles[0.9]]).cdf[0] == pytest.approx(0.9)


def test_a_tagged_composite_against_the_plain_chain():
    processes = {
        "A": [Step("start", 1, "B")],
        "B": [Step("hand", 2, "A")],
        "C": [Step("hand", 1, "D", passive=True)],
        "D": [Step("end", 1, "C", passive=True)],
        "S": [Step("end", 3, "S")],
    }
    system = ("coop", ("array", ("coop", "A", "C", {"hand"}), 3, set()), "S", {"end"})
    plain = PlainChain(processes, system)
    probability, start, rates = plain.long_run(), np.zeros(len(plain.states)), plain.generator.copy()
    for source, target, action, rate, movers in plain.transitions:
        start[target] += probability[source] * rate * (action == "start" and 0 in movers)
        rates[source, target] -= rate * (action == "end" and 1 in movers)
    text = model_text(processes, "Pair").replace("\nPair", "\nPair = A <hand> C; Pair[3] <end> S")
    result = pepaqn.parse(text).passage("start", "end", tag="Pair", times=[0.7])
    assert result.cdf[0] == pytest.approx(1 - (start / start.sum() @ expm(rates * 0.7)).sum(), rel=1e-8)


def test_a_passage_uses_the_smallest_submodel_and_bare_names_mean_every_index(example):
    assert example("unreliable", n=5).passage("arrive(2)", "service(2)", times=[1]).parts[0].states == 32 * 11
    assert example("unreliable").passage("repair", "fail", times=[1]).mean == pytest.approx(1 / 3)


def test_an_end_that_may_never_come():
    model = pepaqn.parse("S = (l, 1).A + (r, 3).B; A = (go, 1).(end, 1).A; B = (go, 0.5).B; S")
    result = model.passage("go", "end")
    assert (result.probability, result.conditional_mean) == pytest.approx((0.25, 1))
    assert result.to_dict()["mean"] is None and result.warnings[-1].code == "may-not-end"
    with pytest.raises(pepaqn.SolveError, match="l never occurs in the long run"):
        model.passage("l", "end")


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda model: model.transient([1, -2]), "not negative"),
        (lambda model: model.transient([2, 1]), "1 follows 2"),
        (lambda model: model.passage("thinc", "serve"), "did you mean `think`"),
        (lambda model: model.passage("think", "serve", tag="Clint"), "Client and Server"),
        (lambda model: model.passage("think", "mend", tag="Client"), "never takes part in mend"),
    ],
)
def test_wrong_questions(ask, message):
    with pytest.raises(pepaqn.UsageError, match=message):
        ask(pepaqn.parse(CLIENTS))
