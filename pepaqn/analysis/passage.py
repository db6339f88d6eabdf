"""The time from an occurrence of one action, in the long run, to the next occurrence of another."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pepaqn.analysis.inquiry import Inquiry
from pepaqn.analysis.solution import exactness
from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic, listing
from pepaqn.errors import UsageError
from pepaqn.language.faults import did_you_mean
from pepaqn.markov import FirstPassage, PassageOutcome
from pepaqn.questions import Distribution, Passage
from pepaqn.questions.throughputs import labels_named
from pepaqn.routes.options import Options
from pepaqn.routes.parts import Part, parts_table
from pepaqn.routes.tagged import discipline_of
from pepaqn.system.instance import Instance
from pepaqn.tabular import Cell, Table, Tabular, plain
from pepaqn.wording import option

_BOUND_WORTH_STATING = 1e-10
_UNTAGGED = (
    "No job is followed: the start and the end may belong to different jobs, so this need not be a response time. "
    "To follow one, tag it."
)


@dataclass(frozen=True, eq=False)
class PassageTime(Tabular):
    """The distribution of a passage time.

    Attributes:
        cdf: The distribution function at each of `times`. `pdf` is the density there.
        quantiles: The time, by probability.
        probability: The chance that the end ever comes. Below 1, `mean` and the higher quantiles are infinite.
        conditional_mean: The mean of the passages that end.
        error_bound: For the absolute error of `cdf`. An approximation's own error is not in it.
        discipline: The order in which the tagged copy is served, in words. None if no copy is followed.
        outcomes: If there are several end actions, a `PassageOutcome` for each, by its name.
        half_width: If the passage was simulated, those of the 95% confidence intervals, in the same fields.
    """

    start: tuple[str, ...]
    end: tuple[str, ...]
    tag: str | None
    times: Floats
    cdf: Floats
    pdf: Floats
    mean: float
    quantiles: dict[float, float]
    probability: float
    conditional_mean: float
    error_bound: float
    parts: tuple[Part, ...]
    warnings: tuple[Diagnostic, ...] = ()
    exact: bool = True
    discipline: str | None = None
    outcomes: dict[str, PassageOutcome] = field(default_factory=dict)
    half_width: "PassageTime | None" = None

    @property
    def title(self) -> str:
        whose = f", for one {self.tag}" if self.tag else ""
        return f"Time from {' or '.join(self.start) or 'the initial state'} to {' or '.join(self.end)}{whose}"

    def to_dict(self) -> dict[str, Any]:
        data = vars(self) | {"outcomes": {name: vars(outcome) for name, outcome in self.outcomes.items()}}
        if self.half_width is not None:
            widths = self.half_width.to_dict()
            keys = "cdf", "pdf", "mean", "quantiles", "probability", "conditional_mean", "outcomes"
            data["half_width"] = {key: widths[key] for key in keys}
        return dict(plain(data))

    def curves(self) -> dict[str, Floats]:
        """The functions of time: `cdf`, `pdf`, and for each outcome `cdf(action)` and `pdf(action)`."""
        curves = {"cdf": self.cdf, "pdf": self.pdf}
        for name, outcome in self.outcomes.items():
            curves |= {f"cdf({name})": outcome.cdf, f"pdf({name})": outcome.pdf}
        return curves

    def records(self) -> Table:
        columns = {"time": self.times, **self.curves()}
        if self.half_width is not None:
            columns |= {f"{name} +/-": width for name, width in self.half_width.curves().items()}
        return Table("Distribution", tuple(columns), np.column_stack(list(columns.values())).tolist())

    def sections(self) -> list[Table | str]:
        sections: list[Table | str] = [self._table(self.title, PassageTime._summary)]
        if self.outcomes:
            sections.append(self._table("Outcomes, with the time given each", PassageTime._outcome_summary))
        sections.append(f"Order of service: {self.discipline}." if self.discipline else _UNTAGGED)
        parts = parts_table(exactness(self.exact), self.parts)
        if self.error_bound >= _BOUND_WORTH_STATING:
            parts = replace(parts, title=f"{parts.title}; the error of the cdf is at most {self.error_bound:.2g}")
        return [*sections, self.records(), parts]

    def _table(self, title: str, summary: Callable[["PassageTime", bool], dict[str, dict[str, float]]]) -> Table:
        """A column for each entry of the summary, and beside it one for its half-widths."""
        may_not_end = self.probability < 1
        values, widths = summary(self, may_not_end), summary(self.half_width, may_not_end) if self.half_width else {}
        columns: list[tuple[str, dict[str, float]]] = []
        for name, column in values.items():
            columns += [(name, column), ("+/-", widths[name])] if widths else [(name, column)]
        rows: list[list[Cell]] = [[row, *(column[row] for _, column in columns)] for row in columns[0][1]]
        return Table(title, ("", *(name for name, _ in columns)), rows)

    def _summary(self, may_not_end: bool) -> dict[str, dict[str, float]]:
        column = _statistics(self.mean, self.quantiles)
        if may_not_end:
            column |= {"chance that it ends": self.probability, "mean if it ends": self.conditional_mean}
        return {"value": column}

    def _outcome_summary(self, may_not_end: bool) -> dict[str, dict[str, float]]:
        return {
            name: {"probability": way.probability} | _statistics(way.conditional_mean, way.conditional_quantiles)
            for name, way in self.outcomes.items()
        }


def _statistics(mean: float, quantiles: dict[float, float]) -> dict[str, float]:
    return {"mean": mean} | {f"{100 * level:.12g}% quantile": time for level, time in quantiles.items()}


def passage(
    instance: Instance,
    options: Options,
    start: Sequence[str],
    end: Sequence[str],
    tag: str | None,
    times: Floats | None,
    quantiles: Sequence[float],
) -> PassageTime:
    """`Model.passage` documents the arguments."""
    for level in quantiles:
        if not 0 < level < 1:
            raise UsageError(f"a quantile must lie between 0 and 1, and {level:g} does not")
    ends = actions_named(instance, end, "end")
    outcomes = {name: actions_named(instance, [name], "end") for name in map(_canonical, end)}
    outcomes = outcomes if len(outcomes) > 1 else {}
    tagged = None if tag is None else _canonical(tag)
    quantity = Passage(actions_named(instance, start, "start") if start else frozenset(), ends, tagged, "this passage")
    at = None if times is None else tuple(times.tolist())
    question = Distribution(quantity, at, tuple(quantiles), tuple(outcomes.values()))
    inquiry = Inquiry(instance, options).ask([question])
    found, warnings = inquiry.answers[question], list(inquiry.warnings)
    if found.probability < 1:
        message = f"{' or '.join(end)} may never follow: the chance that it does is {found.probability:.7g}"
        warnings.append(Diagnostic("warning", "may-not-end", message))

    def named(table: FirstPassage) -> PassageTime:
        fields: dict[str, Any] = vars(table) | {"outcomes": dict(zip(outcomes, table.outcomes, strict=True))}
        return PassageTime(tuple(start), tuple(end), tag, **fields, parts=inquiry.parts, exact=inquiry.exact)

    widths = inquiry.half_widths.get(question)
    return replace(
        named(found),
        warnings=tuple(warnings),
        discipline=discipline_of(instance, quantity),
        half_width=None if widths is None else named(widths),
    )


def _canonical(name: str) -> str:
    return name.strip()[1:-1] if name.strip().startswith('"') else name.replace(", ", ",").strip()


def actions_named(instance: Instance, names: Sequence[str], argument: str) -> frozenset[str]:
    """A bare name stands for every index of an indexed action."""
    if not names:
        raise UsageError(f"{option(argument)} needs at least one action")
    found: set[str] = set()
    for name in map(_canonical, names):
        matches = set(labels_named(instance.actions, name))
        if not matches:
            hidden = any(channel.action == name for channel in instance.system.channels)
            hint = None if hidden else did_you_mean(name, instance.actions)
            fault = "is hidden, so it shows only as tau" if hidden else "is not an action of the model"
            guess = f" ({hint})" if hint else ""
            raise UsageError(
                f"{option(argument)}: {name} {fault}{guess}; the actions are {listing(instance.actions, 30)}"
            )
        found |= matches
    return frozenset(found)
