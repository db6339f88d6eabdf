"""A model's parameters as the unknowns of a likelihood."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from pepaqn.analysis.model import Model
from pepaqn.arrays import Floats
from pepaqn.diagnostics import listing
from pepaqn.errors import DataError, ModelError, NotApplicableError, UsageError
from pepaqn.routes.decomposition import independent_blocks
from pepaqn.routes.product_form import RecognisedNetwork, Refusal, recognise
from pepaqn.studies.fit.fisher_scoring import ScoringProblem
from pepaqn.studies.fit.likelihood import Likelihood, LikelihoodValue, NetworkSolver
from pepaqn.studies.fit.observations import column_names, observed_jobs
from pepaqn.studies.fit.spreadsheet import read_sheet
from pepaqn.system.expansion.overrides import canonical_key

Data: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
Over: TypeAlias = Mapping[str, Sequence[float] | None] | Iterable[str] | str

_NUDGE = 1e-7


class Unknowns:
    """The search is over a parameter's logarithm, unless its bounds or its first guess are not positive."""

    def __init__(self, model: Model, over: Over) -> None:
        given = over if isinstance(over, Mapping) else dict.fromkeys([over] if isinstance(over, str) else over)
        bounds = {canonical_key(name): _checked(name, limits) for name, limits in given.items()}
        if not bounds:
            raise UsageError(
                f"name at least one parameter to fit; the model has {listing(model.parameters, 20) or 'none'}"
            )
        self.names = list(bounds)
        self.low, self.high = np.array(list(bounds.values())).T
        guess = np.array([_inside(model.parameter(name), *limits) for name, limits in bounds.items()])
        self.logarithmic = (guess > 0) & ((self.low >= 0) | (self.low == -np.inf))
        self.unit = np.where(guess != 0, abs(guess), 1.0)
        self.start = self.coordinates(guess)

    def coordinates(self, values: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.where(self.logarithmic, np.log(np.maximum(values / self.unit, 0)), values / self.unit)

    def values(self, point: Floats) -> Floats:
        values = self.unit * np.where(self.logarithmic, np.exp(np.minimum(point, 700)), point)
        return np.clip(values, self.low, self.high)

    def slopes(self, point: Floats) -> Floats:
        return np.where(self.logarithmic, self.values(point), self.unit)

    def named(self, values: Floats) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))


def _checked(name: str, bounds: Any) -> tuple[float, float]:
    try:
        low, high = (-math.inf, math.inf) if bounds is None else map(float, bounds)
    except (TypeError, ValueError):
        raise UsageError(f"the bounds of {name} must be a pair of numbers or None, not {bounds!r}") from None
    if not low < high:
        raise UsageError(f"the lower bound of {name}, {low:g}, must be less than the upper bound, {high:g}")
    return low, high


def _inside(guess: float, low: float, high: float) -> float:
    """On a bound, a rate may be 0, which would take its activity out of the network."""
    if low < guess < high:
        return guess
    if math.isfinite(high - low):
        return (low + high) / 2
    return low + max(abs(low), 1.0) if guess <= low else high - (abs(high) or 2.0) / 2


class _InvalidError(Exception):
    """Why some values of the parameters give no network of the right shape."""


class Fitting:
    """The networks of a model for which the data have columns. They are independent, so log-likelihoods add."""

    def __init__(
        self, model: Model, data: Data, unknowns: Unknowns, solver: NetworkSolver, observations: float | None
    ) -> None:
        self.model, self.unknowns = model, unknowns
        at_start = model.with_parameters(unknowns.named(unknowns.values(unknowns.start)))
        at_start.require_finite("fitting")
        blocks = independent_blocks(at_start.system)
        found = [recognise(block) for block in blocks]
        networks = {number: each for number, each in enumerate(found) if isinstance(each, RecognisedNetwork)}
        if not networks:
            reasons = listing((each.reason for each in found if isinstance(each, Refusal)), 3)
            raise NotApplicableError(f"fitting needs a closed product-form network, and this model has none: {reasons}")
        columns = {number: column_names(network) for number, network in networks.items()}
        others = [name for number, block in enumerate(blocks) if number not in networks for name in block.holders]
        sheet = read_sheet(data, {*others, *(name for names in columns.values() for name in names)}, model.limits)
        with_data = [number for number in networks if not sheet.cells.keys().isdisjoint(columns[number])]
        self.blocks = with_data or list(networks)
        self.unused = [name for name in others if name in sheet.cells and not any(name in c for c in columns.values())]
        observed = observed_jobs(sheet, [networks[number] for number in self.blocks], observations)
        self.states, self.rows = observed.states, len(observed.jobs[0])
        self.incomplete = observed.incomplete
        pairs = zip(self.blocks, observed.jobs, strict=True)
        self.likelihoods = [Likelihood(networks[number], jobs, self.states, solver) for number, jobs in pairs]
        self.cuts = np.cumsum([len(likelihood.statistics) for likelihood in self.likelihoods])[:-1]
        self.first = np.concatenate([each.natural(each.recognised) for each in self.likelihoods])

    def problem(self) -> ScoringProblem:
        low, high = map(self.unknowns.coordinates, (self.unknowns.low, self.unknowns.high))
        return ScoringProblem(self._natural_if_valid, self._jacobian, self._evaluate, low, high)

    def _natural(self, values: Floats) -> Floats:
        try:
            blocks = independent_blocks(self.model.with_parameters(self.unknowns.named(values)).system)
        except (ModelError, UsageError) as error:
            raise _InvalidError(error.diagnostics[0].message if error.diagnostics else str(error)) from None
        parts = []
        for number, likelihood in zip(self.blocks, self.likelihoods, strict=True):
            found = recognise(blocks[number]) if number < len(blocks) else Refusal("the network is gone")
            if isinstance(found, Refusal):
                raise _InvalidError(f"there is no product form: {found.reason}")
            if _shape(found) != _shape(likelihood.recognised):
                raise _InvalidError("the network has other states or populations")
            parts.append(likelihood.natural(found))
        return np.concatenate(parts)

    def _natural_if_valid(self, point: Floats) -> Floats | None:
        try:
            return self._natural(self.unknowns.values(point))
        except _InvalidError:
            return None

    def _jacobian(self, point: Floats, natural: Floats) -> Floats:
        """By differences. Compiling a model is cheap beside solving it."""
        columns = [self._derivative(point, natural, column) for column in range(len(point))]
        for name, column in zip(self.unknowns.names, columns, strict=True):
            for likelihood, part in zip(self.likelihoods, np.split(column, self.cuts), strict=True):
                speeds = part[likelihood.places :]
                speeds[abs(speeds) < 1e-6] = 0
                if speeds.any() and not self.states:
                    raise DataError(
                        f"{name} changes how a station's speed grows with its load, which means cannot show; "
                        "give one row for each observed state"
                    )
                likelihood.speeds_vary |= bool(speeds.any())
        return np.array(columns).T

    def _derivative(self, point: Floats, natural: Floats, column: int) -> Floats:
        for nudge in (_NUDGE, -_NUDGE):
            values = self.unknowns.values(point)
            values[column] += nudge * self.unknowns.slopes(point)[column]
            try:
                return (self._natural(values) - natural) / nudge
            except _InvalidError as invalid:
                reason = str(invalid)
        name = self.unknowns.names[column]
        raise UsageError(f"{name} cannot be fitted, because with {name} = {values[column]:.10g} {reason}")

    def _evaluate(self, natural: Floats) -> LikelihoodValue:
        parts = [each.evaluate(own) for each, own in zip(self.likelihoods, np.split(natural, self.cuts), strict=True)]
        values, gradients, exact, solvers = zip(*parts, strict=True)
        return LikelihoodValue(sum(values), np.concatenate(gradients), all(exact), ", ".join(dict.fromkeys(solvers)))


def _shape(network: RecognisedNetwork) -> tuple[Any, ...]:
    return network.classes, [(place.name, place.job_class, place.station) for place in network.places]
