"""The result of a variance study."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic, listing
from pepaqn.studies.variance import methods
from pepaqn.studies.variance.methods import BY_SUBMODELS, ESTIMATE, EXACT
from pepaqn.studies.variance.simulated_covariance import MOST_TERMS, SimulatedCovariance
from pepaqn.tabular import Cell, Table, Tabular, plain
from pepaqn.wording import option

if TYPE_CHECKING:
    from pepaqn.studies.variance.comparison import MethodComparison

Number = TypeVar("Number", float, Floats)

_TAIL_LEVELS = (0.5, 0.1, 0.01, 0.001)


@dataclass(frozen=True, eq=False, kw_only=True)
class ByMethod(Tabular, Generic[Number]):
    """The mappings are by method, and `notes` explains any value that was due and is None.

    Attributes:
        mean: Exact if `mean_is_exact`, and otherwise that of the `best` method.
        variance: By `component_state`, `system_state`, `exact`, `linear_noise`, `moments`, `truncation` and
            `simulation`. `estimate` repeats the best of them.
        best: The method that gave the estimate.
        means: The mean by each method that gave a value.
        half_width: That of the 95% interval of each variance that has one.
        seed: That of the simulation, if there was one.
        states: The size of the largest chain that each value needed.
        seconds: The time that each took, besides what an earlier method had done for it.
    """

    measure: str
    mean: Number
    mean_is_exact: bool
    variance: dict[str, Number | None]
    best: str
    means: dict[str, Number]
    half_width: dict[str, Number]
    seed: int | None
    states: dict[str, int | None]
    seconds: dict[str, float]
    notes: tuple[str, ...] = ()
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def found(self) -> dict[str, Number]:
        """The variances that there are, from the roughest method to the best."""
        return {method: value for method in methods.all_methods() if (value := self.variance.get(method)) is not None}

    @property
    def relative_error(self) -> dict[str, Number | None]:
        """Against the best value, unless that too is rough: rough values can agree and both be wrong."""
        errors: dict[str, Number | None] = dict.fromkeys(name for name in self.states if name != EXACT)
        best = self.found[self.best]
        if self.best in methods.CONVERGING and np.any(best):
            divisor: Any = np.where(best, best, np.nan) if np.ndim(best) else best
            errors |= {method: value / divisor - 1 for method, value in self.found.items() if method != self.best}
        return errors

    def _caveats(self) -> list[str]:
        lines: list[str] = []
        if self.best != EXACT:
            against = ", against which the errors are taken" if self._has_errors else ""
            lines.append(f"APPROXIMATE: the best value at hand is that of {methods.label(self.best)}{against}.")
        if self.seed is not None:
            lines.append(f"The simulation had the seed {self.seed}.")
        lines += self.notes
        if self.seconds:
            spent = listing(f"{methods.label(method)} {self.seconds[method]:.2g}" for method in self.found)
            more = f" {option('method', 'all')} runs every method." if self.found.keys() <= set(BY_SUBMODELS) else ""
            lines.append(f"Seconds: {spent}.{more}")
        return lines

    @property
    def _has_errors(self) -> bool:
        return any(error is not None for error in self.relative_error.values())


def members_of(comparison: "MethodComparison") -> dict[str, Any]:
    """Those of `ByMethod`."""
    found, best = comparison.found, methods.best_of(comparison.found)
    exact_means = [each.mean for name, each in found.items() if name in BY_SUBMODELS and each.is_from_submodels]

    def number(value: Any) -> Any:
        return value if np.ndim(value) else float(value)

    variances = {method: number(each.variance) for method, each in found.items()}
    warnings = comparison.submodels.warnings
    if best != EXACT:
        message = f"the variance is approximate, by {methods.label(best)}"
        warnings.append(Diagnostic("warning", "approximated", message))
    return {
        "measure": comparison.total.name,
        "mean": number(exact_means[0] if exact_means else found[best].mean),
        "mean_is_exact": bool(exact_means),
        "variance": dict.fromkeys((*BY_SUBMODELS, *methods.USUAL_METHODS)) | variances | {ESTIMATE: variances[best]},
        "best": best,
        "means": {method: number(each.mean) for method, each in found.items()},
        "half_width": {name: number(each.half_width) for name, each in found.items() if each.half_width is not None},
        "seed": comparison.seed,
        "states": dict.fromkeys(BY_SUBMODELS) | {method: each.states for method, each in found.items()},
        "seconds": {method: each.seconds for method, each in found.items()},
        "notes": tuple(comparison.notes),
        "warnings": tuple(dict.fromkeys(warnings)),
    }


def row_label(method: str) -> str:
    return method if method == EXACT else f"{methods.label(method)} (approximate)"


@dataclass(frozen=True, eq=False, kw_only=True)
class VarianceStudy(ByMethod[float]):
    """A measure's long-run variance by each method, with their `relative_error` against the best.

    `variance`, `means`, `half_width`, `states` and `seconds` are by method: `component_state`, `system_state`, `exact`,
    `linear_noise`, `moments`, `truncation` and `simulation`. `variance["estimate"]` is that of the `best` of them, and
    `notes` explains any that is None.

    Attributes:
        mean: Exact if `mean_is_exact`.
        covariance: Exact, with a row for each of `terms`.
        simulated_covariance: If the total was simulated and has up to eight terms with no exact covariance: their
            `terms`, `covariance` and `half_width`.
        distribution: By method, each value of the total with its probability.
    """

    terms: tuple[str, ...]
    covariance: Floats | None
    distribution: dict[str, dict[float, float] | None]
    simulated_covariance: SimulatedCovariance | None = None

    @property
    def sources(self) -> dict[str, float] | None:
        """The exact variance as the terms' `own`, what the `environment`'s present state explains, and the `rest`."""
        own, given_state, exact = (self.variance[method] for method in BY_SUBMODELS)
        if own is None or given_state is None or exact is None:
            return None
        return {"own": own, "environment": given_state - own, "rest": exact - given_state}

    def to_dict(self) -> dict[str, Any]:
        spread = {
            method: {"values": list(found), "probability": list(found.values())} if found else None
            for method, found in self.distribution.items()
        }
        derived = {"relative_error": self.relative_error, "sources": self.sources, "distribution": spread}
        simulated = self.simulated_covariance and vars(self.simulated_covariance)
        return dict(plain(vars(self) | derived | {"simulated_covariance": simulated}))

    def records(self) -> Table:
        by_method = (self.variance, self.relative_error, self.states, self.half_width, self.seconds)
        rows = [
            (self.measure, method, self.means.get(method, self.mean), *(column.get(method) for column in by_method))
            for method in self.states
        ]
        columns = ("measure", "method", "mean", "variance", "relative_error", "states", "half_width", "seconds")
        return Table("Variance", columns, rows)

    def sections(self) -> list[Table | str]:
        sections: list[Table | str] = [self._comparison(), *self._sources()]
        if self.covariance is not None and 1 < len(self.terms) <= MOST_TERMS:
            covariances = [(term, *row) for term, row in zip(self.terms, self.covariance.tolist(), strict=True)]
            sections.append(Table("Exact covariance of the terms", ("", *self.terms), covariances))
        if simulated := self.simulated_covariance:
            pairs = np.dstack([simulated.covariance, simulated.half_width]).tolist()
            cells = ([f"{value:.4g} +/- {width:.2g}" for value, width in row] for row in pairs)
            rows = [(term, *row) for term, row in zip(simulated.terms, cells, strict=True)]
            sections.append(Table("Simulated covariance of the terms (95%)", ("", *simulated.terms), rows))
        return [*sections, *self._tails(), *self._caveats()]

    def _comparison(self) -> Table:
        has_own_means = any(method not in BY_SUBMODELS for method in self.found)
        columns: dict[str, dict[str, Any]] = {
            "variance": self.found,
            "+/- (95%)": {method: float(f"{width:.2g}") for method, width in self.half_width.items()},
            "error": {method: f"{error:+.2%}" for method, error in self.relative_error.items() if error is not None},
            "mean": self.means if has_own_means else {},
            "largest chain": {method: states for method, states in self.states.items() if states},
        }
        columns = {heading: cells for heading, cells in columns.items() if cells}
        rows = [(row_label(method), *(cells.get(method) for cells in columns.values())) for method in self.found]
        mean = f"{self.mean:.7g}" if self.mean_is_exact else f"about {self.mean:.5g}"
        return Table(f"Variance of {self.measure}, whose mean is {mean}", ("method", *columns), rows)

    def _sources(self) -> list[Table]:
        if not (sources := self.sources) or not (exact := self.variance[EXACT]):
            return []
        words = ("the terms' own variances", "the environment's present state", "the rest, which both leave out")
        rounded = [value if abs(value) > 1e-12 * exact else 0.0 for value in sources.values()]
        rows = [(name, value, f"{value / exact:+.2%}") for name, value in zip(words, rounded, strict=True)]
        return [Table("Where the variance comes from", ("source", "variance", "share"), rows)]

    def _tails(self) -> list[Table]:
        known = {method: found for method, found in self.distribution.items() if found}
        if not known:
            return []
        best = list(known.values())[-1]
        beyond = np.cumsum(list(best.values())[::-1])[::-1]
        limits = sorted({list(best)[int(np.flatnonzero(beyond >= level)[-1])] for level in _TAIL_LEVELS})
        rows: list[tuple[Cell, ...]] = [
            (limit, *(sum(p for value, p in found.items() if value >= limit) for found in known.values()))
            for limit in limits
        ]
        return [Table(f"Probability that {self.measure} is at least x", ("x", *map(row_label, known)), rows)]
