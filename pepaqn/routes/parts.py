"""What was solved, or would be."""

import sys
from dataclasses import dataclass
from typing import Any

from pepaqn.diagnostics import listing
from pepaqn.tabular import Table, plain

SCREEN_WIDTH = 80


@dataclass(frozen=True)
class Part:
    """One chain or network. `states` is the size of a chain: as built in a solution, at most in a plan.

    `components` lists those that the part answers for, then its `environment`. It stands for `alike` submodels
    that differ only in their names.
    """

    method: str
    solver: str | None
    components: tuple[str, ...]
    states: int | None = None
    environment: tuple[str, ...] = ()
    alike: int = 1

    @property
    def subject(self) -> str:
        return self.subject_within(sys.maxsize)

    def subject_within(self, width: int) -> str:
        """Its components, in no more than `width` characters."""
        own = [name for name in self.components if name not in self.environment]
        for most, most_around in ((5, 4), (3, 3), (2, 2)):
            text = listing(own or self.environment, most)
            text += f", with {listing(self.environment, most_around)}" if own and self.environment else ""
            if len(text) <= width:
                return text
        return f"{text[: width - 3].rpartition(' ')[0] or text[: width - 3]}..."

    def to_dict(self) -> dict[str, Any]:
        data: dict[str, Any] = plain(vars(self))
        return data


@dataclass(frozen=True)
class TruncatedPart(Part):
    """A chain of which only `states` were kept.

    `error_bound` is proved for what that adds to the absolute error of any probability. `error_estimate` is for the
    relative error of the results, unless they are exact. Either may be None.
    """

    error_bound: float | None = None
    error_estimate: float | None = None


def _truncation_error(parts: tuple[Part, ...]) -> str:
    truncated = [part for part in parts if isinstance(part, TruncatedPart)]
    bounds = [part.error_bound for part in truncated if part.error_bound is not None]
    estimates = [part.error_estimate for part in truncated if part.error_estimate is not None]
    words = []
    if bounds and len(bounds) == len(truncated):
        words.append(f"a chance under {max(bounds):.1e} of leaving the states kept")
    if estimates:
        words.append(f"an estimated relative error of {max(estimates):.0e}")
    return f" ({'; '.join(words)})" if words else ""


def parts_table(title: str, parts: tuple[Part, ...], size_heading: str = "states", width: int | None = None) -> Table:
    """With `width`, the components are cut short so that its lines have no more characters."""
    headings = "method", "solver", size_heading, "identical"
    rows = [(part.method, part.solver, part.states, part.alike) for part in parts]
    used = max(map(len, Table("", headings, rows).to_text().splitlines())) + 2
    room = sys.maxsize if width is None else max(width - used, 12)
    named = [(*row, part.subject_within(room)) for row, part in zip(rows, parts, strict=True)]
    return Table(title + _truncation_error(parts), (*headings, "components"), named, rank_by=2)
