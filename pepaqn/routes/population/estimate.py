"""What the approximate methods return."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic, listing
from pepaqn.routes.population.normal_law import NormalLaw
from pepaqn.tabular import plain

# A float for each name in the long run, and an array over the times otherwise.
Values: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class HalfWidths:
    """The half-widths of 95% confidence intervals, each taken alone. `variances` are those of the measures."""

    population: Values
    throughput: Values
    measures: Values
    queries: Values = field(default_factory=dict)
    variances: Values = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        data = {name: plain(getattr(self, name)) for name in ("throughput", "population", "measures")}
        return data | {name: plain(getattr(self, name)) for name in ("queries", "variances") if getattr(self, name)}


@dataclass(frozen=True)
class Estimate:
    """Approximate means. Only simulation gives a `half_width`, and only it gives variances without a normal `law`."""

    population: Values
    throughput: Values
    measures: Values
    measure_variance: Values | None
    half_width: HalfWidths | None
    solver: str
    details: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[Diagnostic, ...] = ()
    law: NormalLaw | None = None


def named(names: Iterable[str], numbers: Floats) -> Values:
    """Name the entries of a vector, or the columns of a matrix with one row for each time."""
    columns = numbers.tolist() if numbers.ndim == 1 else list(numbers.T.copy())
    return dict(zip(names, columns, strict=True))


def quoted(names: Iterable[str]) -> str:
    """The distinct names, listed for a message."""
    return listing(f"`{name}`" for name in dict.fromkeys(names))


def undefined_measures(measures: Values) -> Iterator[Diagnostic]:
    if names := [name for name, value in measures.items() if not np.isfinite(value).all()]:
        message = f"the measure {quoted(names)} is not a finite number in a state that was reached"
        yield Diagnostic("warning", "undefined-measure", message, hint="look for a count that is divided by")
