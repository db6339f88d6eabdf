"""The canonical form of a network that solvers work on, and the way back from it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pepaqn.arrays import Floats, Ints
from pepaqn.errors import DataError
from pepaqn.queueing.network import ClosedNetwork

_CONSTANT = np.ones(1)


@dataclass(frozen=True, eq=False)
class Core:
    """A network with the fields of `ClosedNetwork`, in which:

    - every class has jobs and visits a queue, and every queue is visited;
    - classes come in falling order of population, in time units that make their largest demand about 1;
    - a list of speeds stops where it becomes constant or the jobs run out, and a list of one speed is [1].
    """

    demands: Floats
    population: Ints
    think: Floats
    speeds: tuple[Floats, ...]
    class_speeds: tuple[tuple[Floats, ...] | None, ...]
    copies: Ints

    @property
    def queues(self) -> int:
        return len(self.demands)

    @property
    def classes(self) -> int:
        return len(self.population)

    @cached_property
    def jobs(self) -> int:
        return sum(self.population.tolist())

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape of the lattice of all population vectors up to the network's."""
        return tuple((self.population + 1).tolist())

    @cached_property
    def points(self) -> float:
        return math.prod(map(float, self.shape))

    @cached_property
    def all_queues(self) -> int:
        """The number of queues, copies included."""
        return sum(self.copies.tolist())

    @property
    def log_factorials(self) -> float:
        """log Π N_r!"""
        return math.fsum(math.lgamma(jobs + 1) for jobs in self.population.tolist())

    @property
    def final_speeds(self) -> Floats:
        return np.array([speeds[-1] for speeds in self.speeds])

    def at_final_speeds(self) -> "Core":
        """The constant-rate network whose queues always run as they do when full."""
        return replace(self, demands=self.demands / self.final_speeds[:, None], speeds=(_CONSTANT,) * self.queues)

    def select(self, rows: Ints) -> "Core":
        """The network with one queue for each of `rows`."""
        return replace(
            self,
            demands=self.demands[rows],
            speeds=tuple(self.speeds[k] for k in rows),
            class_speeds=tuple(self.class_speeds[k] for k in rows),
            copies=np.ones(len(rows), dtype=np.int64),
        )

    def written_out(self) -> "Core":
        """The same network with a row for each copy of a queue."""
        return self.select(np.repeat(np.arange(self.queues), self.copies))

    @property
    def first_copies(self) -> Ints:
        """Where each queue's first copy is in `written_out()`."""
        return np.cumsum(self.copies) - self.copies


@dataclass(frozen=True, eq=False)
class CoreMeans:
    """What a solver finds for a `Core`. `exact` is None unless an option has changed the solver's nature."""

    log_constant: float
    throughput: Floats
    queue_length: Floats
    exact: bool | None = None
    standard_error: float | None = None


@dataclass(frozen=True, eq=False)
class Canonicalisation:
    """A network's core: which queues and classes it keeps, and each kept class's time unit as a power of two."""

    network: ClosedNetwork
    core: Core
    queues: Ints
    classes: Ints
    unit_exponents: Ints

    @property
    def thinkers(self) -> Ints:
        """The classes whose jobs never leave the think stage."""
        return np.flatnonzero((self.network.population > 0) & ~self.network.demands.any(axis=0))

    def log_constant(self, of_core: float) -> float:
        terms = [of_core, math.log(2) * float(self.unit_exponents @ self.core.population.astype(float))]
        for r in self.thinkers:
            jobs = int(self.network.population[r])
            terms += [jobs * math.log(self.network.think[r]), -math.lgamma(jobs + 1)]
        return math.fsum(terms)

    def restore(self, means: CoreMeans) -> CoreMeans:
        """The core's results in the network's own order and units."""
        network, thinkers = self.network, self.thinkers
        throughput, queue_length = np.zeros(len(network.population)), np.zeros(network.demands.shape)
        throughput[self.classes] = np.ldexp(means.throughput, -self.unit_exponents)
        throughput[thinkers] = network.population[thinkers] / network.think[thinkers]
        queue_length[np.ix_(self.queues, self.classes)] = means.queue_length
        log_constant = self.log_constant(means.log_constant)
        return replace(means, log_constant=log_constant, throughput=throughput, queue_length=queue_length)


def canonicalise(network: ClosedNetwork) -> Canonicalisation:
    """Take out of a network all that needs no solver."""
    classes = np.flatnonzero((network.population > 0) & network.demands.any(axis=0))
    classes = classes[np.argsort(-network.population[classes], kind="stable")]
    queues = np.flatnonzero(network.demands[:, classes].any(axis=1))
    population, demands = network.population[classes], network.demands[np.ix_(queues, classes)]
    speeds, class_speeds = [], []
    for row, k in zip(demands, queues, strict=True):
        visitors = population * (row > 0)
        speeds.append(_shortened(network.speeds[k], sum(visitors.tolist()), row))
        given = network.class_speeds[k]
        lists = [_shortened(given[r], visitors[i], row[i : i + 1]) for i, r in enumerate(classes)] if given else []
        class_speeds.append(tuple(lists) if any(len(each) > 1 for each in lists) else None)
    think = network.think[classes]
    exponents = np.frexp(np.maximum(demands.max(axis=0, initial=0), think))[1]
    core = Core(
        np.ascontiguousarray(np.ldexp(demands, -exponents)),
        population,
        np.ldexp(think, -exponents),
        tuple(speeds),
        tuple(class_speeds),
        network.copies[queues],
    )
    return Canonicalisation(network, core, queues, classes, exponents)


def _shortened(speeds: Floats, jobs: int, demands: Floats) -> Floats:
    """The speeds that matter to `jobs` jobs. A constant speed is moved into `demands`, in place."""
    speeds = until_constant(speeds[: max(jobs, 1)])
    if len(speeds) > 1:
        return speeds.copy()
    if speeds[0] == 1:
        return _CONSTANT
    with np.errstate(all="ignore"):
        divided = demands / speeds[0]
    if not np.all((demands == 0) | ((divided >= np.finfo(float).tiny) & (divided < np.inf))):
        raise DataError(f"the demands {demands.tolist()} at speed {speeds[0]} are beyond the range of floating point")
    demands[:] = divided
    return _CONSTANT


def until_constant(speeds: Floats) -> Floats:
    """A list of speeds without the repeats of its last."""
    if len(speeds) == 1:
        return speeds
    changes = np.flatnonzero(speeds != speeds[-1])
    return speeds[: changes[-1] + 2 if changes.size else 1]


def speeds_up_to(speeds: Floats, jobs: int) -> Floats:
    """The speeds with 1 to `jobs` jobs."""
    return speeds[np.minimum(np.arange(jobs), len(speeds) - 1)]
