"""Means and distributions of functions of the state, over all the levels of one solved submodel."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.errors import LimitError
from pepaqn.markov import LevelFunction, MatrixGeometric
from pepaqn.routes.law import mean_of_series
from pepaqn.routes.matrix_geometric.repetition import LevelStructure
from pepaqn.system.rates.asymptotics import Asymptotics, RationalFunction
from pepaqn.system.rates.formula import Form, Value, evaluate, evaluate_rows, forms_in
from pepaqn.system.window import MOST_LEVELS_REPORTED, NEGLIGIBLE, TAIL

_MOST_TERMS = 40_000_000


@dataclass(frozen=True, eq=False)
class LevelSums:
    """State i of band k is at the level `level[i] + k * width`, in the component's phase `phase[i]`.

    `on_boundary` gives a form's value in each state of the solution's boundary, which holds band 0.
    """

    solution: MatrixGeometric
    levels: LevelStructure
    level: Ints
    phase: Ints
    width: int
    on_boundary: Callable[[Form], Floats]

    def mean(self, formula: Value) -> float:
        """In closed form from the band on which the formula is a polynomial, or else term by term."""
        forms = forms_in([formula])
        found = self._polynomials(formula)
        bands = self.bands(TAIL) if found is None else self.bands(0.0, found[0] - 1)
        values, probability = self._listed(forms, bands)
        possible = probability != 0
        terms = evaluate_rows(formula, forms, values[possible]) + 0 * probability[possible]
        if found is None:
            return mean_of_series(terms, probability[possible])
        first, coefficients = found
        return float(
            terms @ probability[possible] + (self.solution.sums(len(coefficients) - 1, first) * coefficients).sum()
        )

    def distribution(self, forms: Sequence[Form]) -> tuple[Floats, Floats]:
        return self._listed(forms, self.bands(TAIL))

    def quantile(self, formula: Value, chance: float) -> float | None:
        """None unless the formula is linear in the level, and does not fall."""
        found = self._polynomials(formula)
        if found is None or found[0] > 1 or len(found[1]) > 2 or found[1][1:].min(initial=0.0) < 0:
            return None
        values = evaluate(formula, self.on_boundary) + np.zeros(len(self.solution.boundary))
        return self.solution.quantile(LevelFunction(values, found[1]), chance) if np.isfinite(values).all() else None

    def populations(self) -> Iterator[tuple[str, float]]:
        """Shares of the probability of an index's states from band 0 on, as far as they are not negligible."""
        assert self.levels.index is not None
        places, which = np.unique(np.column_stack([self.level, self.phase]), axis=0, return_inverse=True)
        bands = np.vstack([self.solution.level(0), self.bands(NEGLIGIBLE, MOST_LEVELS_REPORTED // len(places))])
        for number, row in enumerate(bands):
            for (level, phase), chance in zip(places.tolist(), np.bincount(which.ravel(), row).tolist(), strict=True):
                if chance >= NEGLIGIBLE:
                    yield self.levels.index.phases[phase].name(level + number * self.width), chance

    def level_beyond(self, tail: float) -> int:
        """A level above which there is at most this probability."""
        bands = 1
        while self.solution.sums(0, bands).sum() > tail:
            bands += max(1, bands // 8)
        return int(self.level.max()) + bands * self.width

    def bands(self, tail: float, most: float = math.inf) -> Floats:
        """The probabilities of bands 1, 2, ..., a row for each, until at most `tail` is left or there are `most`."""
        solution = self.solution
        rows, power, above = solution.level(1)[None], solution.ratio, solution.ratio_sum.sum(axis=1)
        while len(rows) < most and rows[-1] @ above > tail:
            if 2 * rows.size > _MOST_TERMS:
                raise LimitError(f"the distribution of {self.levels.cut.name} spreads over too many levels to list")
            rows, power = np.vstack([rows, rows @ power]), power @ power
        return rows[: int(min(most, 1.0 + int(np.count_nonzero(rows @ above > tail))))]

    def _listed(self, forms: Sequence[Form], bands: Floats) -> tuple[Floats, Floats]:
        levels = self.level + self.width * np.arange(len(bands) + 1.0)[:, None]
        columns = []
        for form in forms:
            own = np.zeros(levels.shape)
            for phase in np.unique(self.phase).tolist():
                there = levels[:, self.phase == phase]
                own[:, self.phase == phase] = evaluate(self.levels.growth(form, phase), lambda f, n=there: f[0][1] * n)  # type: ignore[misc]
            low = self.on_boundary(form)
            columns.append(np.append(low, low[self.solution.level_zero] - own[0] + own[1:]))
        return np.column_stack(columns), np.append(self.solution.boundary, bands)

    def _polynomials(self, formula: Value) -> tuple[int, Floats] | None:
        """The band from which the formula is a polynomial in the band's number, and its coefficients by state."""
        forms = forms_in([formula])
        in_band = np.column_stack(
            [self.level, self.phase, *(self.on_boundary(f)[self.solution.level_zero] for f in forms)]
        )
        cases, which = np.unique(in_band, axis=0, return_inverse=True)
        first, polynomials = 1, []
        for level, phase, *values in cases.tolist():
            heights = RationalFunction((Fraction(level), Fraction(self.width)))
            growth = Asymptotics(lambda form, n=heights: RationalFunction.of(form[0][1]) * n)  # type: ignore[misc]
            functions = {}
            for form, value in zip(forms, values, strict=True):
                own = self.levels.growth(form, int(phase))
                others = value - float(evaluate(own, lambda f, n=level: f[0][1] * n))  # type: ignore[misc]
                functions[form] = (rising := growth.of(own)) and rising + RationalFunction.of(others)
            asymptotics = Asymptotics(functions.get, growth.start)
            if (found := asymptotics.of(formula)) is None or not found.is_polynomial:
                return None
            first = max(first, asymptotics.start)
            polynomials.append(found.above)
        coefficients = np.zeros((max(1, *map(len, polynomials)), len(cases)))
        for case, polynomial in enumerate(polynomials):
            coefficients[: len(polynomial), case] = polynomial
        return first, coefficients[:, which.ravel()]
