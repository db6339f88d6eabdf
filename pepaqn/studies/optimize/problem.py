"""An optimisation as the user states it, checked, and read off the model."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

from pepaqn.analysis.model import Model
from pepaqn.analysis.queries import check_expressions, value_without_solving
from pepaqn.diagnostics import listing
from pepaqn.errors import PepaqnError, UsageError
from pepaqn.questions.expression import Expression
from pepaqn.routes.options import Options
from pepaqn.runtime import progress
from pepaqn.studies.grid import by_parameter, finite_number
from pepaqn.studies.optimize.objective import Candidate, Reading, SearchAxis
from pepaqn.studies.points import Evaluation, Point
from pepaqn.studies.questions import AskExpressions
from pepaqn.studies.whole_numbers import must_be_whole
from pepaqn.system.expansion.overrides import canonical_key, read_overrides
from pepaqn.wording import option

Bounds = Mapping[str, tuple[float, float] | str]


class Comparison(NamedTuple):
    left: Expression
    relation: str
    right: Expression

    @property
    def text(self) -> str:
        return f"{self.left.text} {self.relation} {self.right.text}"


class Problem:
    """`sign` is -1 to maximise. `points` has all that was found at each place."""

    def __init__(
        self,
        model: Model,
        objective: Expression,
        sign: int,
        over: Bounds,
        constraints: Sequence[Expression],
        integer: Sequence[str],
        options: Options,
        executor: Executor | None,
    ) -> None:
        self.model, self.objective, self.sign, self.executor = model, objective, sign, executor
        self.bounds = {n: _range(n, given) for n, given in by_parameter(model, over, "over").items()}
        whole = {canonical_key(name) for name in integer}
        for name in whole - self.bounds.keys():
            searched = f"the parameters of {option('over')}: {listing(self.bounds, 30)}"
            raise UsageError(f"{option('integer', name)} is not among {searched}")
        # Small whole numbers in the ranges make a model that is quick to expand and seldom faulty.
        lowest = {name: min(math.ceil(low) + 1, high) for name, (low, high) in self.bounds.items()}
        probe = model.with_parameters({name: math.ceil(value) for name, value in lowest.items()})
        instance = model.with_parameters(lowest)
        read_overrides(instance.tree, instance.overrides, instance.limits)
        check_expressions(model, [objective, *constraints])
        self.comparisons = [Comparison(*found) for constraint in constraints for found in constraint.comparisons()]
        sides = [side for comparison in self.comparisons for side in (comparison.left, comparison.right)]
        queries = tuple({query.text: query for query in (objective, *sides)}.values())
        self.axes = [
            _axis(name, *ends, name in whole or any(must_be_whole(m, name, *ends, queries) for m in (probe, model)))
            for name, ends in self.bounds.items()
        ]
        self.points: dict[Candidate, Point] = {}
        self._evaluation = Evaluation(model, AskExpressions(queries, options))

    def setting(self, place: Candidate) -> dict[str, float]:
        named = zip(self.bounds, self.axes, place, strict=True)
        return {name: int(value) if axis.integer else value for name, axis, value in named}

    def guess(self) -> Candidate:
        """The model's own values, brought into range."""

        def own(name: str, axis: SearchAxis) -> float:
            try:
                return axis.clipped(self.model.parameter(name))
            except PepaqnError:
                return axis.at(0.5)

        return tuple(map(own, self.bounds, self.axes))

    def cost(self, place: Candidate) -> float | None:
        value = value_without_solving(self.objective, self.model.with_parameters(self.setting(place)))
        return None if value is None else self.sign * value

    def read(self, places: list[Candidate]) -> list[Reading | None]:
        limits, before = self.model.limits, len(self.points)
        if before + len(places) > limits.sweep_points:
            raise limits.exceeded("sweep_points", f"the search has not converged after {before:,} points")
        settings = [self.setting(place) for place in places]
        points = self._evaluation.at(settings, self.executor, lambda done: progress.report("Searching", before + done))
        self.points.update(zip(places, points, strict=True))
        return [self._reading(point) for point in points]

    def _reading(self, point: Point) -> Reading | None:
        if point.error:
            return None
        sides = tuple((point.values[left.text], point.values[right.text]) for left, _, right in self.comparisons)
        return Reading(self.sign * point.values[self.objective.text], sides)


def _range(name: str, given: Any) -> tuple[float, float]:
    ends = given.split(":") if isinstance(given, str) else given
    if not hasattr(ends, "__len__") or len(ends) != 2:
        raise UsageError(f"{option('over')} takes a range LOW:HIGH for {name}, such as 0.1:5, not {given!r}")
    low, high = (finite_number(end, f"each end of the range of {name}") for end in ends)
    if low > high:
        raise UsageError(f"the range of {name} is empty: {low:g} is above {high:g}")
    if max(-low, high) > 1e150:
        raise UsageError(f"the range of {name} is too wide to search: keep it within 1e150")
    return low, high


def _axis(name: str, low: float, high: float, integer: bool) -> SearchAxis:
    if integer and math.ceil(low) > high:
        raise UsageError(f"{name} must be a whole number, and there is none from {low:g} to {high:g}")
    return SearchAxis(math.ceil(low), math.floor(high), True) if integer else SearchAxis(low, high, False)
