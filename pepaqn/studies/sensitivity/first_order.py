"""The values of expressions at nearby parameters, to first order, without solving again."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from random import Random
from typing import Any

import numpy as np

from pepaqn.analysis.inquiry import Inquiry
from pepaqn.analysis.model import Model
from pepaqn.analysis.queries import evaluate, questions_of
from pepaqn.arrays import Floats
from pepaqn.errors import PepaqnError
from pepaqn.questions import Question
from pepaqn.questions.expression import Expression
from pepaqn.questions.subjects import is_long_run
from pepaqn.questions.throughputs import resolved
from pepaqn.routes.decomposition import Submodel
from pepaqn.statespace import Chain
from pepaqn.studies.sensitivity.adjoint import SubmodelReward, long_run_gradients, terms_of, time_gradient
from pepaqn.studies.sensitivity.rate_classes import RateClasses
from pepaqn.system.rates.formula import names_counted

STEP = 1e-4  # the relative move of a parameter
_FEWEST_STATES = 500  # a smaller chain is solved again in the time that its model takes to compile


@dataclass(eq=False)
class _SolvedChain:
    """`places` are those of its terms among all. `probability` is None if it gives a time."""

    chain: Chain
    probability: Floats | None
    places: list[int]


class FirstOrder:
    """Serves `expressions`, which are those of the inquiry whose questions all have an adjoint, for `parameters`."""

    def __init__(
        self, model: Model, inquiry: Inquiry, expressions: Sequence[Expression], values: Mapping[str, float]
    ) -> None:
        self._model, self._inquiry = model, inquiry
        self.expressions = [expression for expression in expressions if self._has_adjoints(expression)]
        self._questions = questions_of(Inquiry(model, inquiry.options), self.expressions)
        owned = [(question, term) for question in self._questions for term in terms_of(inquiry, question) or ()]
        self._owners, self._terms = [question for question, _ in owned], [term for _, term in owned]
        self._classes: dict[str, tuple[RateClasses, ...]] = {}
        self._gradients: dict[tuple[RateClasses, int], Floats] = {}
        with suppress(PepaqnError):
            self._chains = self._solved_chains()
            if any(solved.chain.size >= _FEWEST_STATES for solved in self._chains):
                classes = self._classify({name: value for name, value in values.items() if value})
                if classes:
                    self._differentiate(classes)
                    self._classes = classes

    @property
    def parameters(self) -> set[str]:
        return set(self._classes)

    def values(self, name: str, value: float) -> dict[str, float] | None:
        """The expressions' values with one parameter moved, or None if that changes more than rates and rewards."""
        with suppress(PepaqnError):
            moved = Inquiry(self._model.with_parameters({name: value}), self._inquiry.options)
            questions, submodels = questions_of(moved, self.expressions), self._submodels(moved)
            if submodels is None or len(questions) != len(self._questions):
                return None
            changes = dict.fromkeys(self._questions, 0.0)
            for solved, classes, submodel in zip(self._chains, self._classes[name], submodels, strict=True):
                if (rates := classes.changes(submodel, self._model.limits)) is None:
                    return None
                for place in solved.places:
                    changes[self._owners[place]] += float(self._gradients[classes, place] @ rates)
            for base, question in zip(self._questions, questions, strict=True):
                if (unmoved := self._on_base_chains(base, question)) is not None:
                    moved.answers[question] = unmoved + changes[base]
            return evaluate(moved, self.expressions).values
        return None

    def _has_adjoints(self, expression: Expression) -> bool:
        questions = questions_of(Inquiry(self._model, self._inquiry.options), [expression])
        return all(
            terms_of(self._inquiry, question) is not None and np.isfinite(self._inquiry.answers[question])
            for question in questions
        )

    def _on_base_chains(self, base: Question, question: Question) -> Any:
        """The answer if only the question had changed, as it does with a price. None if it must be solved."""
        if question == base:
            return self._inquiry.answers[base]
        if not (is_long_run(question) and type(question) is type(base)):
            return None
        solved = next(solved for solved in self._inquiry.solved if base in solved.agenda.asked)
        if set(names_counted(question.of.formulas)) != set(names_counted(base.of.formulas)):
            return None
        return solved.measurer.answer(resolved(self._model.system, question))

    def _solved_chains(self) -> list[_SolvedChain]:
        """Terms whose submodels are the same components share one."""
        found: dict[Any, _SolvedChain] = {}
        workspace = self._inquiry.workspace
        for place, term in enumerate(self._terms):
            is_time = term.condition is not None
            ((chain, solution),) = (workspace.built if is_time else workspace.steady)([term.submodel])
            key = id(solution), tuple(part.automaton.states for part in chain.layout.system.components)
            probability = None if is_time else solution.probability  # type: ignore[union-attr]
            found.setdefault(key, _SolvedChain(chain, probability, [])).places.append(place)
        return list(found.values())

    def _submodels(self, moved: Inquiry) -> list[Submodel] | None:
        """The submodel of each chain at other parameters. Questions name only states, so they carry over."""
        terms: list[SubmodelReward] = [term for question in self._questions for term in terms_of(moved, question) or ()]
        if len(terms) != len(self._terms):
            return None
        return [terms[solved.places[0]].submodel for solved in self._chains]

    def _classify(self, values: dict[str, float]) -> dict[str, tuple[RateClasses, ...]]:
        """The classes of each chain, for each parameter whose small moves leave the chains' shapes as they are."""
        random, found = Random(0), None
        moves = {name: STEP * random.uniform(0.5, 1) for name in values}
        with suppress(PepaqnError):
            sides = [
                self._submodels(Inquiry(self._model.with_parameters(setting), self._inquiry.options))
                for setting in ({n: value * (1 + sign * moves[n]) for n, value in values.items()} for sign in (1, -1))
            ]
            if sides[0] and sides[1]:
                moved = zip(self._chains, zip(sides[0], sides[1], strict=True), strict=True)
                found = [RateClasses.find(solved.chain, pair, self._model.limits) for solved, pair in moved]
        if found and all(found):
            return dict.fromkeys(values, tuple(filter(None, found)))
        if len(values) <= 1:
            return {}
        items = list(values.items())
        return self._classify(dict(items[::2])) | self._classify(dict(items[1::2]))

    def _differentiate(self, classes: dict[str, tuple[RateClasses, ...]]) -> None:
        for number, solved in enumerate(self._chains):
            terms = [self._terms[place] for place in solved.places]
            gradients: Iterator[Floats]
            if solved.probability is None:
                gradients = (time_gradient(solved.chain, term) for term in terms)
            else:
                gradients = long_run_gradients(solved.chain, solved.probability, terms)
            for place, gradient in zip(solved.places, gradients, strict=True):
                for each in {of_chains[number] for of_chains in classes.values()}:
                    self._gradients[each, place] = np.bincount(each.of_transition, gradient).astype(float)
