"""The result of a variance study."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic
from pepaqn.tabular import Cell, Table, Tabular, plain

APPROXIMATIONS = ("component_state", "system_state")

_LABELS = {
    "component_state": "component state (approximate)",
    "system_state": "system state (approximate)",
    "exact": "exact",
}
_MOST_TERMS_SHOWN = 8
_TAIL_LEVELS = (0.5, 0.1, 0.01, 0.001)


@dataclass(frozen=True, eq=False)
class VarianceStudy(Tabular):
    """The mappings have the keys `component_state`, `system_state` and `exact`; `notes` explains any None in them.

    `states` is the size of the largest chain that each value needed. `covariance` is exact, and has a row for
    each of `terms`. A `distribution` maps each value of the total to its probability.
    """

    measure: str
    mean: float
    variance: dict[str, float | None]
    states: dict[str, int | None]
    terms: tuple[str, ...]
    covariance: Floats | None
    distribution: dict[str, dict[float, float] | None]
    notes: tuple[str, ...] = ()
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def relative_error(self) -> dict[str, float | None]:
        exact = self.variance["exact"]
        values = {method: self.variance[method] for method in APPROXIMATIONS}
        return {method: value / exact - 1 if exact and value is not None else None for method, value in values.items()}

    def to_dict(self) -> dict[str, Any]:
        spread = {
            method: {"values": list(found), "probability": list(found.values())} if found else None
            for method, found in self.distribution.items()
        }
        return dict(plain(vars(self) | {"relative_error": self.relative_error, "distribution": spread}))

    def records(self) -> Table:
        rows = [
            (self.measure, method, self.mean, value, self.relative_error.get(method), self.states[method])
            for method, value in self.variance.items()
        ]
        return Table("Variance", ("measure", "method", "mean", "variance", "relative_error", "states"), rows)

    def sections(self) -> list[Table | str]:
        errors = {method: f"{error:+.2%}" for method, error in self.relative_error.items() if error is not None}
        rows = [
            (_LABELS[method], value, errors.get(method), self.states[method])
            for method, value in self.variance.items()
            if value is not None
        ]
        title = f"Variance of {self.measure}, whose mean is {self.mean:.7g}"
        sections: list[Table | str] = [Table(title, ("method", "variance", "error", "largest chain"), rows)]
        if self.covariance is not None and 1 < len(self.terms) <= _MOST_TERMS_SHOWN:
            covariances = [(term, *row) for term, row in zip(self.terms, self.covariance.tolist(), strict=True)]
            sections.append(Table("Exact covariance of the terms", ("", *self.terms), covariances))
        return [*sections, *self._tails(), *self.notes]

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
        return [Table(f"Probability that {self.measure} is at least x", ("x", *map(_LABELS.__getitem__, known)), rows)]
