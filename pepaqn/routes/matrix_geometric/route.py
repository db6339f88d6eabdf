"""The `matrix-geometric` route: decompose, and solve each submodel with one unbounded index exactly.

After Thomas and Bradley, "Analysis of non-product form parallel queues using a Markovian process algebra", whose
submodels may each be infinite in one dimension.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import NotApplicableError
from pepaqn.markov import qbd_seconds
from pepaqn.questions import Mean, Quantile, Question, StationColumn, Variance
from pepaqn.questions.subjects import is_long_run, subjects
from pepaqn.questions.throughputs import split_throughputs
from pepaqn.routes.ctmc.plan import seconds_for_chain
from pepaqn.routes.ctmc.route import CtmcRoute
from pepaqn.routes.decomposition import Submodel
from pepaqn.routes.matrix_geometric.law import JOINT_TAIL, METHOD, MatrixGeometricLaw, holder, submodels_for, window_of
from pepaqn.routes.matrix_geometric.repetition import levels_of, repeats_from
from pepaqn.routes.options import Options
from pepaqn.routes.parts import Part
from pepaqn.routes.refusal import Refusal
from pepaqn.routes.route import Block, Route, RoutePlan, RouteResult
from pepaqn.routes.workspace import Workspace
from pepaqn.system.rates.formula import Form, expanded, forms_in, names_counted
from pepaqn.tabular import Table

_MOST_PHASES = 1_000_000  # of the bound on them, which may be far above their number
_PHASES_REACHED = 3_000


class MatrixGeometricRoute(Route):
    name = METHOD
    takes_windows = True

    def plan(self, block: Block, questions: Sequence[Question], options: Options) -> RoutePlan | Refusal:
        if not block.system.cuts:
            is_beside_unbounded = options.method == self.name and block.instance.system.cuts
            return CtmcRoute().plan(block, questions, options) if is_beside_unbounded else Refusal("it is finite")
        if not is_long_run(questions[0]):
            return Refusal("it gives only the long run")
        window, submodels = window_of(block), submodels_for(block, subjects(questions, block.system))
        if reason := window.irregular_series(value for question in questions for value in question.of.formulas):
            return Refusal(reason)
        try:
            starts = [_start(block, submodel) for submodel in submodels]
            for forms in _joint_forms(questions):
                _start(block, holder(block, forms))
        except NotApplicableError as error:
            return Refusal(str(error))
        return MatrixGeometricPlan(block, tuple(questions), options, tuple(zip(submodels, starts, strict=True)))


@dataclass(frozen=True, eq=False)
class MatrixGeometricPlan(RoutePlan):
    """`starts` has each submodel with the level from which it repeats, or None if it is finite."""

    starts: tuple[tuple[Submodel, int | None], ...]

    @property
    def seconds(self) -> float:
        largest = max(_phases(submodel) for submodel, _ in self.starts)
        chains = sum(_phases(submodel) * (start or 1) for submodel, start in self.starts)
        return qbd_seconds(min(largest, _PHASES_REACHED)) + seconds_for_chain(chains)

    def parts(self) -> tuple[Part, ...]:
        return tuple(
            Part("ctmc" if start is None else METHOD, None, (*each.own, *each.environment), None, each.environment)
            for each, start in self.starts
        )

    def sections(self) -> list[Table | str]:
        rows = [(each.system.cuts[0].name, start, _phases(each)) for each, start in self.starts if start is not None]
        return [Table("Unbounded submodels", ("component", "repeats from level", "phases at most"), rows)]

    def solve(self, workspace: Workspace) -> RouteResult:
        block, series = self.block, names_counted(value for each in self.questions for value in each.of.formulas)
        law = MatrixGeometricLaw(block, workspace.steady)
        law.find_means(subjects(self.questions, block.system), series)
        answers: dict[Question, Any] = {}
        warnings = []
        for question in self.questions:
            value, counted = question.of.formulas[0], forms_in(question.of.formulas)
            if isinstance(question, Quantile) and self._holds_all(counted):
                if (found := law.quantile(value, question.level)) is not None:
                    answers[question] = found
            elif isinstance(question, Variance) and not law.has_one_index(counted):
                message = (
                    f"the variance of {question.of.name} depends on several unbounded indices at once, so it is "
                    f"approximate: each is cut at a level that it passes with a probability below {JOINT_TAIL:g}"
                )
                warnings.append(Diagnostic("warning", "approximated", message))
        return RouteResult(not warnings, law, answers, parts=law.parts, warnings=tuple(warnings))

    def _holds_all(self, forms: Sequence[Form]) -> bool:
        whole, own = self.block.instance.system, self.block.system
        return all(len(whole.counted_in(form)) == len(own.counted_in(form)) for form in forms)


def _start(block: Block, submodel: Submodel) -> int | None:
    system = submodel.system
    if not system.cuts:
        return None
    levels = levels_of(system, window_of(block))
    if _phases(submodel) > _MOST_PHASES:
        raise NotApplicableError(f"{levels.cut.name} depends on too many states of other components")
    return repeats_from(system, levels)


def _phases(submodel: Submodel) -> int:
    """A bound on the states of each level, or on all of a finite submodel."""
    system = submodel.system
    return max(1, system.state_bound() // (system.cuts[0].level + 1 if system.cuts else 1))


def _joint_forms(questions: Sequence[Question]) -> list[list[Form]]:
    """The sets of forms whose joint distribution is needed. The variance of a sum needs only pairs."""
    found = []
    for question in (question for question in questions if not isinstance(question, StationColumn)):
        total = expanded(split_throughputs(question.of.formulas[0])[0])
        if isinstance(question, Mean):
            found += [forms_in([other]) for other, _ in total.others]
        elif isinstance(question, Quantile) or total.others:
            found.append(forms_in(question.of.formulas))
    return found
