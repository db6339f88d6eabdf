"""Means, variances and their confidence intervals, by the method of independent replications."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from numbers import Integral, Real

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic
from pepaqn.errors import UsageError
from pepaqn.limits import PRECISION, TIME_LIMIT
from pepaqn.routes.options import Options
from pepaqn.routes.population.estimate import Estimate, HalfWidths, named, undefined_measures
from pepaqn.routes.simulation.account import SOLVER, account, doubts, never_seen, out_of_time
from pepaqn.routes.simulation.experiment import Outcome, enough_replications, run_long, run_transient
from pepaqn.routes.simulation.monitor import Monitor
from pepaqn.routes.simulation.sample import Columns, Focus, Sample, half_width
from pepaqn.routes.simulation.streams import Ensemble
from pepaqn.system.rates.formula import Apply, Value
from pepaqn.system.system import System

_ROUNDING = 1e-12


def simulate(
    system: System,
    measures: Mapping[str, Value],
    times: Sequence[float] | Floats | None = None,
    *,
    seed: int | None = None,
    precision: float = PRECISION,
    time_limit: float = TIME_LIMIT,
    executor: Executor | None = None,
    focus: Focus | None = None,
) -> Estimate:
    """Estimate the means, and the measures' variances, in the long run or at `times`, from independent replications.

    The run ends when the half-width of every 95% interval in `focus`, by default those of all the means, is within
    `precision` of its estimate, or after `time_limit` seconds. Unless the time limit ends it, the seed and the other
    arguments fix the result, whatever the executor.

    Raises `UsageError` for an option out of range, `LimitError` if no round of replications fits in the time, and
    `ConvergenceError` if they are still warming up at its end.
    """
    _check_options(seed, precision, time_limit)
    options = Options(seed=seed, precision=precision, time_limit=time_limit, executor=executor)
    return estimate_means(system, measures, times, options, focus or Focus(), Monitor())[0]


def estimate_means(
    system: System,
    measures: Mapping[str, Value],
    times: Sequence[float] | Floats | None,
    options: Options,
    focus: Focus,
    monitor: Monitor,
) -> tuple[Estimate, Outcome]:
    """As `simulate`, with the sample behind the estimate and the monitor's conclusions."""
    moments = None if times is None else np.asarray(times, dtype=float)
    with np.errstate(all="ignore"):
        ensemble = Ensemble(system, measures.values(), options, moments is None, monitor)
        columns = Columns(ensemble.slots, measures, ensemble.compiled.graph.measure_origin, focus)
        if moments is None:
            outcome = run_long(ensemble, columns, options.precision)
        else:
            outcome = run_transient(ensemble, columns, moments, options.precision)
        sample = outcome.sample
        means = columns.split(sample.mean)
        widths, of_variances = _half_widths(outcome, measures.values(), moments, options.precision, focus)
        warnings = [*doubts(ensemble, outcome), *undefined_measures(means[2]), *outcome.conclusions.warnings]
        if not outcome.finished:
            warnings.append(out_of_time(ensemble, outcome.precision))
        if focus.means is not None:
            warnings += _never_seen(sample, widths, moments)
        finished = outcome.finished and outcome.slow is None
        details = account(ensemble, sample.replications, outcome.precision, finished)
        estimate = Estimate(
            *means,
            measure_variance=named(measures, sample.variance),
            half_width=HalfWidths(*columns.split(widths), variances=named(measures, of_variances)),
            solver=SOLVER,
            details=details | {"horizon": outcome.horizon, "warm_up": outcome.dropped, "deadlocks": sample.deadlocks},
            warnings=tuple(warnings),
        )
    return estimate, outcome


def _check_options(seed: int | None, precision: float, time_limit: float) -> None:
    if seed is not None and (not isinstance(seed, Integral) or seed < 0):
        raise UsageError(f"the seed must be a whole number that is not negative, not {seed!r}")
    if not isinstance(precision, Real) or not 1e-12 <= precision < 1:
        raise UsageError(f"the precision must be a fraction between 1e-12 and 1, such as 0.01, not {precision!r}")
    if not isinstance(time_limit, Real) or not time_limit > 0:
        raise UsageError(f"the time limit must be a positive number of seconds, not {time_limit!r}")


def _half_widths(
    outcome: Outcome, measures: Iterable[Value], times: Floats | None, precision: float, focus: Focus
) -> tuple[Floats, Floats]:
    """Of means and variances. They allow for a course that no replication took: its chance is below 3 / n."""
    sample, columns = outcome.sample, outcome.sample.columns
    unseen, is_condition = np.zeros_like(sample.mean), np.zeros_like(columns.judged)
    is_condition[columns.measures] = [_is_condition(measure) for measure in measures]
    if times is not None:
        unseen[times > 0, columns.population] = 1.0
        unseen[np.ix_(times > 0, is_condition)] = 1.0
    else:
        unseen[is_condition & (sample.half_width < _ROUNDING)] = 1.0
        if focus.means is not None:
            unseen[columns.population] = sample.mean[columns.population] == 0
        if outcome.may_branch and sample.replications >= enough_replications(precision):
            unseen = np.maximum(unseen, np.abs(sample.mean))
            unseen[columns.population] = np.maximum(unseen[columns.population], 1.0)
    least = 3 / sample.replications * unseen
    of_variances = np.maximum(half_width(sample.variances), np.where(is_condition, least, 0.0)[..., columns.measures])
    return np.maximum(sample.half_width, least), of_variances


def _is_condition(measure: Value) -> bool:
    return isinstance(measure, Apply) and measure.operator in ("<", "<=", "==", "!=")


def _never_seen(sample: Sample, widths: Floats, times: Floats | None) -> Iterator[Diagnostic]:
    """For the means in focus that came out as 0, with nothing to bound them."""
    unbounded = (sample.mean == 0) & (widths == 0) & sample.columns.judged
    if times is not None:
        unbounded = unbounded[times > 0].any(axis=0)
    for column in np.flatnonzero(unbounded):
        yield never_seen(f"{sample.columns.describe(int(column))} was 0 in", sample.replications)
