"""The questions of `solve`, and their answers as a `Solution`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from pepaqn.analysis.families import StateLayout, full_queues
from pepaqn.analysis.inquiry import Inquiry, Solved
from pepaqn.analysis.queries import check_expressions, evaluate, questions_of
from pepaqn.analysis.solution import Measure, Solution, SolvedSubmodel
from pepaqn.diagnostics import Diagnostic, listing
from pepaqn.errors import UsageError
from pepaqn.questions import AllMeans, Mean, Passage, Question, StateFunction, Variance
from pepaqn.questions.expression import Expression, declared
from pepaqn.questions.throughputs import over_counts
from pepaqn.routes.ctmc.law import ChainLaw
from pepaqn.routes.ctmc.solvers import Reuse
from pepaqn.routes.independence.convolution import merge_equal
from pepaqn.routes.options import Options
from pepaqn.routes.population.estimate import HalfWidths
from pepaqn.routes.tagged import discipline_of
from pepaqn.system.instance import Instance
from pepaqn.system.rates.formula import count


def long_run_questions(instance: Instance, variance: bool = False) -> list[Question]:
    measures = _measures(instance).values()
    return [AllMeans(), *map(Mean, measures), *map(Variance, measures if variance else ())]


def first_questions(instance: Instance, options: Options, show: Sequence[Expression] = ()) -> list[Question]:
    """What `solve` asks first, which is all that it asks unless a question depends on another's answer."""
    expressions = show or declared(instance.tree)
    check_expressions(instance, expressions)
    return [*(() if show else long_run_questions(instance)), *questions_of(Inquiry(instance, options), expressions)]


def _measures(instance: Instance) -> dict[str, StateFunction]:
    return {name: StateFunction(value, None, name) for name, value in instance.specification.measures.items()}


def solve(
    instance: Instance,
    options: Options,
    variance: bool = False,
    show: Sequence[Expression] = (),
    reuse: Reuse | None = None,
) -> Solution:
    """With `show`, only those expressions. Otherwise the model's queries, and all of the long run."""
    inquiry, measures = Inquiry(instance, options, reuse), _measures(instance)
    found = evaluate(inquiry, show or declared(instance.tree), () if show else long_run_questions(instance, variance))
    inquiry.workspace.detach_executor()
    if show and found.errors:
        raise next(iter(found.errors.values()))
    for name, error in found.errors.items():  # one query without a value does not cost the other results
        found.values[name] = math.nan
        found.warnings += (
            Diagnostic("warning", "undefined-query", str(error), instance.tree.span(instance.tree.queries[name])),
        )
    answers, widths = inquiry.answers, None
    solution = Solution(
        inquiry.exact, {}, {}, {}, inquiry.parts, found.warnings, details=inquiry.details, queries=found.values
    )
    passages = dict.fromkeys(question.of for question in answers if isinstance(question.of, Passage))
    solution = replace(solution, disciplines={each.name: discipline_of(instance, each) for each in passages})
    if inquiry.half_widths:
        widths = half_widths(inquiry, AllMeans(), {name: Mean(each) for name, each in measures.items()})
        solution = replace(solution, half_width=replace(widths or HalfWidths({}, {}, {}), queries=found.half_widths))
    if show:
        return solution
    solved, population = inquiry.solved[0], answers[AllMeans()].population
    return replace(
        solution,
        throughput=answers[AllMeans()].throughput,
        population=population,
        measures={
            name: Measure(answers[Mean(each)], answers.get(Variance(each)) if variance else None)
            for name, each in measures.items()
        },
        stations=tuple(station for result in solved.results for station in result.stations),
        bottlenecks=tuple(result.bottleneck for result in solved.results if result.bottleneck),
        classes=tuple(job_class for result in solved.results for job_class in result.classes),
        full=full_queues(instance, population, _outside_networks(solved)),
        layout=StateLayout(instance, tuple(population)),
        submodels=_solved_submodels(solved),
        _distribution=partial(_distribution, inquiry, solved) if all(result.law for result in solved.results) else None,
    )


def half_widths(inquiry: Inquiry, all_means: AllMeans, measures: Mapping[str, Mean]) -> HalfWidths | None:
    if all_means not in inquiry.half_widths:
        return None
    widths = inquiry.half_widths[all_means]
    of_measures = {name: inquiry.half_widths[mean] for name, mean in measures.items()}
    return HalfWidths(widths.population, widths.throughput, of_measures)


def _outside_networks(solved: Solved) -> set[str]:
    """The local states of the other blocks. In a closed network, a counter with all the jobs turns none away."""
    return {name for step in solved.agenda.steps if not step.plan.networks for name in step.block.system.holders}


def _solved_submodels(solved: Solved) -> tuple[SolvedSubmodel, ...]:
    laws = [result.law for result in solved.results if isinstance(result.law, ChainLaw) and result.law.is_solved]
    return tuple(
        SolvedSubmodel(submodel.own, submodel.environment, steady.probability, submodel, chain)
        for law in laws
        for submodel, (chain, steady) in zip(law.submodels, law.solved, strict=True)
    )


def _distribution(inquiry: Inquiry, solved: Solved, name: str, max_states: int | None) -> dict[float, float]:
    instance = inquiry.instance
    measures, state = instance.specification.measures, name.removeprefix("#")
    if name not in measures and state not in instance.local_states:
        known = listing([*measures, *instance.local_states], 20)
        raise UsageError(f"{name} is neither a measure nor a local state; the names are {known}")
    with inquiry.workspace.steady.limited_to(max_states):
        measure = over_counts(
            solved.instance.system, solved.instance.lifted(measures.get(name, count(state)), instance)
        )
        values, probability = merge_equal(*solved.measurer.distribution(name, measure))
    return dict(zip(values.tolist(), probability.tolist(), strict=True))
