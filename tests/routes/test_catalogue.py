"""A new route is one file, like this one, and one line in the list."""

import json

import pytest

import pepaqn
from pepaqn.cli import run
from pepaqn.questions import AllMeans, Mean, Means
from pepaqn.questions.subjects import is_long_run
from pepaqn.routes.catalogue import ROUTES
from pepaqn.routes.parts import Part
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.route import Route, RoutePlan, RouteResult
from pepaqn.system.rates.formula import evaluate


class OnOffRoute(Route):
    """The closed form for one component that alternates between two states."""

    name = "on-off"

    def plan(self, block, questions, options):
        (component, *others) = block.system.components
        if others or component.copies > 1 or list(map(len, component.automaton.activities)) != [1, 1]:
            return Refusal("it is not one component with two states")
        if not all(is_long_run(question) and isinstance(question, AllMeans | Mean) for question in questions):
            return Refusal("it gives only long-run means")
        return OnOffPlan(block, tuple(questions), options)


class OnOffPlan(RoutePlan):
    seconds = 0.0

    def parts(self):
        return (Part("on-off", "closed form", self.block.names),)

    def solve(self, workspace):
        automaton = self.block.system.components[0].automaton
        (off,), (on,) = automaton.activities
        chance = [on.rate / (on.rate + off.rate), off.rate / (on.rate + off.rate)]
        flow = chance[0] * off.rate
        means = Means(dict(zip(automaton.states, chance, strict=True)), {off.action: flow, on.action: flow})
        answers = {
            question: means if question == AllMeans() else evaluate(question.of.value, automaton.weights) @ chance
            for question in self.questions
        }
        return RouteResult(answers=answers, parts=self.parts())


MODEL = "r = 1; Up = (fail, r).Down; Down = (repair, 3).Up; measure up = #Up; Up"


@pytest.fixture
def listed():
    ROUTES.insert(0, OnOffRoute())
    yield
    ROUTES.pop(0)


def test_a_listed_route_shows_in_explain_solve_and_sweep(listed, monkeypatch):
    monkeypatch.setattr("pepaqn.statespace.Exploration.__init__", None)
    model = pepaqn.parse(MODEL)
    assert [part.method for part in model.explain().parts] == ["on-off"]
    solution = model.solve()
    assert solution.parts == model.explain().parts
    assert (solution.measures["up"].mean, solution.throughput["fail"]) == (0.75, 0.75)
    assert pepaqn.sweep(model, {"r": [1, 3]}, "up").values["up"].tolist() == [0.75, 0.5]
    assert "on-off" in pepaqn.draw(pepaqn.parse(MODEL), "decomposition").svg


def test_a_listed_route_is_a_method_and_gives_its_reason(listed, tmp_path, capsys):
    (tmp_path / "m.pepa").write_text(MODEL)
    assert run(["solve", str(tmp_path / "m.pepa"), "--method", "on-off", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["parts"][0]["solver"] == "closed form"
    two = pepaqn.parse(f"{MODEL}[2]")
    assert two.explain().reasons[0].reason == "it is not one component with two states"
    with pytest.raises(pepaqn.NotApplicableError, match=r"(?s)not one component.*these methods do: auto.* ctmc"):
        two.solve("on-off")
    assert pepaqn.parse(MODEL).transient(1).parts[0].method == "ctmc"
