"""Why a route does not apply."""

from collections.abc import Callable
from functools import cached_property


class Refusal:
    """`reason` is a sentence in the model's own names, without a full stop. One that takes work may be put off."""

    def __init__(self, reason: str | Callable[[], str]) -> None:
        self._reason = reason

    def __repr__(self) -> str:
        return f"Refusal({self.reason!r})"

    @cached_property
    def reason(self) -> str:
        return self._reason if isinstance(self._reason, str) else self._reason()


class NearMiss(Refusal):
    """The block has the look of what the route is for."""
