"""Immediate actions, against the plain semantics, the limit of large rates, and closed forms."""

from collections import Counter
from random import Random

import numpy as np
import pytest
from plain_pepa import FaultyModelError, PlainChain, TimelessTrapError, TooLargeError, model_text
from random_models import tangled_model, with_immediates
from scipy.linalg import expm

import pepaqn

RETRY = "A = (go, 2).B; B = (win, immediate).C + (again, immediate:3).D; D = back.B; C = (rest, 1).A; A"


def cases(seed, count):
    """Each with its text, and its plain chain or else the words of its error."""
    random = Random(seed)
    while count:
        processes, system, _ = tangled_model(random)
        processes = with_immediates(processes, random)
        try:
            plain = PlainChain(processes, system, most=150)
            if not plain.vanishing.any():
                continue
            plain.eliminate()
        except TimelessTrapError:
            plain = "timeless trap"
        except (FaultyModelError, TooLargeError):
            continue
        yield model_text(processes, system), processes, system, plain
        count -= not isinstance(plain, str)


def close(got, want, text, tolerance=1e-9):
    for name in got.keys() | want.keys():
        assert got.get(name, 0) == pytest.approx(want.get(name, 0), rel=tolerance, abs=tolerance), f"{name} in\n{text}"


def test_the_long_run_and_time_agree_with_the_plain_semantics():
    seen = Counter()
    for text, _, _, plain in cases(1, 60):
        model = pepaqn.parse(text)
        if isinstance(plain, str):
            with pytest.raises(pepaqn.ModelError, match=plain):
                model.solve("ctmc")
            assert not model.check().ok, text
            seen["trap"] += 1
            continue
        later = plain.initial @ expm(0.7 * plain.generator)
        for method in ("auto", "ctmc"):
            solution, course = model.solve(method), model.transient([0.7], method=method)
            close(solution.population, plain.populations(plain.long_run()), text)
            close(solution.throughput, plain.throughputs(plain.long_run()), text)
            close({name: means[0] for name, means in course.population.items()}, plain.populations(later), text, 1e-7)
            close({name: means[0] for name, means in course.throughput.items()}, plain.throughputs(later), text, 1e-7)
            seen["split"] += len(solution.submodels) > 1
        seen["random start"] += np.count_nonzero(plain.initial) > 1
    assert min(seen[kind] for kind in ("trap", "split", "random start")) >= 2, seen


def test_immediate_means_a_large_rate():
    compared = 0
    for text, processes, system, plain in cases(2, 25):
        if isinstance(plain, str):
            continue
        fast = {
            name: [
                step._replace(rate=f"1e7 * ({step.rate})", immediate=False) if step.immediate else step for step in row
            ]
            for name, row in processes.items()
        }
        try:
            timed = PlainChain(fast, system, most=200)
        except (FaultyModelError, TooLargeError):
            continue
        later, course = expm(0.7 * timed.generator)[0], pepaqn.parse(text).transient([0.7])
        close({name: means[0] for name, means in course.population.items()}, timed.populations(later), text, 1e-4)
        close({name: means[0] for name, means in course.throughput.items()}, timed.throughputs(later), text, 1e-4)
        compared += 1
    assert compared >= 15


def test_simulation_agrees_with_the_chain():
    for text, _, _, plain in cases(3, 6):
        if isinstance(plain, str):
            continue
        model = pepaqn.parse(text)
        exact, found = model.transient([0, 0.7]), model.transient([0, 0.7], method="simulate", seed=1, precision=0.1)
        for kind in ("population", "throughput"):
            for name, means in getattr(exact, kind).items():
                width = getattr(found.half_width, kind)[name]
                assert (abs(getattr(found, kind)[name] - means) <= 3 * width + 0.02).all(), f"{name} in\n{text}"
    found = pepaqn.parse(RETRY).solve("simulate", seed=1, precision=0.03)
    assert found.throughput == pytest.approx(
        {"go": 2 / 3, "win": 2 / 3, "rest": 2 / 3, "again": 2, "back": 2}, rel=0.06
    )


def test_simulation_warns_of_a_branch_too_unlikely_to_be_seen():
    text = "A = (go, 1).B; B = stay.A + (flip, immediate:1e-12).C; C = (idle, 1).C; A"
    warnings = pepaqn.parse(text).solve("simulate", seed=1, precision=0.1, time_limit=5).warnings
    assert "slow-activity" in [warning.code for warning in warnings]


@pytest.mark.parametrize("method", ["ctmc", "auto", "simulate"])
def test_a_timeless_trap_has_a_trace(method):
    with pytest.raises(pepaqn.ModelError, match=r"(?s)`ping` and `pong` can go on for ever.*trace: go, enter"):
        pepaqn.parse("A = (go, 1).enter.B; B = ping.pong.B + (late, 1).A; A").solve(method)


def test_check_finds_a_trap():
    assert [error.code for error in pepaqn.parse("A = (go, 1).B; B = spin.B; A[2]").check().errors] == ["timeless-trap"]


def test_a_lumped_immediate_move_is_no_trap():
    text = """E = slip.F + (flip, 1).G; F = (flip, 1).G; G = slip.H + (flop, 2).E; H = (flop, 2).K; K = slip.E;
    Q = (up, 1 + #E + #F).R; R = (down, 1).Q; Q[3] || E"""
    model = pepaqn.parse(text)
    close(model.solve("decomposition").population, model.solve("ctmc").population, text)


@pytest.mark.parametrize(
    ("start", "end", "mean", "at_once"),
    [("go", "win", 0, 1), ("win", "go", 1.5, 0), ("again", "again", 0.5, 0.75), ("rest", "again", 1.0, 0)],
)
def test_passages_start_and_end_at_immediate_actions(start, end, mean, at_once):
    found = pepaqn.parse(RETRY).passage(start, end, times=[0.0, 1.0])
    assert (found.mean, found.cdf[0]) == pytest.approx((mean, at_once))


def test_firings_at_time_zero_are_accumulated():
    model = pepaqn.parse("A = (a, immediate).A + (b, immediate).B; B = (c, 1).d.Stop; A[3]")
    assert model.evaluate("mean(accumulated(throughput(a), 2))") == pytest.approx(3)
    assert model.evaluate("mean(accumulated(throughput(d), 2))") == pytest.approx(3 * (1 - np.exp(-2)))


def test_a_large_cycle_of_vanishing_states_keeps_small_chances():
    text = """W(j) = [j > 0 and j < 200] ((up, immediate).W(j + 1) + (down, immediate:2).W(j - 1))
    + [j == 0] (low, 1).W(1) + [j == 200] (high, 1).W(1); W(1)"""
    assert pepaqn.parse(text).solve().throughput["high"] == pytest.approx(1 / (2.0**200 - 1), rel=1e-10)


def test_the_spellings_agree_and_a_defined_name_keeps_its_meaning():
    def throughput(activity, head=""):
        return (
            pepaqn.parse(f"{head} P = (go, 1).Q; Q = {activity}.P + (other, immediate:1).P; P").solve().throughput["a"]
        )

    assert [throughput(each) for each in ("a", "(a, immediate)", "(a, 1:immediate)")] == pytest.approx([0.5] * 3)
    assert [throughput(each) for each in ("(a, immediate:1 + 2)", "(a, 3:immediate)")] == pytest.approx([0.75] * 2)
    assert throughput("b(k, 1).a", "k = 2;") == pytest.approx(0.5)
    assert throughput("(a, immediate)", "immediate = 5;") == 0


@pytest.mark.parametrize("method", ["product-form", "flow-equivalent", "fluid"])
def test_routes_for_timed_activities_refuse(method):
    with pytest.raises(pepaqn.NotApplicableError, match="can be immediate"):
        pepaqn.parse(RETRY + "[2000]").solve(method)


def test_exports():
    model = pepaqn.parse("S = left.A + (right, immediate:3).Stop;" + RETRY[:-1] + "S")
    with pytest.raises(pepaqn.NotApplicableError, match="immediate action"):
        pepaqn.export(model, "pepa")
    assert "with chance 0.75" in pepaqn.export(model, "mtx")
