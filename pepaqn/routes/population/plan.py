"""Plans that estimate every population and throughput of the whole system at once, and some measures with them."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

from pepaqn.errors import LimitError
from pepaqn.questions import AllMeans, Mean, Means, Quantile, Question, StateFunction, Variance
from pepaqn.questions.subjects import is_about_state
from pepaqn.questions.throughputs import split_throughputs
from pepaqn.routes.parts import Part
from pepaqn.routes.population.estimate import Estimate, HalfWidths
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.route import RoutePlan, RouteResult
from pepaqn.system.rates.formula import Linear, Value, forms_in, is_formula


def unanswerable(questions: Sequence[Question], *, quantiles: bool = False) -> Refusal | None:
    kinds = AllMeans | Mean | Variance | Quantile if quantiles else AllMeans | Mean | Variance
    if all(is_about_state(each) and isinstance(each, kinds) for each in questions):
        return None
    return Refusal(f"it gives only means{', quantiles' if quantiles else ''} and variances of functions of the state")


class EstimatePlan(RoutePlan):
    method: ClassVar[str]

    @property
    def exact(self) -> bool:
        return False

    def parts(self) -> tuple[Part, ...]:
        return (Part(self.method, None, self.block.names),)

    @cached_property
    def _names(self) -> dict[Value, str]:
        """A name of its own for each function of the state that must be followed beside the populations."""
        names: dict[Value, str] = {}
        for question in self.questions:
            function = question.of
            assert isinstance(function, StateFunction)
            value = split_throughputs(function.value)[0]
            is_listed = isinstance(question, Mean) and (_counted_state(value) or not is_formula(value))
            if not (is_listed or isinstance(question, AllMeans) or value in names):
                taken = function.name in names.values()
                names[value] = f"{function.name} ({len(names) + 1})" if taken else function.name
        return names

    @property
    def measures(self) -> dict[str, Value]:
        return {name: value for value, name in self._names.items()}

    @property
    def means_asked(self) -> tuple[set[str], set[str], set[str]] | None:
        """The populations, throughputs and measures whose means make up the answers. None if it is all of them."""
        if any(isinstance(question, AllMeans) for question in self.questions):
            return None
        states, labels, measures = set(), set[str](), set()
        for question in (question for question in self.questions if isinstance(question, Mean)):
            value, throughputs = split_throughputs(question.of.formulas[0])
            labels.update(throughputs)
            if state := _counted_state(value):
                states.add(state)
            elif is_formula(value):
                measures.add(self._names[value])
        return states, labels, measures

    @property
    def variances_asked(self) -> set[str]:
        return {self._names[each.of.formulas[0]] for each in self.questions if isinstance(each, Variance)}

    def result_of(self, estimate: Estimate, quantiles: Mapping[Question, Any] | None = None) -> RouteResult:
        """Quantiles that are not given come from the estimate's law."""
        answers, warnings = {**self._means(estimate), **(quantiles or {})}, list(estimate.warnings)
        half_widths = self._means(estimate.half_width) if estimate.half_width else {}
        for question in self.questions:
            if isinstance(question, Variance):
                name, variances = self._names[question.of.formulas[0]], estimate.measure_variance
                answers[question] = variances and variances[name]
                if estimate.half_width:
                    half_widths[question] = estimate.half_width.variances[name]
            elif isinstance(question, Quantile) and question not in answers:
                if estimate.law is None:
                    raise LimitError(*(each.message for each in warnings if each.code == "no-variance"))
                answers[question] = estimate.law.quantile(question.of.formulas[0], question.level)
                doubts = estimate.law.doubts(forms_in(question.of.formulas))
                warnings += [doubt for doubt in doubts if doubt not in warnings]
        return RouteResult(
            exact=False,
            answers=answers,
            half_widths=half_widths,
            parts=(Part(self.method, estimate.solver, self.block.names),),
            warnings=tuple(warnings),
            details=estimate.details,
        )

    def _means(self, found: Estimate | HalfWidths) -> dict[Question, Any]:
        means: dict[Question, Any] = {}
        is_width = isinstance(found, HalfWidths)
        for question in self.questions:
            if isinstance(question, AllMeans):
                means[question] = Means(found.population, found.throughput)
            elif isinstance(question, Mean):
                value, throughputs = split_throughputs(question.of.formulas[0])
                if state := _counted_state(value):
                    mean = found.population.get(state, 0.0)
                else:
                    mean = found.measures[self._names[value]] if is_formula(value) else 0.0 if is_width else value
                for label, weight in throughputs.items():
                    mean = mean + (abs(weight) if is_width else weight) * found.throughput.get(label, 0.0)
                means[question] = mean
        return means


def _counted_state(value: Value) -> str | None:
    if isinstance(value, Linear) and not value.constant and not value.others and len(value.form) == 1:
        ((state, weight),) = value.form
        return state if weight == 1 else None
    return None
