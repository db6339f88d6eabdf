"""What each spelling yields before the classes are merged and the traffic equations solved."""

from dataclasses import dataclass, field

from pepaqn.routes.product_form.recognition.speeds import Speed
from pepaqn.system.rates.formula import Form, Value


@dataclass(eq=False)
class DraftStation:
    name: str
    speed: Speed


@dataclass
class DraftPlace:
    """Where a job can be.

    `moves` lists (label, target's key, rate at speed 1). `loops` lists (label, rate) for the self-loops that
    no station slows. `members` is what one job here adds to each name's count.
    """

    name: str
    members: Form = ()
    station: DraftStation | None = None
    moves: list[tuple[str, str, float]] = field(default_factory=list)
    loops: list[tuple[str, float]] = field(default_factory=list)


@dataclass
class DraftClass:
    name: str
    population: int
    places: dict[str, DraftPlace]


@dataclass
class Draft:
    """`rewards` lists (label, total rate as a formula over the places' keys) for all other self-loops.

    Each of `tallies` is a component that counts the jobs in some places, with its members at each count.
    `left_queues` names the places where jobs may have to wait, but which they leave for good.
    `apart` has the keys of places whose classes must stay as they are, neither merged nor dropped.
    """

    classes: list[DraftClass] = field(default_factory=list)
    rewards: list[tuple[str, Value]] = field(default_factory=list)
    tallies: list[tuple[list[str], tuple[tuple[str, ...], ...]]] = field(default_factory=list)
    constants: dict[str, float] = field(default_factory=dict)
    left_queues: list[str] = field(default_factory=list)
    apart: set[str] = field(default_factory=set)
