"""The random quantities of a model: functions of its state, and of its path."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeAlias, TypeVar

from pepaqn.system.rates.formula import Value

# Times in increasing order, or None for the long run.
Times: TypeAlias = tuple[float, ...] | None


@dataclass(frozen=True)
class StateFunction:
    """`value` in the long run, or at each of `times`. `name` is what messages call it."""

    value: Value
    times: Times = None
    name: str = field(default="", compare=False)

    @property
    def formulas(self) -> tuple[Value, ...]:
        return (self.value,)


@dataclass(frozen=True)
class TimeTo:
    """The first time, from `earliest` on, at which `condition` holds. It is infinite if `invariant` fails before."""

    condition: Value
    invariant: Value = 1.0
    earliest: float = 0.0
    name: str = field(default="", compare=False)

    @property
    def formulas(self) -> tuple[Value, ...]:
        return self.condition, self.invariant


@dataclass(frozen=True)
class Accumulated:
    """The integral of `reward` over time, from 0 to `until`."""

    reward: Value
    until: float | TimeTo
    name: str = field(default="", compare=False)

    @property
    def formulas(self) -> tuple[Value, ...]:
        return self.reward, *(self.until.formulas if isinstance(self.until, TimeTo) else ())


@dataclass(frozen=True)
class Passage:
    """The time from an occurrence of an action in `start`, in the long run, to the next of one in `end`.

    With no `start`, it runs from the initial state. With `tag`, the actions are those of one copy of that process.
    """

    start: frozenset[str]
    end: frozenset[str]
    tag: str | None = None
    name: str = field(default="", compare=False)

    @property
    def formulas(self) -> tuple[Value, ...]:
        return ()


PathQuantity: TypeAlias = TimeTo | Accumulated | Passage
RandomQuantity: TypeAlias = StateFunction | PathQuantity

Rewritten = TypeVar("Rewritten", bound=RandomQuantity)


def with_formulas(quantity: Rewritten, change: Callable[[Value], Value]) -> Rewritten:
    """The quantity with each of its formulas changed."""
    if isinstance(quantity, StateFunction):
        return replace(quantity, value=change(quantity.value))
    if isinstance(quantity, TimeTo):
        return replace(quantity, condition=change(quantity.condition), invariant=change(quantity.invariant))
    if isinstance(quantity, Accumulated):
        until = with_formulas(quantity.until, change) if isinstance(quantity.until, TimeTo) else quantity.until
        return replace(quantity, reward=change(quantity.reward), until=until)
    return quantity
