"""What an approximating route makes of a total. It is asked through the planner, like any other question."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pepaqn.analysis.inquiry import Inquiry
from pepaqn.errors import SolveError
from pepaqn.questions import Mean, Question, StateFunction, Variance
from pepaqn.routes.ctmc.covariance import Terms
from pepaqn.studies.variance.methods import Finding
from pepaqn.system.rates.formula import Form, linear
from pepaqn.system.system import System


def by_route(inquiry: Inquiry, total: StateFunction) -> Finding:
    """Raises a `SolveError` if the inquiry's route gives no variance."""
    answers = inquiry.ask([Mean(total), Variance(total)]).answers
    if (variance := answers[Variance(total)]) is None or not np.isfinite(variance).all():
        raise SolveError("; ".join(_doubts(inquiry)) or "it gives no variance")
    return Finding(
        answers[Mean(total)],
        variance,
        max((part.states or 0 for part in inquiry.parts), default=0) or None,
        inquiry.half_widths.get(Variance(total)),
        _doubts(inquiry),
    )


def _doubts(inquiry: Inquiry) -> tuple[str, ...]:
    return tuple(each.message for result in inquiry.results for each in result.warnings if each.code != "approximated")


class OwnVariances:
    """The component-state approximation from a route that follows the whole system, such as simulation.

    A single component's variance is asked for. The copies in an array are identical, so with the weights w of their
    states their variances add up to E[Σ w² #state] - E[Σ w #state]² / copies.
    """

    def __init__(self, total: StateFunction, system: System, blocks: Sequence[Terms]) -> None:
        def function(form: Form, name: str) -> StateFunction:
            return replace(total, value=linear(0.0, form), name=name)

        terms = [(each.components[number], share) for each in blocks for number, share in each.shares.items()]
        self._singles = [Variance(function(share, part.name)) for part, share in terms if part.copies == 1]
        self._arrays = [
            (
                Mean(function(tuple((name, weight**2) for name, weight in share), f"the squares of {part.name}")),
                Mean(function(share, part.name)),
                part.copies,
            )
            for part, share in terms
            if part.copies > 1
        ]
        self.are_observable = all(
            len(system.holders.get(name, ())) == 1 and not (part.copies > 1 and part.automaton.composition)
            for part, share in terms
            for name, _ in share
        )

    @property
    def questions(self) -> list[Question]:
        return [*self._singles, *(question for square, mean, _ in self._arrays for question in (square, mean))]

    def finding(self, inquiry: Inquiry, of_total: Finding) -> Finding:
        """The half-widths are added, which can only overstate that of the sum."""
        answers, widths = inquiry.ask(self.questions).answers, inquiry.half_widths
        variance = sum(answers[question] for question in self._singles)
        for square, mean, copies in self._arrays:
            variance += answers[square] - answers[mean] ** 2 / copies
        if not widths.keys() >= set(self.questions):
            return Finding(of_total.mean, variance, doubts=_doubts(inquiry))
        width = sum(widths[question] for question in self._singles)
        for square, mean, copies in self._arrays:
            width += widths[square] + 2 * abs(answers[mean]) * widths[mean] / copies
        return Finding(of_total.mean, variance, half_width=width, doubts=_doubts(inquiry))
