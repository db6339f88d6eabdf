"""Covariances by simulation, from variances: 2 Cov(F, G) = Var(F + G) - Var(F) - Var(G), in each stream."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic
from pepaqn.routes.options import Options
from pepaqn.routes.simulation.estimation import estimate_means
from pepaqn.routes.simulation.observer import Observer
from pepaqn.routes.simulation.sample import Focus, half_width
from pepaqn.system.rates.formula import Value, add
from pepaqn.system.system import System


@dataclass(frozen=True, eq=False)
class SimulatedCovariance:
    """The last axes are the functions. If times were given, they are the first. Intervals are at 95%."""

    mean: Floats
    mean_half_width: Floats
    covariance: Floats
    half_width: Floats
    details: dict[str, Any]
    warnings: tuple[Diagnostic, ...]


def simulate_covariance(
    system: System, functions: Mapping[str, Value], times: Sequence[float] | Floats | None, options: Options
) -> SimulatedCovariance:
    """The covariance matrix of named functions of the counts, in the long run or at `times`.

    The precision is judged on the diagonal. The cost of an event grows with the number of functions that it changes,
    times the number of all. Raises as `estimation.simulate` does.
    """
    size, named = len(functions), list(functions.items())
    sums = {f"({first}) + ({second})": add([one, other]) for (first, one), (second, other) in combinations(named, 2)}
    focus = Focus(((), (), ()), functions)
    estimate, outcome = estimate_means(system, {**functions, **sums}, times, options, focus, Observer())
    sample = outcome.sample
    own, rows, columns = sample.variances[..., :size], *np.triu_indices(size, 1)
    by_stream = np.zeros((*own.shape, size))
    by_stream[..., range(size), range(size)] = own
    between = (sample.variances[..., size:] - own[..., rows] - own[..., columns]) / 2
    by_stream[..., rows, columns] = by_stream[..., columns, rows] = between
    measures = sample.columns.measures
    return SimulatedCovariance(
        sample.mean[..., measures][..., :size],
        sample.half_width[..., measures][..., :size],
        by_stream.mean(axis=0),
        half_width(by_stream),
        estimate.details,
        estimate.warnings,
    )
