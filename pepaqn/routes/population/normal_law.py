"""Counts that are taken to be jointly normal, and the statistics of functions of them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pepaqn.arrays import Bools, Floats
from pepaqn.diagnostics import Diagnostic, listing
from pepaqn.routes.population.slots import Slots
from pepaqn.routes.population.whole_counts import compared_with_zero, whole_form
from pepaqn.system.rates.formula import Apply, Form, Value, evaluate, expanded, forms_in, subformulas
from pepaqn.wording import option

_SMOOTH = ("*", "/", "^", "sqrt", "exp", "log")
_REACH = 10  # standard deviations
_DEVIATIONS = 2.5  # a count that is this near an end of its range is not normal
_MOST_CELLS = 40_000
_LOG2_POINTS = 16
_UNDEFINED = 1e-9  # a function may have no value with this probability


@dataclass(frozen=True, eq=False)
class NormalLaw:
    """`means` is by time and slot, and `covariances` by time and two slots. The long run is one time, not `timed`.

    Each statistic is a number in the long run, and otherwise an array over the times.
    """

    slots: Slots
    means: Floats
    covariances: Floats
    timed: bool

    def mean(self, formula: Value) -> Any:
        if not expanded(formula).others:
            return self._shaped(self.slots.evaluated([formula], self.means)[:, 0])
        return self._statistic(formula, lambda values, chances: values @ chances)

    def variance(self, formula: Value) -> Any:
        if not expanded(formula).others:
            return self.covariance(formula, formula)
        return self._statistic(formula, lambda values, chances: (values - values @ chances) ** 2 @ chances)

    def quantile(self, formula: Value, level: float) -> Any:
        def least_reaching(values: Floats, chances: Floats) -> Any:
            order = np.argsort(values)
            return values[order[min(int(np.searchsorted(np.cumsum(chances[order]), level)), len(order) - 1)]]

        return self._statistic(formula, least_reaching)

    def covariance(self, one: Value, other: Value) -> Any:
        """By the delta method, ∇fᵀ C ∇g, which is exact for linear functions."""
        found = np.einsum("ti,tij,tj->t", self._gradients(one), self.covariances, self._gradients(other))
        return self._shaped(np.maximum(found, 0.0) if one is other else found)

    def doubts(self, forms: Iterable[Form]) -> Iterator[Diagnostic]:
        """A warning if the law often puts any of these counts beyond its least or its most."""
        states = []
        for form in forms:
            weights, (least, most) = self.slots.weights(form), self.slots.bounds(form)
            mean, variance = self.means @ weights, np.abs(self.covariances @ weights @ weights)
            varies = variance > 1e-9 * np.abs(weights).max() ** 2
            if (varies & (np.minimum(mean - least, most - mean) < _DEVIATIONS * np.sqrt(variance))).any():
                states += [f"`#{self.slots.states[slot]}`" for slot in np.flatnonzero(weights)]
        if states:
            message = f"the normal law is a poor fit for {listing(dict.fromkeys(states))}, often near empty or full"
            yield Diagnostic("warning", "not-normal", message, hint=f"compare with {option('method', 'simulate')}")

    def _shaped(self, by_time: Floats) -> Any:
        return by_time if self.timed else float(by_time[0])

    def _gradients(self, formula: Value) -> Floats:
        """By time and slot."""
        if not (terms := expanded(formula)).others:
            return np.tile(self.slots.weights(terms.form), (len(self.means), 1))
        gradients = np.zeros_like(self.means)
        weights = {form: self.slots.weights(form) for form in forms_in([formula])}
        values = {form: self.means @ own for form, own in weights.items()}
        for form, own in weights.items():
            step = np.where(values[form] != 0, 1e-5 * np.abs(values[form]), 1e-9)
            above, below = (evaluate(formula, (values | {form: values[form] + x}).__getitem__) for x in (step, -step))
            varies = self.covariances @ own @ own > 0
            gradients += np.where(varies, (above - below) / (2 * step), 0.0)[:, None] * own
        return gradients

    def _statistic(self, formula: Value, of: Callable[[Floats, Floats], Any]) -> Any:
        """`of` takes the formula's values and their probabilities."""
        formula = compared_with_zero(formula)
        forms, found = forms_in([formula]), []
        for counts, chances in self._outcomes(forms):
            values = evaluate(formula, dict(zip(forms, counts, strict=True)).__getitem__) + 0 * chances
            defined = np.isfinite(values)
            is_sound = chances[~defined].sum() < _UNDEFINED
            found.append(of(values[defined], chances[defined] / chances[defined].sum()) if is_sound else np.nan)
        return self._shaped(np.array(found))

    def _outcomes(self, forms: list[Form]) -> Iterator[tuple[Floats, Floats]]:
        """For each time, values of the forms, a row for each, and the probabilities of the columns.

        A form is measured from its initial value in its strides, so that rounding gives a value that it can take.
        """
        wholes = [whole_form(form) for form in forms]
        is_whole = np.array([whole is not None for whole in wholes], dtype=bool)
        units = np.array([abs(whole[0]) * (self.slots.stride(whole[1]) or 1) if whole else 1.0 for whole in wholes])
        matrix = self.slots.matrix(forms).toarray()
        origins, matrix = matrix @ self.slots.initial, matrix / units[:, None]
        least, most = np.array([self.slots.bounds(form) for form in forms]).reshape(-1, 2).T
        for mean, covariance in zip(self.means, self.covariances, strict=True):
            points, chances = _quadrature(
                matrix @ (mean - self.slots.initial), matrix @ covariance @ matrix.T, is_whole
            )
            points[is_whole] = points[is_whole].round()
            yield np.clip(origins + points.T * units, least, most).T, chances


def _quadrature(centre: Floats, covariance: Floats, is_whole: Bools) -> tuple[Floats, Floats]:
    """Points, as columns, and their weights, for a normal law: cells along a line, or else Sobol's sequence."""
    from scipy.special import ndtr, ndtri

    spread = np.sqrt(np.maximum(covariance.diagonal(), 1e-18))
    sizes, axes = np.linalg.eigh(covariance / np.outer(spread, spread))
    factors = (spread[:, None] * axes * np.sqrt(np.abs(sizes)))[:, sizes > 1e-9][:, ::-1]
    if factors.shape[1] == 0:
        return centre[:, None].copy(), np.ones(1)
    if factors.shape[1] > 1:
        from scipy.stats import qmc

        cells = qmc.Sobol(factors.shape[1], scramble=False).random_base2(_LOG2_POINTS) + 0.5 ** (_LOG2_POINTS + 1)
        return centre[:, None] + factors @ ndtri(cells).T, np.full(len(cells), 1 / len(cells))
    # A cell for each whole value of the widest count, which is the continuity correction.
    widest = int(spread.argmax())
    width = 2 * _REACH * spread[widest] / _MOST_CELLS
    width, middle = (np.ceil(width), np.round(centre[widest])) if is_whole[widest] else (width, centre[widest])
    half, edge = np.ceil(_REACH * spread[widest] / width), width / spread[widest] / 2
    scores = (middle - centre[widest] + width * np.arange(-half, half + 1)) / factors[widest, 0]
    return centre[:, None] + factors * scores, ndtr(edge - np.abs(scores)) - ndtr(-edge - np.abs(scores))


def is_smooth(formula: Value) -> bool:
    """Whether it has neither kinks nor jumps."""
    return all(part.operator in _SMOOTH for part in subformulas([formula]) if isinstance(part, Apply))
