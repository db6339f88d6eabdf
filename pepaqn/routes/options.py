"""How a model is to be solved."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass

from pepaqn.errors import UsageError
from pepaqn.limits import PRECISION, TIME_LIMIT
from pepaqn.wording import option


@dataclass(frozen=True)
class Options:
    """The arguments of `Model.solve`. `catalogue.checked_options` makes one whose method and solver exist."""

    method: str = "auto"
    solver: str = "auto"
    approximate: bool = False
    seed: int | None = None
    precision: float = PRECISION
    time_limit: float = TIME_LIMIT
    executor: Executor | None = None

    def __post_init__(self) -> None:
        if self.seed is not None and self.seed < 0:
            raise UsageError(f"the seed must not be negative, and is {self.seed}")
        for name in ("precision", "time_limit"):
            if not 0 < getattr(self, name) < math.inf:
                raise UsageError(f"{option(name)} must be a positive number, not {getattr(self, name)}")

    @property
    def may_approximate(self) -> bool:
        """Whether the planner may fall back on an approximation."""
        return self.approximate and self.method == "auto"
