"""Unbounded indices, streams and `unbounded`: what is cut, what stays finite, and who may see a window."""

import math
import pickle
import random

import pytest

import pepaqn
from pepaqn.errors import ModelError, NotApplicableError, UnstableError
from pepaqn.system.rates import formula
from pepaqn.system.rates.asymptotics import LEVEL, Asymptotics, at_levels

QUEUE = "cap = unbounded; Q(j) = [j < cap] (a, 1).Q(j + 1) + [j > 0] (b, 2).Q(j - 1); measure jobs = total(Q(j): j);"
STREAM = "lambda = 600; station serve servers 1000; Job = (serve, 1).Stop; open((arrive, lambda).Job)"


@pytest.mark.parametrize(
    "text",
    [
        "Q(j) = [j < 300] (a, 1).Q(j + 1); Q(0)",
        "Q(j) = [j != 300] (a, 1).Q(j + 1); Q(0)",
        "Q(j) = (a, (300 - j) ^ 2).Q(j + 1); Q(0)",
        "Q(j) = (a, (300 - j) * #Q(0)).Q(j + 1); Q(0)",
        "Q(j) = (a, 1).Q(min(j + 1, 300)); Q(0)",
        "Q(j) = (a, 1).Q(mod(j + 1, 301)); Q(0)",
        "Q(j) = [sqrt(j + 100) < 20] (a, 1).Q(j + 1); Q(0)",
        "unbounded = 300; Q(j) = [j < unbounded] (a, 1).Q(j + 1); Q(0)",
    ],
)
def test_a_finite_model_is_no_window(text):
    model = pepaqn.parse(text)
    assert model.window is None and len(model.local_states) == 301


@pytest.mark.parametrize(
    "text, reaches",
    [
        ("Q(j) = (a, 1).Q(j + 1) + [j > 700] (b, 2).Q(j - 1); Q(0)", "Q(702)"),
        ("Q(j) = (a, 1).Q(j + 1); P = (b, total(Q(j): j > 700)).P; Q(0) || P", "Q(702)"),
        ("Q(j) = (a, 1).Q(j + 1); P = (b, #Q(700)).P; Q(0) || P", "Q(702)"),
        ("Q(j) = (a, 1 + floor(j / 700)).Q(j + 1); Q(0)", "Q(702)"),
        ("Q(j) = (a, 1).Q(j - 2); Start = (go, 1).Q(-700); Start", "Q(-702)"),
        ("Q(i, j) = (a, 1).Q(i + 1, j) + (b, 1).(c, 1).Q(i, j + 1); Q(0, 0)", "Q(5,5)"),
    ],
)
def test_a_window_reaches_past_the_last_change(text, reaches):
    model = pepaqn.parse(text)
    assert len(model.system.cuts) == 1 and reaches in model.local_states


@pytest.mark.parametrize(
    "measure",
    ["total(Q(j): j ^ 2) > 4", "sum(j in 2..cap: j * #Q(j + 1) + #Q(j)) / 10", "sum(i in 1..2, j in i..cap: #Q(j))"],
)
def test_a_formula_is_lifted_to_what_a_wider_window_compiles(measure):
    model = pepaqn.parse(f"{QUEUE} measure m = {measure}; Q(0)")
    wider = pickle.loads(pickle.dumps(model.widened({"Q(0)": 40})))
    assert "Q(40)" in wider.local_states
    assert wider.lifted(model.specification.measures["m"], model) is wider.specification.measures["m"]


def test_one_process_may_be_finite_for_some_indices_only():
    text = "cap = [50, unbounded, 60, unbounded]; Q(k, j) = [j < cap(k)] (a, 1).Q(k, j + 1); par(k in 1..4: Q(k, 0))"
    assert [cut.name for cut in pepaqn.parse(text).system.cuts] == ["Q(2,0)", "Q(4,0)"]


def test_a_change_beyond_any_window_is_a_warning():
    model = pepaqn.parse("Q(j) = (a, 1).Q(j + 1) + [j > 0] (b, if j < 1e6 then 2 else 0.5).Q(j - 1); Q(0)")
    assert [each.code for each in model.specification.warnings] == ["distant-change"]


def test_unbounded_is_infinity():
    model = pepaqn.parse(f"{QUEUE} Q(0)").with_parameters(cap=3)
    for value in (math.inf, "unbounded", "2 * unbounded - 1"):
        assert model.with_parameters(cap=value).evaluate("min(jobs, cap) + 1 / cap") == pytest.approx(1)
    swept = pepaqn.sweep(model, {"cap": "1,unbounded"}, ["jobs"])
    assert list(swept.values["jobs"]) == pytest.approx([1 / 3, 1])
    with pytest.raises(ModelError, match="no value"):
        pepaqn.parse("P = (a, unbounded - unbounded).P; P").solve()


def test_populations_are_listed_while_they_matter():
    population = pepaqn.parse(f"{QUEUE} Q(0)").solve().population
    assert population == pytest.approx({f"Q({j})": 0.5 ** (j + 1) for j in range(39)})
    assert pepaqn.parse(STREAM).solve().population.keys() == {"Job"}


@pytest.mark.parametrize("text", [f"{QUEUE} Q(0)", STREAM])
def test_nothing_takes_a_window_for_the_model(text):
    model = pepaqn.parse(text)
    uses = [model.chain, lambda: model.solve("ctmc"), lambda: model.transient([1], "ctmc")]
    uses += [lambda name=name: pepaqn.export(model, name) for name in ("mtx", "pepa", "prism", "dot")]
    for use in uses:
        with pytest.raises(NotApplicableError, match="no bound"):
            use()
    assert not model.check().complete
    assert "<svg" in pepaqn.report(model)


def test_explain_gives_no_size_for_what_has_none():
    plan = pepaqn.parse(f"{QUEUE} Job = (serve, 1).Stop; Q(0) || open((arrive, 1).Job)").explain()
    assert plan.states is None and [(c.copies, c.local_states) for c in plan.components] == [(1, None), (None, 1)]
    assert "The model is unbounded" in str(plan)


@pytest.mark.parametrize("system", ["Q(0)[2]", "Q(0) || Q(30)"])
def test_queues_that_use_the_same_names(system):
    solution = pepaqn.parse(f"{QUEUE} {system}").solve("matrix-geometric", show=["total(Q(j): j)", "#Q(50)"])
    assert list(solution.queries.values()) == pytest.approx([2, 0.5**50], rel=1e-9, abs=0)
    assert solution.exact and not [each for each in solution.warnings if each.code == "absent-name"]


def test_check_finds_instability_and_faults():
    assert [each.code for each in pepaqn.parse(STREAM.replace("600", "1000")).check().warnings] == ["unstable"]
    assert not pepaqn.parse("Q(j) = (a, 1).Q(j + 1) + [j > 0] (b, infty).Q(j - 1); Q(0)").check().ok


def test_the_fluid_equations_outgrow_their_first_window():
    model = pepaqn.parse(STREAM).with_parameters({"lambda": 20_000})
    filled = -math.log(1 - 1 / 20)
    assert model.transient([5], "fluid").population["Job"] == pytest.approx([1000 + 19_000 * (5 - filled)], rel=1e-5)
    with pytest.raises(UnstableError, match="its load is 20"):
        model.solve("fluid")


@pytest.mark.parametrize("seed", range(25))
def test_a_formula_is_its_rational_function_from_the_start_on(seed):
    pick = random.Random(seed)

    def random_formula(depth):
        if not depth:
            return formula.add([formula.scale(LEVEL, pick.randint(-2, 3)), float(pick.randint(-300, 300))])
        operator = pick.choice(["*", "/", "min", "max", "<", "==", "if", "+"])
        operands = [random_formula(depth - 1) for _ in range(3 if operator == "if" else 2)]
        return formula.add(operands) if operator == "+" else formula.apply(operator, *operands)

    function = None
    while function is None:  # it divides by 0
        value, asymptotics = random_formula(2), Asymptotics()
        function = asymptotics.of(value)
    levels = range(asymptotics.start, asymptotics.start + 400)
    above, below = ([sum(c * n**d for d, c in enumerate(p)) for n in levels] for p in (function.above, function.below))
    expected = [float(a / b) for a, b in zip(above, below, strict=True)]
    assert at_levels(value, levels[0], levels[-1] + 1) == pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_a_second_index_that_the_first_feeds_is_found_early():
    text = """Q(i, j) = (a, 1).Q(i + 1, j) + [i > 0] (b, 2).Q(i - 1, j + 1) + [j > 0] (c, 3).Q(i, j - 1); Q(0, 0)"""
    model = pepaqn.parse(text).with_limits(local_states=10_000)
    assert len(model.widened({"Q(0,0)": 40}).system.components[0].automaton.states) == 41**2
