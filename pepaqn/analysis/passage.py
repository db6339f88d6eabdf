"""The time from an occurrence of one action, in the long run, to the next occurrence of another."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pepaqn.analysis.inquiry import Inquiry
from pepaqn.analysis.solution import exactness
from pepaqn.arrays import Floats
from pepaqn.diagnostics import Diagnostic, listing
from pepaqn.errors import UsageError
from pepaqn.language.faults import did_you_mean
from pepaqn.questions import Distribution, Passage
from pepaqn.questions.throughputs import labels_named
from pepaqn.routes.options import Options
from pepaqn.routes.parts import Part, parts_table
from pepaqn.system.instance import Instance
from pepaqn.tabular import Table, Tabular, plain
from pepaqn.wording import option


@dataclass(frozen=True, eq=False)
class PassageTime(Tabular):
    """`probability` is the chance that the end ever comes. Below 1, `mean` and the higher quantiles are infinite."""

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

    @property
    def title(self) -> str:
        whose = f", for one {self.tag}" if self.tag else ""
        return f"Time from {' or '.join(self.start) or 'the initial state'} to {' or '.join(self.end)}{whose}"

    def to_dict(self) -> dict[str, Any]:
        return dict(plain(vars(self)))

    def records(self) -> Table:
        return Table("Distribution", ("time", "cdf", "pdf"), np.column_stack([self.times, self.cdf, self.pdf]).tolist())

    def sections(self) -> list[Table | str]:
        rows = [("mean", self.mean), *((f"{100 * level:g}% quantile", time) for level, time in self.quantiles.items())]
        if self.probability < 1:
            rows += [("chance that it ends", self.probability), ("mean if it ends", self.conditional_mean)]
        summary = Table(self.title, ("", "value"), rows)
        return [summary, self.records(), parts_table(exactness(self.exact), self.parts)]


def passage(
    instance: Instance,
    options: Options,
    start: Sequence[str],
    end: Sequence[str],
    tag: str | None,
    times: Floats | None,
    quantiles: Sequence[float],
) -> PassageTime:
    for level in quantiles:
        if not 0 < level < 1:
            raise UsageError(f"a quantile must lie between 0 and 1, and {level:g} does not")
    ends = actions_named(instance, end, "end")
    tagged = None if tag is None else _canonical(tag)
    quantity = Passage(actions_named(instance, start, "start") if start else frozenset(), ends, tagged, "this passage")
    question = Distribution(quantity, None if times is None else tuple(times.tolist()), tuple(quantiles))
    inquiry = Inquiry(instance, options).ask([question])
    found, warnings = inquiry.answers[question], list(inquiry.warnings)
    if found.probability < 1:
        message = f"{' or '.join(end)} may never follow: the chance that it does is {found.probability:.7g}"
        warnings.append(Diagnostic("warning", "may-not-end", message))
    return PassageTime(
        start=tuple(start),
        end=tuple(end),
        tag=tag,
        times=found.times,
        cdf=found.cdf,
        pdf=found.pdf,
        mean=found.mean,
        quantiles=found.quantiles,
        probability=found.probability,
        conditional_mean=found.conditional_mean,
        error_bound=found.error_bound,
        parts=inquiry.parts,
        warnings=tuple(warnings),
        exact=inquiry.exact,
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
