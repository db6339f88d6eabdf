import pytest

import pepaqn

LOCKS = """
    A = (takeX, 1).(takeY, 1).(free, 1).A; B = (takeY, 1).(takeX, 1).(free, 1).B;
    X = (takeX, infty).(free, infty).X; Y = (takeY, infty).(free, infty).Y;
    (A || B) <takeX, takeY, free> (X <free> Y)"""


def warnings(text):
    model = pepaqn.parse(text)
    found = model.check().warnings
    assert list(map(str, found)) == list(map(str, model.solve().warnings))
    return {warning.code: str(warning) for warning in found}


def test_a_deadlock_has_its_trace_and_what_each_component_waits_for():
    message = warnings(LOCKS)["deadlock"]
    assert "shortest trace: takeX, takeY" in message or "shortest trace: takeY, takeX" in message
    assert "waits for takeY" in message and "waits for free" in message


def test_a_deadlock_of_submodels_is_confirmed_on_the_whole():
    assert "a (3 times)" in warnings("P = (a, 1).Stop; P[3]")["deadlock"]
    assert "deadlock" in warnings("P = (a, 1).(b, 1).Stop; P[100000]")


def test_a_state_with_a_self_loop_is_no_deadlock():
    assert warnings("P = (a, 1).Q; Q = (b, 1).Q; P[3]") == {}


def test_closed_classes_are_weighted_and_warned_of():
    text = "S = (l, 1).A + (r, 3).B; A = (a, 2).A; B = (b, 1).B; S"
    assert "2 closed classes" in warnings(text)["closed-classes"]
    assert pepaqn.parse(text).solve().throughput == pytest.approx({"l": 0, "r": 0, "a": 0.5, "b": 0.75})


def test_what_is_never_ready_at_the_same_time():
    found = warnings("""P = (a, 1).P1 + (x, 1).Lost; P1 = (b, 1).P; Lost = (y, 1).P;
        Q = (a, 1).Q1; Q1 = (b, 1).Q + (x, 1).Q; P <a, b, x> Q""")
    assert "`x` can never fire" in found["dead-action"] and "Lost" in found["unreachable-state"]


def test_check_reports_a_fault_and_solve_adds_its_likely_cause():
    model = pepaqn.parse("P = (publish, 1).P; Q = (publish, infty).Q; P <publsih> Q")
    assert [error.code for error in model.check().errors] == ["passive-action"]
    with pytest.raises(pepaqn.ModelError, match=r"(?s)still passive.*publsih"):
        model.solve()


def test_check_says_when_it_has_not_seen_everything(example):
    findings = example("crowd", scale=100).check(max_states=500)
    assert findings.ok and not findings.warnings and not findings.complete


def test_a_measure_that_divides_by_zero_is_an_error():
    with pytest.raises(pepaqn.ModelError, match="ratio is not a finite number"):
        pepaqn.parse("P = (a, 1).Q; Q = (b, 1).P; measure ratio = #P / #Q; P[2]").solve()


@pytest.mark.parametrize(
    ("name", "values", "method"), [("crowd", {"scale": 1e4}, "fluid"), ("thread_pool", {}, "flow-equivalent")]
)
def test_auto_approximates_only_if_allowed_and_says_how(example, name, values, method):
    model = example(name, **values).with_limits(states=250)
    with pytest.raises(pepaqn.LimitError, match=f"method='{method}'"):
        model.solve()
    solution = model.solve(approximate=True)
    assert not solution.exact and solution.parts[0].method == method
    assert any(warning.code == "approximated" and method in warning.message for warning in solution.warnings)
