"""A total's variance by every method that applies, in the long run or over time."""

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any, overload

import numpy as np

from pepaqn.analysis.model import Model
from pepaqn.errors import ConvergenceError, LimitError
from pepaqn.markov.transient.evolution import checked_times
from pepaqn.questions import Times
from pepaqn.routes.ctmc.solvers import Reuse
from pepaqn.routes.options import Options
from pepaqn.studies.variance.comparison import MethodComparison
from pepaqn.studies.variance.methods import BY_SUBMODELS, EXACT, TRUNCATION, Selection
from pepaqn.studies.variance.over_time import VarianceOverTime
from pepaqn.studies.variance.result import VarianceStudy, members_of
from pepaqn.studies.variance.total import chosen_total
from pepaqn.system.instance import Instance


@overload
def variance(model: Model, measure: str | None = None, *, times: None = None, **options: Any) -> VarianceStudy: ...
@overload
def variance(
    model: Model, measure: str | None = None, *, times: Iterable[float] | float, **options: Any
) -> VarianceOverTime: ...
def variance(  # type: ignore[misc]
    model: Model,
    measure: str | None = None,
    *,
    distributions: bool = True,
    times: Iterable[float] | float | None = None,
    method: str | Iterable[str] = "auto",
    approximate: bool = False,
    seed: int | None = None,
    precision: float = Options.precision,
    time_limit: float = Options.time_limit,
    executor: Executor | None = None,
) -> VarianceStudy | VarianceOverTime:
    """Set a measure's exact variance beside its approximations.

    `seed`, `precision`, `time_limit` and `executor` are as for `Model.solve`.

    Args:
        model: The model.
        measure: Its name. By default the first one, or the sum of the components' levels if there is none.
        distributions: Whether to find the measure's long-run distribution too, and to simulate its terms'
            covariances, where a method gives them.
        times: Study the variance at these times after the initial state, and not in the long run.
        method: Methods to run whatever they cost: `component-state`, `system-state`, `linear-noise`, `moments`,
            `truncation`, `simulate` or `exact`. `all` runs each that is affordable.
        approximate: If the exact value would take longer than `time_limit`, estimate it by truncation or simulation.

    Returns:
        A `VarianceStudy`, or with `times` a `VarianceOverTime`. Its notes say why any method gave no value.

    Raises:
        ModelError: The model is faulty.
        UsageError: The measure or a method is unknown.
        SolveError: No method gave a value, or none of those that were named.
    """
    options = Options("auto", "auto", approximate, seed, precision, time_limit, executor)
    grid = None if times is None else tuple(checked_times(times).tolist())
    comparison = compared(model, measure, grid, Selection.of(method), options)
    if grid is not None:
        return VarianceOverTime(times=np.array(grid), **members_of(comparison))
    return long_run_study(comparison, distributions)


def compared(
    instance: Instance,
    measure: str | None,
    times: Times,
    selection: Selection,
    options: Options,
    reuse: Reuse | None = None,
) -> MethodComparison:
    """In a sweep, which passes `reuse`, a named method that fails leaves a gap and is no error."""
    total, notes = chosen_total(instance, measure, times)
    comparison = MethodComparison(instance, total, selection, options, reuse)
    comparison.notes += notes
    return comparison.run(must_have_named=reuse is None)


def long_run_study(comparison: MethodComparison, distributions: bool) -> VarianceStudy:
    submodels = comparison.submodels
    spread: dict[str, dict[float, float] | None] = dict.fromkeys(BY_SUBMODELS) if distributions else {}
    for method in list(spread):
        name = TRUNCATION if method == EXACT and submodels.is_truncated else method
        if name not in comparison.found or not comparison.found[name].is_from_submodels:
            continue
        try:
            spread[name] = submodels.distribution(method)
        except (LimitError, ConvergenceError) as error:
            comparison.notes.append(f"No {name.replace('_', '-')} distribution: {error}.")
    covariance = submodels.covariance if EXACT in comparison.found else None
    simulated = comparison.simulated_covariance() if distributions else None
    return VarianceStudy(
        terms=submodels.terms,
        covariance=covariance,
        simulated_covariance=simulated,
        distribution=spread,
        **members_of(comparison),
    )
