"""What was solved, or would be."""

from dataclasses import dataclass
from typing import Any

from pepaqn.diagnostics import listing
from pepaqn.tabular import Table, plain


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
        own = listing((name for name in self.components if name not in self.environment), 5)
        if not own or not self.environment:
            return own or listing(self.environment, 5)
        return f"{own}, with {listing(self.environment, 4)}"

    def to_dict(self) -> dict[str, Any]:
        data: dict[str, Any] = plain(vars(self))
        return data


def parts_table(title: str, parts: tuple[Part, ...], size_heading: str = "states") -> Table:
    rows = [(part.method, part.solver, part.states, part.alike, part.subject) for part in parts]
    return Table(title, ("method", "solver", size_heading, "alike", "components"), rows, rank_by=2)
