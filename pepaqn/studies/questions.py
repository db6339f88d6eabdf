"""What a study asks at each point: expressions over the means, or a total's variances."""

import re
import secrets
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from pepaqn.analysis import long_run
from pepaqn.analysis.solution import Solution
from pepaqn.diagnostics import Diagnostic, listing
from pepaqn.errors import ModelError, SolveError, UsageError
from pepaqn.language import ModelTree
from pepaqn.routes.ctmc.solvers import Reuse
from pepaqn.routes.options import Options
from pepaqn.routes.population.estimate import HalfWidths
from pepaqn.studies.points import Point
from pepaqn.studies.sweep.result import ERROR_COLUMNS
from pepaqn.studies.variance.study import study_variance
from pepaqn.system.instance import Instance
from pepaqn.system.query import Means, Query, parse_query


class _Watched(Mapping[str, float]):
    """Means that note which of them are read."""

    def __init__(self, means: Mapping[str, float]) -> None:
        self.means = means
        self.read: dict[str, None] = {}

    def __getitem__(self, name: str) -> float:
        self.read[name] = None
        return self.means[name]

    def __iter__(self) -> Iterator[str]:
        self.read |= dict.fromkeys(self.means)
        return iter(self.means)

    def __len__(self) -> int:
        return len(self.means)


def parse_queries(texts: str | Sequence[str]) -> tuple[Query, ...]:
    listed = [texts] if isinstance(texts, str) else list(texts)
    for text in listed:
        if not isinstance(text, str):
            raise UsageError(f"an expression is a string, such as 'throughput(serve)', not {text!r}")
    return tuple({query.text: query for query in map(parse_query, listed)}.values())


def check_query(query: Query, instance: Instance, constraint: bool = False) -> None:
    """A fault in the model's own definitions may depend on the parameters, so it is left to each point."""
    try:
        query.check(instance.tree, instance.overrides, instance.limits, constraint)
    except ModelError:
        return


def value_without_solving(query: Query, instance: Instance) -> float | None:
    """None unless the query depends on parameters alone, and has a value."""
    means = _Watched({"": 0.0})
    try:
        value = query.value(instance.tree, instance.overrides, Means(means, means, means), instance.limits)
    except (UsageError, ModelError):
        return None
    return None if means.read else value


def with_common_seed(options: Options) -> Options:
    """The same random numbers at every point make differences between points less noisy."""
    return options if options.seed is not None else replace(options, seed=secrets.randbits(32))


@dataclass(frozen=True)
class AskMeans:
    """Without `queries`: the measures, or else the throughputs, with an indexed action's added up."""

    queries: tuple[Query, ...]
    options: Options

    def __call__(self, instance: Instance, reuse: Reuse) -> Point:
        solution = long_run.solve(instance, self.options, False, reuse)
        measures = {name: measure.mean for name, measure in solution.measures.items()}
        means, widths = Means(solution.population, solution.throughput, measures), solution.half_width
        warnings = tuple(each for each in solution.warnings if not _put_to_use(each, self.queries, instance.tree))
        point = Point(approximation=_approximation(solution), warnings=warnings)
        if not self.queries:
            return replace(point, values=_usual(means), half_width=_usual(widths) if widths else {})
        for query in self.queries:
            point = _with_answer(point, query, instance, means, widths)
        return point


def _put_to_use(warning: Diagnostic, queries: Sequence[Query], tree: ModelTree) -> bool:
    """A number that the model never reads, such as a price, is not idle if a query reads it."""
    if warning.code not in ("ineffective-set", "unused-definition"):
        return False
    read: set[str] = set()
    texts = [query.text for query in queries]
    while texts:
        names = (set(re.findall(r"[\w']+", texts.pop())) & tree.numbers.keys()) - read
        texts += [tree.span(tree.numbers[name].body).text for name in names]
        read |= names
    return bool(read) and read.issuperset(re.findall(r"`([^`(]+)[^`]*`", warning.message))


def _usual(means: Means | HalfWidths) -> dict[str, float]:
    totals = dict(means.measures)
    for action, value in () if totals else means.throughput.items():
        name = f"throughput({action.partition('(')[0] or action})"
        totals[name] = totals.get(name, 0.0) + value
    return totals


def _approximation(solution: Solution) -> str | None:
    methods = dict.fromkeys(part.method for part in solution.parts if part.method not in ("ctmc", "product-form"))
    solvers = dict.fromkeys(str(part.solver) for part in solution.parts if part.method == "product-form")
    return None if solution.exact else "+".join(methods or solvers)


def _with_answer(point: Point, query: Query, instance: Instance, means: Means, widths: HalfWidths | None) -> Point:
    def value_of(given: Means) -> float:
        return query.value(instance.tree, instance.overrides, given, instance.limits)

    watched = {kind: _Watched(values) for kind, values in vars(means).items()}
    try:
        value = point.values[query.text] = value_of(Means(**watched))
    except (UsageError, ModelError) as error:
        cause = error.diagnostics[0].message if error.diagnostics else error
        return replace(point, error=point.error or SolveError(f"{query.text} has no value: {cause}"))
    if widths is not None:
        # Moving each mean to the end of its interval bounds the error to first order, however they are correlated.
        moved = (
            replace(means, **{kind: {**seen.means, name: seen.means[name] + getattr(widths, kind).get(name, 0.0)}})
            for kind, seen in watched.items()
            for name in seen.read.keys() & seen.means.keys()
        )
        point.half_width[query.text] = sum(abs(value_of(each) - value) for each in moved)
    absent = [name for seen in watched.values() for name in seen.read if name not in seen.means]
    if not absent:
        return point
    message = f"{query.text} counts {listing(absent, 4)} as 0, since the model has no such state or visible action"
    return replace(point, warnings=(*point.warnings, Diagnostic("warning", "absent-name", message)))


@dataclass(frozen=True)
class AskVariance:
    measure: str | None

    def __call__(self, instance: Instance, reuse: Reuse) -> Point:
        study = study_variance(instance, self.measure, distributions=False, reuse=reuse)
        errors = dict(zip(ERROR_COLUMNS, study.relative_error.values(), strict=True))
        values = {"mean": study.mean, **study.variance, **errors}
        known = {name: value for name, value in values.items() if value is not None}
        return Point(known, warnings=study.warnings, notes=study.notes)
