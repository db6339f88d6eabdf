"""The values of a model's parameters that make an expression least or greatest."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor

import numpy as np

from pepaqn.analysis.model import Model
from pepaqn.diagnostics import Diagnostic, listing
from pepaqn.errors import ConvergenceError, SolveError, UsageError
from pepaqn.questions.expression import parse_expressions
from pepaqn.routes.catalogue import checked_options
from pepaqn.routes.options import Options
from pepaqn.studies.optimize.objective import Candidate, Objective, Reading
from pepaqn.studies.optimize.problem import Bounds, Problem
from pepaqn.studies.optimize.result import Constraint, Optimum
from pepaqn.studies.optimize.screening import surely_fails
from pepaqn.studies.optimize.search import Search
from pepaqn.studies.points import describe, describe_some, gist, raise_if_all_fail_alike
from pepaqn.studies.questions import with_common_seed
from pepaqn.wording import option

__all__ = ["Optimum", "optimize"]

_APPROXIMATION_NOISE = 1e-8


def optimize(
    model: Model,
    *,
    minimize: str | None = None,
    maximize: str | None = None,
    over: Bounds,
    subject_to: str | Sequence[str] = (),
    integer: str | Sequence[str] = (),
    method: str = "auto",
    solver: str = "auto",
    approximate: bool = False,
    seed: int | None = None,
    precision: float = Options.precision,
    time_limit: float = Options.time_limit,
    executor: Executor | None = None,
) -> Optimum:
    """Find the parameters that make an answer least or greatest.

    The other arguments are those of `Model.solve`, and apply to each point: `method`, `solver`, `approximate`,
    `seed`, `precision`, `time_limit` and `executor`.

    Args:
        model: The model.
        minimize: An expression, such as `"cost"`.
        maximize: The same. Give one of the two.
        over: Each parameter to choose, with its `(low, high)`.
        subject_to: Comparisons, such as `"jobs <= 5"`.
        integer: Parameters to keep whole, besides sizes, indices, bounds in guards and numbers of servers.

    Returns:
        The best point that was found, with the objective and the constraints there.

    Raises:
        ModelError: The model is faulty.
        UsageError: An argument is wrong.
        SolveError: The search did not converge, or found no point that meets the constraints.
    """
    if (minimize is None) == (maximize is None):
        raise UsageError(f"give one of {option('minimize')} and {option('maximize')}")
    options = with_common_seed(checked_options(method, solver, approximate, seed, precision, time_limit))
    (goal,) = parse_expressions([minimize or maximize or ""])
    sign, whole = 1 if maximize is None else -1, [integer] if isinstance(integer, str) else integer
    problem = Problem(model, goal, sign, over, parse_expressions(subject_to), whole, options, executor)

    def read(places: list[Candidate]) -> list[Reading | None]:
        readings = problem.read(places)
        for point in map(problem.points.__getitem__, places):
            noise = precision if point.half_width else _APPROXIMATION_NOISE if point.approximation else 0.0
            objective.noise = max(objective.noise, noise)
        return readings

    objective = Objective(problem.axes, [comparison.relation for comparison in problem.comparisons], read)
    objective.noise = precision if method == "simulate" else objective.noise

    def screen(place: Candidate) -> bool | None:
        return surely_fails(model.with_parameters(problem.setting(place)), options, problem.comparisons)

    search = Search(objective, problem.cost, screen)
    found = search.run(problem.guess())
    _require_feasible(problem, objective, found.place, search.exhaustive)
    if not found.converged:
        value = problem.points[found.place].values[goal.text]
        raise ConvergenceError(
            f"the search did not converge; its best point was {describe(problem.setting(found.place))}, "
            f"where {goal.text} is {value:.7g}\n  hint: "
            "the objective may be unbounded; narrow the ranges, or look at its shape with `pepaqn sweep`"
        )
    return _optimum(problem, objective, found.place, search.exhaustive)


def _require_feasible(problem: Problem, objective: Objective, place: Candidate, exhaustive: bool) -> None:
    reading, where = objective.readings[place], describe(problem.setting(place))
    if reading is None:
        raise_if_all_fail_alike(list(problem.points.values()))
        error = problem.points[place].error
        raise SolveError(f"none of the {len(problem.points):,} points tried has a value; at {where}: {error}")
    missed = [
        f"  {comparison.text} fails: the left side is {left:.7g} and the right is {right:.7g}"
        for comparison, (left, right), shortfall in zip(
            problem.comparisons, reading.sides, objective.shortfalls(reading), strict=True
        )
        if shortfall
    ]
    if missed:
        failures = [f"  {warning.message}" for warning in _failures(problem)]
        reach = "in the ranges meets" if exhaustive and not failures else "was found that meets"
        headline = f"infeasible: no point {reach} the constraints; the closest is {where}, where"
        hint = f"  hint: loosen the constraint, or widen the ranges of {option('over')}"
        raise SolveError(headline, *missed, *failures, hint)


def _optimum(problem: Problem, objective: Objective, place: Candidate, exhaustive: bool) -> Optimum:
    point, reading, setting = problem.points[place], objective.readings[place], problem.setting(place)
    assert reading is not None
    constraints = zip(problem.comparisons, reading.sides, objective.binding(reading), strict=True)
    ends = zip(setting, problem.axes, place, strict=True)
    warnings = (*point.warnings, *_failures(problem), *_doubts(problem, objective, place))
    approximations = dict.fromkeys(each.approximation for each in problem.points.values() if each.approximation)
    return Optimum(
        goal="minimize" if problem.sign > 0 else "maximize",
        expression=problem.objective.text,
        objective=point.values[problem.objective.text],
        parameters=setting,
        bounds=problem.bounds,
        at_bound={n: "low" if x == a.low else "high" for n, a, x in ends if a.low < a.high and x in (a.low, a.high)},
        constraints=tuple(Constraint(each.text, *sides, binding) for each, sides, binding in constraints),
        evaluations=len(problem.points),
        exhaustive=exhaustive and not approximations and not any(each.error for each in problem.points.values()),
        approximation=listing(approximations) or None,
        half_width=point.half_width.get(problem.objective.text) or None,
        warnings=warnings,
    )


def _failures(problem: Problem) -> Iterator[Diagnostic]:
    alike: dict[str, list[Candidate]] = {}
    for place, point in problem.points.items():
        if point.error:
            alike.setdefault(gist(point.error), []).append(place)
    for places in list(alike.values())[:5]:
        cause = str(problem.points[places[0]].error).partition("\n")[0]
        where = describe_some([problem.setting(place) for place in places])
        yield Diagnostic("warning", "failed-points", f"the search had to leave out {where}: {cause}")


def _doubts(problem: Problem, objective: Objective, place: Candidate) -> Iterator[Diagnostic]:
    """A value that the objective does not determine must not pass for the one best value."""
    if objective.noisy:
        return
    yield from _lost_in_rounding(problem, objective, place)
    for number in objective.continuous:
        step, name = 0.01 * objective.axes[number].scale(place[number]), list(problem.bounds)[number]
        near = {objective.moved(place, number, way) for way in (-step, step)} - {place}
        if None in objective.visit(near):
            message = f"the optimum lies beside values of {name} at which there is no result, and may not be the best"
            hint = f"keep clear of them with {option('over')} or {option('subject_to')}"
            yield Diagnostic("warning", "edge-optimum", message, hint=hint)
        elif any(objective.feasible(other) and not objective.improves(place, other) for other in near):
            message = f"{problem.objective.text} is flat in {name} here, so other values of {name} are as good"
            hint = f"if {name} is a count, name it in {option('integer')}"
            yield Diagnostic("warning", "flat-optimum", message, hint=hint)


def _lost_in_rounding(problem: Problem, objective: Objective, place: Candidate) -> Iterator[Diagnostic]:
    """Binding constraints that depend on the parameters, but on which a step of 1% has no more effect than rounding."""
    reading = objective.readings[place]
    assert reading is not None
    changes, tolerances = objective.changes(place, 0.01), objective.tolerances(reading)
    for number, binding in enumerate(objective.binding(reading)):
        gaps = [abs(np.subtract(*other.sides[number])) for other in objective.readings.values() if other]
        if binding and 0 < changes[number] < 10 * tolerances[number] < max(gaps):
            message = f"the sides of {problem.comparisons[number].text} agree in too many digits to place the optimum"
            hint = "constrain the small quantity itself, such as the probability of being down"
            yield Diagnostic("warning", "imprecise-constraint", message, hint=hint)
