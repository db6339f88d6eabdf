"""A walk through a model. Each step applies the rate rule to one state, so it needs no state space."""

from collections.abc import Callable
from random import Random

import numpy as np

from pepaqn.analysis.model import Model
from pepaqn.analysis.queries import check_expressions
from pepaqn.arrays import Bools
from pepaqn.diagnostics import listing
from pepaqn.errors import LimitError, NotApplicableError, UsageError
from pepaqn.language.faults import did_you_mean
from pepaqn.questions import Mean, StateFunction
from pepaqn.questions.evaluation import ExpressionEvaluator
from pepaqn.questions.expression import parse_expression
from pepaqn.questions.throughputs import labels_named, over_counts
from pepaqn.statespace import Chain, Exploration
from pepaqn.statespace.traces import shortest_path
from pepaqn.studies.stepping.state import LEVELS, Transition, VisitedState
from pepaqn.system.rates.formula import Value
from pepaqn.tabular import Table, Tabular

__all__ = ["Stepper"]

_FIRST_SEARCH, _MOST_SEARCHED = 500, 2_000_000


class Stepper(Tabular):
    """A walk that starts in a model's initial state. It prints as its state and what can happen there.

    Args:
        model: What to walk through.
        seed: For `random`.

    Raises:
        ModelError: The model is faulty, or a state on the walk breaks the rate rule.

    Examples:
        >>> import pepaqn
        >>> walk = Stepper(pepaqn.parse("Up = (fail, 1).Down; Down = (repair, 3).Up; Up[2]"))
        >>> walk.take("fail").state
        {'Up': 1, 'Down': 1}
    """

    def __init__(self, model: Model, *, seed: int | None = None) -> None:
        self._model = model.widened({cut.name: LEVELS for cut in model.system.cuts})
        self._exploration = Exploration(self._model.system, model.limits)
        self._random = Random(seed)
        self._walk = [("", self._visit(self._exploration.layout.initial.tobytes()))]

    def _visit(self, packed: bytes) -> VisitedState:
        return VisitedState(self._model, self._exploration, packed)

    @property
    def state(self) -> dict[str, int]:
        """The number of components in each occupied local state."""
        return dict(self._walk[-1][1].counts)

    @property
    def enabled(self) -> tuple[Transition, ...]:
        """Each way to go on: its `action`, `rate`, `change`, and whether it is `immediate`."""
        return self._walk[-1][1].enabled

    @property
    def blocked(self) -> dict[str, str]:
        """Why each action that a component offers cannot happen."""
        return self._walk[-1][1].blocked

    @property
    def trace(self) -> tuple[str, ...]:
        """The actions so far."""
        return tuple(action for action, _ in self._walk[1:])

    def take(self, which: str | int) -> "Stepper":
        """Take an action by its name, or by its place in `enabled`, from 1. Raises `UsageError` if it cannot."""
        if isinstance(which, int):
            if not 1 <= which <= len(self.enabled):
                raise UsageError(f"there is no transition {which}: {len(self.enabled) or 'none'} can happen")
            return self._go(self.enabled[which - 1])
        name = which.replace(" ", "")
        places = [
            n for n, each in enumerate(self.enabled, 1) if each.action == which or labels_named([each.action], name)
        ]
        if len(places) > 1:
            raise UsageError(f"{which} can happen in several ways: take one of {listing(map(str, places))}")
        if places:
            return self._go(self.enabled[places[0] - 1])
        if not labels_named([*self._model.actions, *self.blocked], name):
            hint = did_you_mean(name, self._model.actions) or f"the actions are {listing(self._model.actions, 20)}"
            raise UsageError(f"the model has no action {which}; {hint}")
        reasons = [self.blocked[action] for action in labels_named(self.blocked, name)]
        raise UsageError(f"{which} cannot happen: {reasons[0] if reasons else 'no component offers it'}")

    def back(self, steps: int = 1) -> "Stepper":
        """Undo steps, at most as far as the initial state."""
        del self._walk[max(1, len(self._walk) - max(0, steps)) :]
        return self

    def random(self, steps: int = 1) -> "Stepper":
        """Take steps with the chances that their rates give. A deadlock ends them."""
        for _ in range(steps):
            if not self.enabled:
                break
            self._go(self._random.choices(self.enabled, [each.rate for each in self.enabled])[0])
        return self

    def until(self, condition: str) -> "Stepper":
        """Follow a shortest trace to a state in which a condition, such as `"#Waiting > 3"`, holds.

        Raises:
            UsageError: The condition is faulty.
            SolveError: No such state can be reached, or none is among the first two million.
        """
        formula = self._formula(condition)
        return self._search(lambda chain, _: chain.formula_values(formula) != 0, f"state in which {condition} holds")

    def until_deadlock(self) -> "Stepper":
        """Follow a shortest trace to a state in which nothing can happen. It raises as `until` does."""
        return self._search(lambda chain, expanded: np.diff(chain.generator.row_start[: expanded + 1]) == 0, "deadlock")

    def _go(self, transition: Transition) -> "Stepper":
        self._walk.append((transition.action, self._visit(transition._target)))
        return self

    def _formula(self, condition: str) -> Value:
        expression = parse_expression(f"mean({condition})")
        check_expressions(self._model, [expression])
        evaluator = ExpressionEvaluator(self._model, {})
        constant = evaluator.result(expression)
        if constant is not None:
            return constant
        (question, *others) = evaluator.missing
        if others or not isinstance(question, Mean) or question.of != StateFunction(question.of.formulas[0]):
            raise UsageError(f"{condition} is no condition on the present state")
        return over_counts(self._model.system, question.of.formulas[0])

    def _search(self, is_goal: Callable[[Chain, int], Bools], goal: str) -> "Stepper":
        effort, most = _FIRST_SEARCH, min(_MOST_SEARCHED, self._model.limits.states // 2)
        while True:
            search = self._exploration.restarted(self._walk[-1][1].words, effort)
            chain = search.unreduced()
            if len(found := np.flatnonzero(is_goal(chain, search.expanded))):
                break
            if search.expanded == chain.size and not self._model.system.cuts:
                raise NotApplicableError(f"no {goal} can be reached from here")
            if effort >= most or search.expanded == chain.size:
                raise LimitError(f"there is no {goal} among the nearest {search.expanded:,} states")
            effort = min(8 * effort, most)
        packed = chain.states.reshape(chain.size, -1)
        for action, state in shortest_path(chain, int(found[0])):
            self._walk.append((action, self._visit(packed[state].tobytes())))
        return self

    def sections(self) -> list[Table | str]:
        """The state, the enabled transitions and the blocked actions."""
        here = self._walk[-1][1]
        title = f"Step {len(self.trace):,}, after {self.trace[-1]}" if self.trace else "The initial state"
        rate = "weight" if any(each.immediate for each in self.enabled) else "rate"
        rows = [(place, each.action, each.rate, each.change) for place, each in enumerate(self.enabled, 1)]
        sections: list[Table | str] = [Table(title, ("component", "now in"), here.components)]
        sections.append(
            Table("Enabled", ("", "action", rate, "change"), rows) if rows else "Deadlock: nothing can happen."
        )
        return (
            [*sections, Table("Blocked", ("action", "why"), list(self.blocked.items()))] if self.blocked else sections
        )
