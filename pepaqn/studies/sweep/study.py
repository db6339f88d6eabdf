"""Solve a model over a grid of its parameters."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace

import numpy as np

from pepaqn.analysis.model import Model
from pepaqn.analysis.queries import check_expressions
from pepaqn.questions.expression import parse_expressions
from pepaqn.routes.catalogue import checked_options
from pepaqn.routes.ctmc.solvers import Reuse
from pepaqn.routes.options import Options
from pepaqn.runtime import progress
from pepaqn.studies.grid import Vary, grid
from pepaqn.studies.points import Evaluation, Point, Setting, raise_if_all_fail_alike, warnings_once
from pepaqn.studies.questions import AskExpressions, AskVariance, with_common_seed
from pepaqn.studies.sweep.result import VARIANCE_COLUMNS, Sweep, SweepInterrupted
from pepaqn.studies.variance.study import check_measure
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
    """The long run at every combination of the values in `vary`, each a list or text such as `"1:40:0.5"`.

    `show` holds expressions over parameters, measures, `#State` and `throughput(action)`. By default it is the
    measures, or else the throughputs. The options are those of `Model.solve`, and apply to each point.
    A point that fails is listed in `Sweep.failures`, unless all fail alike, which raises their error.
    """
    options = with_common_seed(checked_options(method, solver, approximate, seed, precision, time_limit))
    settings, queries = _checked_grid(model, vary), parse_expressions(show)
    check_expressions(model, queries)
    blank = Sweep(values={query.text: np.empty(0) for query in queries}, seed=options.seed)
    return _run(model, AskExpressions(queries, options), settings, executor, blank)


def sweep_variance(model: Model, vary: Vary, measure: str | None = None, *, executor: Executor | None = None) -> Sweep:
    """As `sweep`, for a total's mean, its three variances and the approximations' relative errors. See `variance`."""
    settings, measures = _checked_grid(model, vary), model.tree.measures
    check_measure(model, measure)
    blank = Sweep(
        values=dict.fromkeys(VARIANCE_COLUMNS, np.empty(0)), measure=measure or next(iter(measures), "levels")
    )
    return _run(model, AskVariance(measure), settings, executor, blank)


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
    try:
        with closing(Evaluation(model, question).at(settings, executor, found)) as steps:
            for _ in steps:
                progress.report("Solving points", len(found), len(settings))
    except KeyboardInterrupt:
        raise SweepInterrupted(_filled(blank, settings, found)) from None
    raise_if_all_fail_alike(list(found.values()))
    return _filled(blank, settings, found)


def _filled(blank: Sweep, planned: Sequence[Setting], found: dict[int, Point]) -> Sweep:
    settings, points = [planned[number] for number in sorted(found)], [found[number] for number in sorted(found)]
    names = dict.fromkeys([*blank.values, *(name for point in points for name in point.values)])
    simulated = any(point.half_width for point in points)
    return replace(
        blank,
        parameters={name: np.array([setting[name] for setting in settings]) for name in planned[0]},
        values={name: np.array([point.values.get(name, np.nan) for point in points]) for name in names},
        half_width={name: np.array([p.half_width.get(name, np.nan) for p in points]) for name in names if simulated},
        approximation=tuple(point.approximation for point in points),
        failures={row: point.error for row, point in enumerate(points) if point.error},
        unfinished=len(planned) - len(points),
        seed=blank.seed if any(point.approximation not in (None, "fluid", "moments") for point in points) else None,
        notes=tuple(dict.fromkeys(note for point in points for note in point.notes)),
        warnings=warnings_once(settings, points),
    )
