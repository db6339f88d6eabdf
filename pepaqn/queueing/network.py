"""The description of a product-form queueing network: closed, open or mixed."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pepaqn.arrays import Floats, Ints
from pepaqn.errors import DataError
from pepaqn.queueing.inputs import counts, entries, read_only, speed_list, times


@dataclass(frozen=True, init=False, eq=False)
class Network:
    """What closed and mixed networks have in common."""

    demands: Floats
    population: Ints
    think: Floats
    speeds: tuple[Floats, ...]
    class_speeds: tuple[tuple[Floats, ...] | None, ...]
    copies: Ints
    queue_names: tuple[str, ...]
    class_names: tuple[str, ...]

    def _key(self) -> tuple[Any, ...]:
        return tuple(_nested_tuples(getattr(self, field.name)) for field in fields(self))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())


@dataclass(frozen=True, init=False, eq=False)
class ClosedNetwork(Network):
    """Jobs of several classes that circulate among queues and a think stage.

    - `demands[k][r]`: the service that a job of class r needs from queue k in one cycle, at speed 1.
    - `population[r]`: the number of jobs of class r.
    - `think[r]`: the time that a job of class r spends in one cycle outside all queues.
    - `speeds[k]`: queue k's speed with 1, 2, ... jobs. The last entry holds from there on.
    - `class_speeds[k][r]`: a further factor on the speed at which queue k serves class r, with 1, 2, ... jobs of
      that class there. None, for a queue or for one class at it, means 1.
    - `copies[k]`: the number of identical queues that row k stands for. Results describe one of them.
    - `queue_names`, `class_names`: names for messages.

    A queue that holds m_r jobs of class r, m in all, weighs
    m! Π_r (demand_r^m_r / m_r!) / (Π_{j≤m} speed(j) Π_r Π_{j≤m_r} class_speed_r(j)).

    Raises `DataError`, which names the entry, if one is missing, negative or not finite.

    Examples:
        >>> ClosedNetwork([[0.75, 1.5], [0.12, 0.9]], population=[300, 30], speeds=[[1, 2, 3, 4], [1]]).think
        array([0., 0.])
    """

    def __init__(
        self,
        demands: ArrayLike,
        population: ArrayLike,
        think: ArrayLike | None = None,
        speeds: Any = None,
        *,
        class_speeds: Any = None,
        copies: ArrayLike | None = None,
        queue_names: Any = None,
        class_names: Any = None,
    ) -> None:
        jobs = counts(entries(population, "population"), "population", 0)
        classes = len(jobs)
        rows = [times(row, f"demands[{k}]", classes) for k, row in enumerate(entries(demands, "demands"))]
        queues = len(rows)

        def by_queue(values: Any, name: str, default: Any = None) -> list[Any]:
            return [default] * queues if values is None else entries(values, name, queues, "queue")

        checked = {
            "demands": read_only(np.array(rows, dtype=float).reshape(queues, classes)),
            "population": read_only(np.array(jobs, dtype=np.int64)),
            "think": read_only(np.zeros(classes) if think is None else np.array(times(think, "think", classes))),
            "speeds": tuple(speed_list(row, f"speeds[{k}]") for k, row in enumerate(by_queue(speeds, "speeds"))),
            "class_speeds": tuple(
                _speeds_by_class(row, f"class_speeds[{k}]", classes)
                for k, row in enumerate(by_queue(class_speeds, "class_speeds"))
            ),
            "copies": read_only(np.array(counts(by_queue(copies, "copies", 1), "copies", 1), dtype=np.int64)),
            "queue_names": _names(queue_names, "queue", queues),
            "class_names": _names(class_names, "class", classes),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        for r in np.flatnonzero((self.population > 0) & (self.think == 0) & ~self.demands.any(axis=0)):
            raise DataError(
                f"population[{r}] is {jobs[r]}, but {self.class_names[r]} has no demand at any queue and no think "
                "time, so its jobs have nowhere to be"
            )


@dataclass(frozen=True, init=False, eq=False)
class MixedNetwork(Network):
    """A network in which some classes, or all, are open: their jobs arrive in Poisson streams, and leave.

    - `arrivals[r]`: the arrival rate of class r, or 0 if it is closed.
    - `population[r]`: the number of jobs of class r, or 0 if it is open. Leave it out if all classes are.
    - `demands[k][r]` and `think[r]` of an open class: a job's service at queue k, and its time at delay stations,
      between its arrival and its departure.

    The other arguments, and the errors, are those of `ClosedNetwork`. Only closed classes may have `class_speeds`.

    Examples:
        >>> MixedNetwork([[0.5], [0.2]], arrivals=[3], speeds=[[1, 2], [1]]).loads  # two servers, then one
        array([0.75, 0.6 ])
    """

    arrivals: Floats

    def __init__(
        self,
        demands: ArrayLike,
        arrivals: ArrayLike,
        population: ArrayLike | None = None,
        think: ArrayLike | None = None,
        speeds: Any = None,
        *,
        class_speeds: Any = None,
        copies: ArrayLike | None = None,
        queue_names: Any = None,
        class_names: Any = None,
    ) -> None:
        classes = len(entries(arrivals, "arrivals"))
        rates = read_only(np.array(times(arrivals, "arrivals", classes)))
        jobs = [0] * classes if population is None else entries(population, "population", classes, "class")
        names = {"queue_names": queue_names, "class_names": class_names}
        closed = ClosedNetwork(demands, jobs, think, speeds, class_speeds=class_speeds, copies=copies, **names)
        for name, value in (vars(closed) | {"arrivals": rates}).items():
            object.__setattr__(self, name, value)
        for r in np.flatnonzero(rates):
            if self.population[r]:
                raise DataError(
                    f"arrivals[{r}] is {rates[r]} and population[{r}] is {jobs[r]}, but a class is open or closed, "
                    "so one of them must be 0"
                )
            for k, lists in enumerate(self.class_speeds):
                if lists is not None and np.any(lists[r] != 1):
                    raise DataError(f"class_speeds[{k}][{r}] is given, but {self.class_names[r]} is open")

    @property
    def loads(self) -> Floats:
        """The share of each queue's final speed that the open classes need. A queue is stable if it is below 1."""
        with np.errstate(over="ignore"):
            return self.demands @ self.arrivals / [speeds[-1] for speeds in self.speeds]


def queue_fields(network: Network, rows: list[int]) -> dict:
    """The arguments that describe the given queues."""
    names = "demands", "speeds", "class_speeds", "copies", "queue_names"
    return {name: [getattr(network, name)[k] for k in rows] for name in names}


def _speeds_by_class(lists: Any, name: str, classes: int) -> tuple[Floats, ...] | None:
    if lists is None:
        return None
    return tuple(speed_list(row, f"{name}[{r}]") for r, row in enumerate(entries(lists, name, classes, "class")))


def _names(names: Any, kind: str, count: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"{kind} {index}" for index in range(count))
    return tuple(map(str, entries(names, f"{kind}_names", count, kind)))


def _nested_tuples(value: Any) -> Any:
    return tuple(map(_nested_tuples, value)) if isinstance(value, tuple | np.ndarray) else value
