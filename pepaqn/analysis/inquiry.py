"""Put questions to a model: plan them, run the plans, and fall back on an approximation where that is allowed."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, compress
from typing import Any

import numpy as np

from pepaqn.analysis.health import Health
from pepaqn.analysis.planner import Agenda, Planner
from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import ConvergenceError, LimitError, SolveError, UnstableError
from pepaqn.limits import Limits
from pepaqn.questions import AllMeans, Means, Question, StationColumn
from pepaqn.questions.subjects import is_long_run, subjects, times_of
from pepaqn.questions.windows import lifted, widest
from pepaqn.routes.ctmc.solvers import Reuse
from pepaqn.routes.hitting import unresolved
from pepaqn.routes.measures import Measurer
from pepaqn.routes.options import Options
from pepaqn.routes.parts import Part
from pepaqn.routes.rewriting import solve_each
from pepaqn.routes.route import RouteResult
from pepaqn.routes.settling import doubts_of
from pepaqn.routes.workspace import Workspace
from pepaqn.system.instance import Instance
from pepaqn.wording import option

# With an approximation to fall back on, a chain that may be far past the limit is given up on early,
# unless the user has set the limits.
STATES_TRIED, HOPELESS = 2_000_000, 1_000


@dataclass(frozen=True, eq=False)
class Solved:
    """An agenda as it was carried out, with the result of each of its steps."""

    agenda: Agenda
    results: tuple[RouteResult, ...]
    measurer: Measurer
    instance: Instance  # the measurer's, whose window may be wider than that of the questions
    warnings: tuple[Diagnostic, ...] = ()


class Inquiry:
    """The answers so far, and the account of how they were found. Later questions reuse the chains of earlier ones."""

    def __init__(self, instance: Instance, options: Options, reuse: Reuse | None = None) -> None:
        self.instance, self.options, self._reuse = instance, options, reuse
        self.planner = Planner(instance, options)
        self.answers: dict[Question, Any] = {}
        self.half_widths: dict[Question, Any] = {}
        self.solved: list[Solved] = []
        self._limits = instance.limits

    @cached_property
    def workspace(self) -> Workspace:
        return Workspace(self._limits, self.options, self._reuse)

    def ask(self, questions: Iterable[Question]) -> "Inquiry":
        """Answer the questions, into `answers`. Raises a `SolveError` that says what else might be tried."""
        with self.instance.blaming_warnings():
            agendas = self.planner.plan(question for question in questions if question not in self.answers)
            self._limits = self._trial_limits(agendas)
            for agenda in agendas:
                self.solved.append(self._solve_or_fall_back(agenda))
        return self

    @property
    def results(self) -> list[RouteResult]:
        return [result for solved in self.solved for result in solved.results]

    @property
    def exact(self) -> bool:
        return all(result.exact for result in self.results)

    @property
    def parts(self) -> tuple[Part, ...]:
        own = dict.fromkeys(part for result in self.results for part in result.parts)
        uses_chains = any(step.plan.submodels for solved in self.solved for step in solved.agenda.steps)
        return (*own, *self.workspace.parts()) if uses_chains else tuple(own)

    @property
    def details(self) -> dict[str, Any]:
        return {name: detail for result in reversed(self.results) for name, detail in result.details.items()}

    @property
    def error_bound(self) -> float:
        return max([self.workspace.error_bound, *(result.error_bound for result in self.results)])

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        fallbacks = [warning for solved in self.solved for warning in solved.warnings]
        of_routes = [warning for result in self.results for warning in result.warnings]
        for solved in (solved for solved in self.solved if all(result.exact for result in solved.results)):
            of_routes += [unresolved(name, error) for name, error in solved.measurer.unresolved.items()]
        return tuple(dict.fromkeys([*fallbacks, *self._health().warnings(), *of_routes]))

    def _health(self) -> Health:
        health, examined = Health(widest([self.instance, *(solved.instance for solved in self.solved)])), False
        for solved in (solved for solved in self.solved if is_long_run(solved.agenda.questions[0])):
            complete = AllMeans() in solved.agenda.asked
            examined |= complete
            for step, result in zip(solved.agenda.steps, solved.results, strict=True):
                health.add_solved(step.block, result, complete)
        if not examined:
            health.add(self.planner.whole)
        return health

    def _trial_limits(self, agendas: list[Agenda]) -> Limits:
        limits = self.instance.limits
        if not self.options.may_approximate or limits != Limits():
            return limits
        submodels = (submodel for agenda in agendas for step in agenda.steps for submodel in step.plan.submodels)
        if any(submodel.system.state_bound() > HOPELESS * limits.states for submodel in submodels):
            return replace(limits, states=min(limits.states, STATES_TRIED))
        return limits

    def _solve_or_fall_back(self, agenda: Agenda) -> Solved:
        try:
            return self._solve(agenda)
        except (LimitError, ConvergenceError) as error:
            failure: SolveError = type(error)(*error.args)  # without the traceback, whose frames hold the chain
        cause = str(failure).splitlines()[0]
        for fallback in chain(self.planner.without_rewrites(agenda), self.planner.fallbacks(agenda)):
            try:
                solved = self._solve(fallback)
            except UnstableError:
                raise
            except SolveError as error:
                failure = type(error)(*error.args) if self.options.may_approximate else failure
                continue
            if all(result.exact for result in solved.results):
                return solved
            method = option("method", fallback.steps[-1].route.name)
            message = f"the results are approximate, by {method}, because {cause}"
            return replace(solved, warnings=(Diagnostic("warning", "approximated", message), *solved.warnings))
        raise failure if self.options.may_approximate else type(failure)(*failure.args, self._advice(agenda))

    def _advice(self, agenda: Agenda) -> str:
        ways = []
        if self.options.method != "auto":
            ways.append(f"{option('method', 'auto')}, which looks for structure")
        approximating = {route.name for route in self.planner.approximating_routes}
        if methods := [name for name in self.planner.methods_for(agenda.questions) if name in approximating]:
            named = ", ".join(option("method", name) for name in methods)
            ways.append(f"an approximation: {option('approximate', True)} picks one of {named}")
        ways.append(f"smaller populations or capacities, with {option('parameters')}")
        ways.append("`pepaqn explain`, which shows what keeps the model from splitting")
        return "\n".join(["  try:", *(f"    {way}" for way in ways)])

    def run(self, agenda: Agenda) -> Solved:
        """Run the agenda's plans, and leave their laws to be asked."""
        results = solve_each([step.plan for step in agenda.steps], self.workspace)
        blocks = [result.block or step.block for step, result in zip(agenda.steps, results, strict=True)]
        laws = [(block.system, result.law) for block, result in zip(blocks, results, strict=True) if result.law]
        instance = widest([block.instance for block in blocks] or [self.instance])
        return Solved(agenda, results, Measurer(instance.system, laws), instance)

    def _solve(self, agenda: Agenda) -> Solved:
        outcome = self.run(agenda)
        results, measurer = outcome.results, outcome.measurer
        posed_in = agenda.steps[0].block.instance if agenda.steps else self.instance
        answers = {question: answer for result in results for question, answer in result.answers.items()}
        half_widths = {question: width for result in results for question, width in result.half_widths.items()}
        derived = {}
        for question in agenda.questions:
            if isinstance(question, StationColumn) and question not in answers:
                stations = {station.name: station for result in results for station in result.stations}
                answers[question] = getattr(stations[question.station], question.column)
            elif question not in answers:
                posed = lifted(question, outcome.instance, posed_in)
                answers[question] = derived[posed] = measurer.answer(posed)
        for asked, solved in agenda.asked.items():
            self.answers[asked] = self._as_asked(answers[solved], asked, solved)
            if solved in half_widths:
                self.half_widths[asked] = self._as_asked(half_widths[solved], asked, solved)
        return replace(outcome, warnings=tuple(_doubts_across_blocks(outcome, derived)))

    def _as_asked(self, answer: Any, asked: Question, solved: Question) -> Any:
        """A float, or an array over the times that were asked for. `Means` gain all of the model's names."""
        if isinstance(answer, Means):
            return Means(
                {
                    name: self._as_asked(answer.population.get(name, 0.0), asked, solved)
                    for name in self.instance.reported_states(answer.population)
                },
                {
                    name: self._as_asked(answer.throughput.get(name, 0.0), asked, solved)
                    for name in self.instance.actions
                },
            )
        times, all_times = times_of(asked), times_of(solved)
        if times is None or all_times is None or answer is None:
            return float(answer) if isinstance(answer, int | np.number | np.ndarray) else answer
        values = answer + np.zeros(len(all_times))
        return values if times == all_times else values[np.searchsorted(all_times, times)]


def _doubts_across_blocks(solved: Solved, answers: Mapping[Question, Any]) -> Iterator[Diagnostic]:
    """A route vouches for its own block. An answer that spans several is compared with that of their rougher laws."""
    steps = zip(solved.agenda.steps, solved.results, strict=True)
    laws = [((result.block or step.block).system, result.rough_law or result.law) for step, result in steps]
    if not any(result.rough_law for result in solved.results):
        return
    rough = Measurer(solved.instance.system, [(system, law) for system, law in laws if law])
    for question, answer in answers.items():
        concerned = [any(subjects([question], system) or ()) for system, _ in laws]
        if sum(concerned) > 1 and any(result.rough_law for result in compress(solved.results, concerned)):
            yield from doubts_of(question, answer, rough.answer(question))
