import json
import math
from random import Random

import pytest

import pepaqn
from pepaqn.cli import run
from pepaqn.markov import SteadyState
from pepaqn.studies.sensitivity import first_order

ON_OFF = "fail = 0.001; repair = 2; Up = (a, fail).Down; Down = (b, repair).Up; measure down = #Down; Up"


@pytest.fixture
def always_adjoint(monkeypatch):
    monkeypatch.setattr(first_order, "_FEWEST_STATES", 0)


@pytest.mark.parametrize("fewest", [0, 10**9])
def test_a_closed_form(monkeypatch, fewest):
    monkeypatch.setattr(first_order, "_FEWEST_STATES", fewest)
    found = pepaqn.sensitivity(pepaqn.parse(ON_OFF), ["down", "mean(time_to(#Down))"])
    assert found.derivative["down"] == pytest.approx({"fail": 2 / 2.001**2, "repair": -0.001 / 2.001**2}, rel=1e-6)
    assert found.elasticity["mean(time_to(#Down))"] == pytest.approx({"fail": -1, "repair": 0}, abs=1e-6)
    assert set(found.method["down"].values()) == {"differences" if fewest else "adjoint"}


def tandem(random):
    """Equal rates share a label in the chain, and the adjoint must still tell them apart."""
    rates = "".join(f"r{k} = {random.choice([1, 1, 2, 2.5])}; " for k in range(6))
    return f"""{rates} price = 3; cap = {random.randint(2, 4)};
    A(j) = [j < cap] (in, r0).A(j + 1) + [j > 0] (move, r1 * j + r2 * #Slow).A(j - 1);
    B(j) = [j < cap] (move, infty).B(j + 1) + [j > 0] (out, r3 / (1 + #Slow)).B(j - 1);
    Fast = (tire, r4).Slow; Slow = (rest, r5).Fast;
    measure profit = price * throughput(out) - total(A(j): j * j) - 0.3 * price * #Slow;
    query both = probability(#A(cap) and #B(cap)) / #Slow;
    query wait = mean(time_to(#B(cap) and #Slow > 1));
    (A(0) <move> B(0)) || Fast[{random.randint(2, 3)}]"""


@pytest.mark.parametrize("seed", range(4))
def test_adjoints_agree_with_differences_of_solutions(seed, always_adjoint):
    model = pepaqn.parse(tandem(Random(seed)))
    found = pepaqn.sensitivity(model)
    for name, at in found.parameters.items():
        step = 1 if name == "cap" else 1e-5 * at
        low, high = (model.with_parameters({name: x}).evaluate(*found.value) for x in (at - step, at + step))
        for text, below, above in zip(found.value, low, high, strict=True):
            slope = above - found.value[text] if name == "cap" else (above - below) / (2 * step)
            assert found.derivative[text][name] == pytest.approx(slope, rel=1e-5, abs=1e-8), (text, name)
            assert found.method[text][name] == ("whole" if name == "cap" else "adjoint")
    for ranked in found.elasticity.values():
        assert list(map(abs, ranked.values())) == sorted(map(abs, ranked.values()), reverse=True)


def test_identical_submodels_and_a_rare_event(example, always_adjoint):
    model, shown = example("unreliable", cap=3), ["jobs", "throughput(repair)"]
    found = pepaqn.sensitivity(model, shown, ["xi", "mu", "mu(2)"])
    for name in found.parameters:
        at = model.parameter(name)
        low, high = (model.with_parameters({name: at * (1 + h)}).evaluate(*shown) for h in (-1e-5, 1e-5))
        for text, below, above in zip(shown, low, high, strict=True):
            assert found.derivative[text][name] == pytest.approx((above - below) / (2e-5 * at), rel=1e-5, abs=1e-8)
    rare = pepaqn.sensitivity(example("storage", mttf=1e9), "years_to_loss", ["mttf", "rebuild"])
    assert rare.elasticity["years_to_loss"] == pytest.approx({"mttf": 3, "rebuild": -2}, rel=1e-5)
    assert set(rare.method["years_to_loss"].values()) == {"adjoint"}


def test_many_parameters_take_one_solve(monkeypatch, always_adjoint):
    solves, solve = [], SteadyState.__init__
    monkeypatch.setattr(SteadyState, "__init__", lambda *given, **named: solves.append(1) or solve(*given, **named))
    pepaqn.sensitivity(pepaqn.parse(tandem(Random(0))), "#B(0)", [f"r{k}" for k in range(6)])
    assert len(solves) == 1


@pytest.mark.parametrize("fewest", [0, 10**9])
def test_kinks_jumps_and_thresholds(monkeypatch, fewest):
    monkeypatch.setattr(first_order, "_FEWEST_STATES", fewest)
    model = pepaqn.parse("""
        mu = 2; nu = 2; k = 2; level = 0.5; other = 1; spare = 0;
        P = (a, mu).Q + (c, spare).Q; Q = (b, if #Q >= k then 3 * other else other).P; S = (a, nu).S;
        query many = probability(#Q / 4 >= level);
        P[4] <a> S""")
    found = pepaqn.sensitivity(model, ["throughput(a)", "many"])
    assert found.method["throughput(a)"] | {"other": "", "level": ""} == {
        **{"mu": "kink", "nu": "kink", "k": "whole", "spare": "differences", "other": "", "level": ""}
    }
    assert found.method["many"]["level"] == "jump" and math.isnan(found.derivative["many"]["level"])
    assert found.derivative["many"]["spare"] > 0
    assert any("by nu: its slope is" in warning.message for warning in found.warnings)


def test_a_smooth_peak_is_no_kink():
    found = pepaqn.sensitivity(pepaqn.parse(ON_OFF).with_parameters(fail=2), "#Up * #Down", "fail")
    assert not found.warnings and found.derivative["#Up * #Down"]["fail"] == pytest.approx(0, abs=1e-7)


def test_by_simulation_it_is_labelled_and_has_intervals():
    found = pepaqn.sensitivity(pepaqn.parse(ON_OFF).with_parameters(fail=2), method="simulate", seed=1, precision=0.02)
    assert abs(found.derivative["down"]["fail"] - 0.125) < found.half_width["down"]["fail"]
    assert not found.exact and "APPROXIMATE" in str(found)


def test_the_command(tmp_path, capsys):
    (tmp_path / "m.pepa").write_text(f"sizes = [1, 2]; derived = 1 / fail; {ON_OFF}")
    assert run(["sensitivity", str(tmp_path / "m.pepa"), "--json", "--plot", str(tmp_path / "tornado.svg")]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["elasticity"]["down"].keys() == {"fail", "repair", "sizes(1)", "sizes(2)"}
    assert "repair = 2" in (tmp_path / "tornado.svg").read_text()
    assert run(["sensitivity", str(tmp_path / "m.pepa"), "--over", "fial"]) == 2
    assert "fail" in capsys.readouterr().err


def test_a_chain_whose_steps_are_remembered_has_its_adjoint():
    ring = "; ".join(
        f"P{k} = (a{k}, r({k + 1}) * (1 + #Q{(k + 1) % 15})).Q{k}; Q{k} = (b{k}, 1).P{k}" for k in range(15)
    )
    model = pepaqn.parse(f"r = {[1] * 15}; {ring}; {' || '.join(f'P{k}' for k in range(15))}")
    found = pepaqn.sensitivity(model, "#Q0", "r(3)")
    low, high = (model.with_parameters({"r(3)": rate}).evaluate("#Q0") for rate in (0.99, 1.01))
    assert found.method["#Q0"]["r(3)"] == "adjoint"
    assert found.derivative["#Q0"]["r(3)"] == pytest.approx((high - low) / 0.02, rel=1e-3)
