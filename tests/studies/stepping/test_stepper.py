import io
import pickle
from collections import Counter
from random import Random

import pytest
from plain_pepa import FaultyModelError, PlainChain, TooLargeError, model_text
from random_models import tangled_model

import pepaqn
from pepaqn.cli import run, watching


def test_random_walks_show_the_rates_of_the_plain_semantics():
    random, compared = Random(3), 0
    for _ in range(40):
        processes, system, _ = tangled_model(random)
        try:
            plain = PlainChain(processes, system, most=100)
        except (FaultyModelError, TooLargeError):
            continue
        rates = [Counter() for _ in plain.states]
        for source, _, action, rate, _ in plain.transitions:
            rates[source][action] += rate
        walk = pepaqn.Stepper(pepaqn.parse(model_text(processes, system)), seed=1)
        for _ in range(5):
            shown = Counter()
            for transition in walk.random().enabled:
                shown[transition.action] += transition.rate
            same = [rates[n] for n, state in enumerate(plain.states) if Counter(state) == walk.state]
            assert any(shown == pytest.approx(each) for each in same)
            compared += 1
    assert compared > 50


def test_a_walk_can_be_pickled(example):
    walk = pickle.loads(pickle.dumps(pepaqn.Stepper(example("crowd")).take("request")))
    assert walk.take("break").trace == ("request", "break")


def test_a_huge_model_needs_no_state_space(example):
    walk = pepaqn.Stepper(example("crowd", scale=10**6)).take("request").until("#Broken == 2")
    assert walk.trace == ("request", "break", "break") and walk.state["Client"] == 2 * 10**7 - 1
    assert walk.back(9).trace == ()


def test_reasons(example):
    walk = pepaqn.Stepper(example("locks")).until_deadlock()
    assert len(walk.trace) == 2 and not walk.enabled and "it would in Ledger" in walk.blocked["lockLedger"]
    text = "P = (a, #R).P + (b, 1).P + (c, 1).Q; Q = (now, immediate).P + (c, 1).Q; R = Stop; S = (d, 1).R; P <b> S"
    walk = pepaqn.Stepper(pepaqn.parse(text))
    assert walk.blocked == {"a": "its rate in P is 0 now", "b": "P has no partner that can ever offer it"}
    assert walk.take("c").blocked["d"] == "an immediate action goes first" and walk.enabled[0].immediate
    with pytest.raises(pepaqn.NotApplicableError, match="no deadlock"):
        walk.until_deadlock()
    for condition, words in [("time_to(#Q) > 1", "no condition"), ("#X", "no state"), ("3", "plain number")]:
        with pytest.raises(pepaqn.UsageError, match=words):
            walk.until(condition)


def test_an_open_model():
    walk = pepaqn.Stepper(pepaqn.parse("Job = (serve, 1).Stop; open((arrive, 2).Job)")).until("#Job == 300")
    assert walk.state == {"Job": 300}
    assert {each.action: each.rate for each in walk.enabled} == pytest.approx({"arrive": 2, "serve": 300})


def test_from_a_pipe(tmp_path, monkeypatch, capsys):
    (tmp_path / "m.pepa").write_text("P = (back, 1).Q + (a, 1).P + (a, 1).Q; Q = (b, 2).P; P")
    monkeypatch.setattr("sys.stdin", io.StringIO("take back\n1\nback\ntrace\nreset\na\nb\n"))
    assert run(["step", str(tmp_path / "m.pepa")]) == 2
    out, err = capsys.readouterr()
    assert "> trace\nback\n" in out and "Step 2, after b" in out and "several ways" in err


def test_watching_survives_a_broken_save_and_shows_what_moved(tmp_path, monkeypatch, capsys):
    path, text = tmp_path / "m.pepa", "Up = (a, 1).Down; Down = (b, {}).Up; measure up = #Up; Up"
    path.write_text(text.format(1))
    saves = [None, "3 +", None, None, 3, None, None]

    def sleep(_):
        if not saves:
            raise KeyboardInterrupt
        if (rate := saves.pop(0)) is not None:
            path.write_text(text.format(rate))

    monkeypatch.setattr(watching.time, "sleep", sleep)
    assert run(["solve", str(path), "--watch"]) == 130
    out, err = capsys.readouterr()
    assert out.splitlines()[-1].split() == ["up", "0.5", "0.75", "+50%"] and "m.pepa:1:" in err
