"""Estimate a model's parameters from observed populations, by maximum likelihood."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from pepaqn.analysis.model import Model
from pepaqn.diagnostics import Diagnostic, counted, listing
from pepaqn.errors import UsageError
from pepaqn.queueing import solve
from pepaqn.routes.catalogue import checked_options
from pepaqn.studies.fit.fisher_scoring import Maximum, maximise
from pepaqn.studies.fit.problem import Data, Fitting, Over, Unknowns
from pepaqn.tabular import Table, Tabular, plain
from pepaqn.wording import option

__all__ = ["Fit", "fit"]


@dataclass(frozen=True)
class Fit(Tabular):
    """A standard error is None if the number of `observations` is unknown, or for a reason given in `warnings`.

    From means, `log_likelihood` lacks a term that the parameters do not affect, and is that of one observation unless
    their number was given. `exact` is False if an approximate `solver` gave the normalizing constant.
    """

    parameters: dict[str, float]
    standard_error: dict[str, float | None]
    log_likelihood: float
    exact: bool
    solver: str
    observations: float | None
    warnings: tuple[Diagnostic, ...]

    def to_dict(self) -> dict[str, Any]:
        data: dict[str, Any] = plain(vars(self))
        return data

    def sections(self) -> list[Table | str]:
        rows = [(name, value, self.standard_error[name]) for name, value in self.parameters.items()]
        title = "Estimates" if self.exact else "Estimates (approximate)"
        basis = "from means, which give standard errors only with the number of observations"
        if self.observations is not None:
            noun = "observation" if self.observations == 1 else "observations"
            basis = f"from {self.observations:,.10g} independent {noun}"
        summary = f"Log-likelihood {self.log_likelihood:.7g}, by {self.solver}, {basis}."
        return [Table(title, ("parameter", "estimate", "standard error"), rows), summary]


def fit(
    model: Model,
    data: Data,
    over: Over,
    *,
    solver: str = "auto",
    degree: int | None = None,
    observations: float | None = None,
) -> Fit:
    """Estimate a closed network's parameters from observed populations, by maximum likelihood.

    Args:
        model: The model. Its values are the first guesses.
        data: A CSV or xlsx file, or a mapping from column name to values, with a column for each local state of the
            jobs. Its rows are observed populations, or means.
        over: The names of the parameters to estimate, or a mapping from each to `(low, high)` or None.
        solver: The network solver for the normalizing constant.
        degree: Makes the solver `cubature` a cheaper approximation.
        observations: The number of independent observations behind the data. By default, the number of rows of
            whole numbers.

    Returns:
        The estimates, their standard errors and the log-likelihood.

    Raises:
        DataError: The data are faulty.
        UsageError: An argument is wrong.
        NotApplicableError: The model has no closed product-form network.
        ConvergenceError: The search failed.
    """
    checked_options("product-form", solver)
    if observations is not None and not (isinstance(observations, Real) and 1 <= observations < math.inf):
        raise UsageError(f"the number of observations must be at least 1, not {observations!r}")
    if degree is not None and solver != "cubature":
        raise UsageError(f"{option('degree')} is for {option('solver', 'cubature')}")
    options: dict[str, Any] = {} if degree is None else {"degree": degree}
    unknowns = Unknowns(model, over)
    fitting = Fitting(model, data, unknowns, partial(solve, solver=solver, seed=0, **options), observations)
    best = maximise(fitting.problem(), unknowns.start, fitting.first)
    if observations is None and fitting.states:
        observations = fitting.rows
    errors = unknowns.slopes(best.point) * np.sqrt(best.variance / (observations or math.nan))
    return Fit(
        parameters=unknowns.named(unknowns.values(best.point)),
        standard_error={name: None if math.isnan(error) else error for name, error in unknowns.named(errors).items()},
        log_likelihood=best.evaluation.log_likelihood * (observations or 1),
        exact=best.evaluation.exact,
        solver=best.evaluation.solver,
        observations=observations,
        warnings=tuple(Diagnostic("warning", *warning) for warning in _warnings(fitting, best)),
    )


def _warnings(fitting: Fitting, best: Maximum) -> Iterator[tuple[str, str]]:
    names, moved = np.array(fitting.unknowns.names), abs(best.point - fitting.unknowns.start) > 1
    for name, ran in zip(names[best.ignored], moved[best.ignored], strict=True):
        why = "the likelihood keeps rising as it runs away" if ran else "it has no effect on the observed populations"
        yield "not-identified", f"the data cannot identify {name}: {why}"
    if best.confounded.any():
        together = listing(names[best.confounded], 20)
        yield "not-identified", f"the data cannot identify {together} separately: fix one or more of them"
    for name in names[best.at_bound]:
        yield "at-bound", f"{name} is at one of its bounds, and the data favour a value beyond it"
    if best.at_kink.any():
        where = f"in {listing(names[best.at_kink], 20)}, as where two rates of a cooperation tie"
        yield "at-kink", f"the likelihood is greatest on a kink {where}, and standard errors do not hold there"
    if fitting.unused:
        yield "unused-column", f"the columns for {listing(fitting.unused)} are not used: they are outside the network"
    if fitting.incomplete:
        rows = f"{counted(len(fitting.incomplete), 'row')} left out for a missing value"
        yield "missing-value", f"{rows}: {listing(map(str, fitting.incomplete))}"
    if fitting.rows > 1 and not fitting.states:
        yield "averaged-rows", f"the {fitting.rows:,} rows are not all whole numbers, so they are averaged as means"
