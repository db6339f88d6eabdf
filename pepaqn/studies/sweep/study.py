"""Solve a model over a grid of its parameters."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np

from pepaqn.analysis.model import Model
from pepaqn.analysis.queries import check_expressions
from pepaqn.questions.expression import parse_expressions
from pepaqn.routes.catalogue import checked_options
from pepaqn.routes.ctmc.solvers import Reuse
from pepaqn.routes.options import Options
from pepaqn.runtime import progress
from pepaqn.studies.grid import Vary, grid
from pepaqn.studies.points import Evaluation, Point, Setting, describe_some, raise_if_all_fail_alike, warnings_once
from pepaqn.studies.questions import AskExpressions, AskVariance, with_common_seed
from pepaqn.studies.sweep.result import USUAL_VARIANCE_COLUMNS, Sweep, SweepInterrupted, variance_columns
from pepaqn.studies.variance.methods import SIMULATION, Selection
from pepaqn.studies.variance.total import check_measure
from pepaqn.system.expansion.overrides import read_overrides
from pepaqn.system.instance import Instance

__all__ = ["Sweep", "SweepInterrupted", "sweep", "sweep_variance"]


def sweep(
    model: Model,
    vary: Vary,
    show: str | Sequence[str] = (),
    *,
    method: str = "auto",
    solver: str = "auto",
    approximate: bool = False,
    seed: int | None = None,
    precision: float = Options.precision,
    time_limit: float = Options.time_limit,
    executor: Executor | None = None,
) -> Sweep:
    """Answer questions at every combination of some parameters' values.

    The other arguments are those of `Model.solve`, and apply to each point: `method`, `solver`, `approximate`,
    `seed`, `precision`, `time_limit` and `executor`.

    Args:
        model: The model.
        vary: Each parameter's values, as a list, or as text such as `"1:40:0.5"` or `"log:0.1:10:5"`.
        show: Expressions. By default the queries and measures, or else the throughputs.

    Returns:
        An array for each parameter and each expression. A point that failed has NaN, and is listed in `failures`.

    Raises:
        ModelError: The model is faulty.
        UsageError: An argument is wrong.
        SolveError: The grid is too large, or every point failed in the same way.
        SweepInterrupted: Ctrl-C. It holds the finished points.
    """
    options = with_common_seed(checked_options(method, solver, approximate, seed, precision, time_limit))
    settings, queries = _checked_grid(model, vary), parse_expressions(show)
    check_expressions(model, queries)
    blank = Sweep(values={query.text: np.empty(0) for query in queries}, seed=options.seed)
    return _run(model, AskExpressions(queries, options), settings, executor, blank)


def sweep_variance(
    model: Model,
    vary: Vary,
    measure: str | None = None,
    *,
    method: str | Sequence[str] = "auto",
    approximate: bool = False,
    seed: int | None = None,
    precision: float = Options.precision,
    time_limit: float = Options.time_limit,
    executor: Executor | None = None,
) -> Sweep:
    """Make a `variance` study at every combination of some parameters' values.

    The other arguments are those of `variance`: `measure`, `method`, `approximate`, `seed`, `precision`, `time_limit`
    and `executor`.

    Args:
        model: The model.
        vary: As for `sweep`.

    Returns:
        The `mean`, each method's variance and relative error, as in `moments` and `moments_error`, and the best
            `estimate`. A method that breaks down at a point leaves NaN, and a note.

    Raises:
        ModelError: The model is faulty.
        UsageError: An argument is wrong.
        SolveError: The grid is too large, or every point failed in the same way.
        SweepInterrupted: Ctrl-C. It holds the finished points.
    """
    options = with_common_seed(Options("auto", "auto", approximate, seed, precision, time_limit))
    settings, question = _checked_grid(model, vary), AskVariance(measure, Selection.of(method), options)
    check_measure(model, measure)
    name = measure or next(iter(model.tree.measures), "levels")
    blank = Sweep(values=dict.fromkeys(USUAL_VARIANCE_COLUMNS, np.empty(0)), measure=name, seed=options.seed)
    return _run(model, question, settings, executor, blank)


def _checked_grid(model: Model, vary: Vary) -> list[dict[str, float]]:
    settings = grid(model, vary)
    first = model.with_parameters(settings[0])
    read_overrides(first.tree, first.overrides, first.limits)
    return settings


def _run(
    model: Model,
    question: Callable[[Instance, Reuse], Point],
    settings: Sequence[Setting],
    executor: Executor | None,
    blank: Sweep,
) -> Sweep:
    found: dict[int, Point] = {}
    report = partial(progress.report, "Solving points", total=len(settings))
    try:
        points = Evaluation(model, question).at(settings, executor, report, found)
    except KeyboardInterrupt:
        raise SweepInterrupted(_filled(blank, settings, found)) from None
    raise_if_all_fail_alike(points)
    return _filled(blank, settings, found)


def _filled(blank: Sweep, planned: Sequence[Setting], found: dict[int, Point]) -> Sweep:
    settings, points = [planned[number] for number in sorted(found)], [found[number] for number in sorted(found)]
    names = dict.fromkeys([*blank.values, *(name for point in points for name in point.values)])
    with_width = names if any(point.half_width for point in points) else {}
    is_random = any(point.approximation not in (None, "fluid", "moments") for point in points)
    if blank.measure:
        names = dict.fromkeys(name for name in variance_columns() if name in names)
        with_width = dict.fromkeys(name for name in names if any(name in point.half_width for point in points))
        is_random = SIMULATION in names
    return replace(
        blank,
        parameters={name: np.array([setting[name] for setting in settings]) for name in planned[0]},
        values={name: np.array([point.values.get(name, np.nan) for point in points]) for name in names},
        half_width={name: np.array([p.half_width.get(name, np.nan) for p in points]) for name in with_width},
        approximation=tuple(point.approximation for point in points),
        failures={row: point.error for row, point in enumerate(points) if point.error},
        unfinished=len(planned) - len(points),
        seed=blank.seed if is_random else None,
        notes=_notes_once(settings, points),
        warnings=warnings_once(settings, points),
    )


def _notes_once(settings: Sequence[Setting], points: Sequence[Point]) -> tuple[str, ...]:
    """The first note on each subject, which is what stands before its colon, and where it holds if not everywhere."""
    by_subject: dict[str, dict[int, str]] = {}
    for row, point in enumerate(points):
        for note in point.notes:
            by_subject.setdefault(note.partition(": ")[0], {}).setdefault(row, note)
    notes = []
    for rows in by_subject.values():
        where = "" if len(rows) == len(points) else f"At {describe_some([settings[row] for row in rows])}: "
        notes.append(where + next(iter(rows.values())))
    return tuple(notes)
