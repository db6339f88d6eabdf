import json
import math
from pathlib import Path

import pytest

import pepaqn
from pepaqn.cli import run

EXAMPLES = Path(__file__).parents[3] / "examples"
# Each copy is busy with probability a / (a + b).
SWITCH = pepaqn.parse("a = 1; b = 1; n = 1; Idle = (on, a).Busy; Busy = (off, b).Idle; Idle[n]")


def codes(result):
    return [warning.code for warning in result.warnings]


def test_interior_optimum_agrees_with_calculus():
    result = pepaqn.optimize(SWITCH, minimize="9 * #Busy + b", over={"b": (0.1, 20)})
    assert result.parameters == {"b": pytest.approx(2, rel=1e-5)} and result.objective == pytest.approx(5, rel=1e-10)
    assert result.exact and not result.at_bound and not result.warnings


def test_optimum_on_a_bound_is_noted():
    result = pepaqn.optimize(SWITCH, maximize="throughput(on)", over={"a": "0.5:3"})
    assert result.parameters == {"a": 3} and result.at_bound == {"a": "high"} and "high end" in str(result)


def test_constraint_is_met_and_binding():
    result = pepaqn.optimize(SWITCH, minimize="b", over={"b": (0.1, 1e4)}, subject_to="0 <= #Busy <= 0.01")
    assert result.parameters["b"] == pytest.approx(99, rel=1e-7)
    assert [each.binding for each in result.constraints] == [False, True] and result.constraints[1].left <= 0.01


REPAIR = pepaqn.parse("r = 1; Up = (fail, 1e-4).Down; Down = (fix, r).Up; Up")


@pytest.mark.parametrize("nines", [5, 7, 10])
@pytest.mark.parametrize("constraint", ["#Up == 1 - {}", "#Up >= 1 - {}", "#Up > 1 - {}", "#Down == {}", "#Down < {}"])
def test_constraints_near_one_and_near_zero(nines, constraint):
    down = 10.0**-nines
    over = {"r": (0.01, 0.01 / down)}
    result = pepaqn.optimize(REPAIR, minimize="r", over=over, subject_to=constraint.format(down))
    assert result.parameters["r"] == pytest.approx(1e-4 * (1 - down) / down, rel=max(3e-7, 3e-15 / down))
    assert result.constraints[0].binding and not result.warnings


def test_no_whole_number_passes_for_equal_by_its_nines():
    with pytest.raises(pepaqn.SolveError, match="infeasible"):
        pepaqn.optimize(REPAIR, minimize="r", over={"r": (2000, 2100)}, integer="r", subject_to="#Up == 0.99999999")


def test_more_nines_than_doubles_hold_are_reported():
    result = pepaqn.optimize(REPAIR, minimize="r", over={"r": (1, 1e11)}, subject_to="#Up >= 1 - 1e-13")
    assert "imprecise-constraint" in codes(result)


def test_array_size_is_whole_unaided_and_strictness_counts():
    result = pepaqn.optimize(SWITCH, maximize="n", over={"n": (0.5, 9.5)}, subject_to=["#Busy < 3"])
    assert result.parameters == {"n": 5} and isinstance(result.parameters["n"], int) and result.exhaustive


@pytest.mark.parametrize(
    ("text", "whole"),
    [
        ("P(j) = [j < x] (a, 1).P(j + 1) + [j > 0] (b, 2).P(0); P(0)", True),
        ("station a servers x; P = (a, 1).Q; Q = (b, 1).P; P[3]", True),
        ("r = [1, 2, 3, 4, 5]; P = (a, r(x)).P; P", True),
        ("P = (a, sum(k in 1..x: k)).P; P", True),
        ("P = [x > 2.1] (a, 1).P + (b, 1).P; P", False),
        ("P = (a, x).P; P", False),
    ],
)
def test_whole_numbers_are_recognised(text, whole):
    result = pepaqn.optimize(pepaqn.parse("x = 2;" + text), minimize="(x - 2.4)^2", over={"x": (1, 5)})
    assert result.parameters["x"] == (2 if whole else pytest.approx(2.4))


def test_integer_can_be_asked_for():
    assert pepaqn.optimize(SWITCH, minimize="8 * #Busy + b", over={"b": (1, 6)}, integer="b").parameters == {"b": 2}


def test_failing_points_are_left_out_and_reported():
    result = pepaqn.optimize(SWITCH, minimize="9 * #Busy + b", over={"b": (-3, 6)})
    assert result.objective == pytest.approx(5) and codes(result) == ["failed-points"]
    with pytest.raises(pepaqn.ModelError):
        pepaqn.optimize(SWITCH, minimize="#Busy", over={"b": (-3, -1)}, integer="b")


def test_a_flat_objective_is_reported():
    assert codes(pepaqn.optimize(SWITCH, minimize="#Busy + #Idle", over={"b": (1, 2)})) == ["flat-optimum"]


def test_infeasible_names_the_constraint_and_the_closest_point():
    with pytest.raises(pepaqn.SolveError, match=r"closest is b=3, where\n  #Busy <= 0.1 fails.* 0.25") as caught:
        pepaqn.optimize(SWITCH, minimize="b", over={"b": (1, 3)}, subject_to=["b >= 1", "#Busy <= 0.1"])
    assert "b >= 1" not in str(caught.value)


def test_no_result_without_convergence():
    with pytest.raises(pepaqn.ConvergenceError, match="unbounded"):
        pepaqn.optimize(SWITCH, maximize="1 / throughput(on)", over={"a": (0, 1)})
    with pytest.raises(pepaqn.LimitError, match="sweep_points"):
        pepaqn.optimize(SWITCH.with_limits(sweep_points=5), minimize="b", over={"b": (1, 2)})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"maximize": "a"}, "one of"),
        ({"over": {"c": (0, 1)}}, "a, b and n"),
        ({"over": {"a": (2, 1)}}, "empty"),
        ({"over": {"a": "1"}}, "LOW:HIGH"),
        ({"over": {"a": (0, math.inf)}}, "finite"),
        ({"over": {"n": (1.2, 1.8)}}, "whole number"),
        ({"integer": ["b"]}, "not among"),
        ({"subject_to": ["a + 1"]}, "no constraint"),
        ({"minimize": "#Bussy"}, "Busy"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(pepaqn.UsageError, match=message):
        pepaqn.optimize(SWITCH, **{"minimize": "#Busy", "over": {"a": (1, 2)}} | arguments)


def test_fluid_optimum_is_labelled():
    result = pepaqn.optimize(SWITCH, minimize="(#Busy - 20)^2", over={"n": (38, 42)}, method="fluid")
    assert result.parameters == {"n": 40} and not result.exact and "APPROXIMATE" in str(result)


def test_command_routes_alike_queues_alike(capsys):
    settings = ["--set", "n=2", "--set", "cap=2", "--set", "lambda=4", "--set", "q(2)=0.3", "--workers", "1"]
    goal = ["--minimize", "jobs / throughput(service)", "--over", "q(2)=0.2:3", "--json"]
    assert run(["optimize", str(EXAMPLES / "unreliable.pepa"), *settings, *goal]) == 0
    assert json.loads(capsys.readouterr().out)["parameters"] == {"q(2)": pytest.approx(1, rel=1e-4)}
