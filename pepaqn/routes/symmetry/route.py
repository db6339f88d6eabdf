"""The `symmetry` route: count components that are identical up to renaming, and share the results out among them."""

from dataclasses import dataclass, replace

import numpy as np

from pepaqn.diagnostics import listing
from pepaqn.questions import Passage, Question
from pepaqn.questions.quantities import with_formulas
from pepaqn.questions.subjects import is_about_state, times_of
from pepaqn.questions.throughputs import throughputs_in
from pepaqn.routes.options import Options
from pepaqn.routes.refusal import NearMiss, Refusal
from pepaqn.routes.rewriting import RewritePlan, RewritingRoute, all_means
from pepaqn.routes.route import Block, RoutePlan, RouteResult
from pepaqn.routes.symmetry.law import ExchangeableLaw
from pepaqn.routes.symmetry.orbits import identical_automata, orbits
from pepaqn.routes.symmetry.quotient import Quotient
from pepaqn.routes.workspace import Workspace
from pepaqn.system.additive import additive_parts
from pepaqn.system.rates.formula import forms_in


class SymmetryRoute(RewritingRoute):
    name = "symmetry"

    def rewrite(self, block: Block, questions: tuple[Question, ...], options: Options) -> RoutePlan | Refusal:
        if not (identical := identical_automata(block.system)):
            return Refusal("no two components are identical up to their names")
        found = [orbit for candidates in identical for orbit in orbits(block.dependencies, candidates)]
        if not found:
            names = listing((block.names[number] for number in max(identical, key=len)), 4)
            return NearMiss(
                f"{names} are identical up to their names, but their partners or some rates tell them apart"
            )
        quotient = Quotient(block.dependencies, max(found, key=len))
        names = listing((block.names[number] for number in quotient.orbit), 4)
        if is_about_state(questions[0]):
            if costly := _costly_to_share_out(block, quotient, questions):
                return NearMiss(f"{names} are identical up to their names, but {costly} tells them apart")
            counted = all_means(times_of(questions[0]))
        elif all(_is_symmetric(quotient, question) for question in questions):
            counted = [_counted(quotient, question) for question in questions]
        else:
            return Refusal(f"the question may tell {names} apart")
        account = (
            f"Swapping {names}, together with their actions, leaves the model as it is. "
            f"They are counted as {len(quotient.orbit):,} copies of {quotient.states[0]}, and share its results."
        )
        plans = self.delegate(block, quotient.system, counted, options)
        return SymmetryPlan(block, questions, options, account, plans, quotient, tuple(counted))


def _costly_to_share_out(block: Block, quotient: Quotient, questions: tuple[Question, ...]) -> str | None:
    """The name of a measure whose distribution would take more rows than the symmetry saves.

    Dealing out a member repeats each row for every kind of local state that the measure distinguishes.
    """
    saving = block.system.state_bound() // quotient.system.state_bound()
    for question in questions:
        terms = [term for value in question.of.formulas for term, _ in additive_parts(block.system, value).others]
        if forms := forms_in(terms):
            weights = np.array([[member.weights(form) for form in forms] for member in quotient.members])
            kinds = np.unique(np.vstack(list(weights)), axis=1).shape[1]
            if (weights != weights[0]).any() and kinds > saving:
                return question.of.name
    return None


def _is_symmetric(quotient: Quotient, question: Question) -> bool:
    if isinstance(question.of, Passage) or throughputs_in(question.of.formulas):
        return False
    forms = forms_in(question.of.formulas)
    return all(len({member.weights(form).tobytes() for member in quotient.members}) == 1 for form in forms)


def _counted(quotient: Quotient, question: Question) -> Question:
    return replace(question, of=with_formulas(question.of, quotient.formula))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class SymmetryPlan(RewritePlan):
    """`counted` has the questions as the quotient is asked them."""

    quotient: Quotient
    counted: tuple[Question, ...]

    def solve(self, workspace: Workspace) -> RouteResult:
        result = super().solve(workspace)
        if result.law is not None:
            return replace(result, law=ExchangeableLaw(self.quotient, result.law))
        pairs = zip(self.questions, self.counted, strict=True)
        return replace(result, answers={question: result.answers[counted] for question, counted in pairs})
