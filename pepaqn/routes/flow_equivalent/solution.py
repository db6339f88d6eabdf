"""Solve a model in which one load-dependent server stands for each product-form subnetwork.

The server's rates are the throughputs X_r(n) of the short-circuited subnetwork with the vector n of jobs in it. The
outer model gives the distribution of n, and the inner results are the subnetwork's for each n, weighted by that.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pepaqn.arrays import Ints
from pepaqn.errors import NotApplicableError
from pepaqn.limits import Limits
from pepaqn.markov import steady_state
from pepaqn.queueing import estimate_seconds
from pepaqn.routes.flow_equivalent.equivalent_server import EquivalentServer
from pepaqn.routes.flow_equivalent.reduction import LEAVE, Reduction, find_subnetworks
from pepaqn.routes.flow_equivalent.tagged_job import Aggregation
from pepaqn.routes.law import Law
from pepaqn.routes.product_form import (
    NetworkSolution,
    Refusal,
    StationResult,
    recognise,
    solve_network,
)
from pepaqn.routes.product_form.means import NamedMeans, bottleneck
from pepaqn.routes.product_form.outcomes import Outcomes
from pepaqn.statespace import Chain, build_chain
from pepaqn.system.rates.formula import Form
from pepaqn.system.system import System

_SMALL_TABLE = 100_000  # population vectors; for more, it pays to find out first how many jobs can be inside
_SECONDS_FOR_CMVA = 0.2


class OuterChain(Law):
    """The outer model as a chain, with what is needed of a `NetworkSolution`."""

    def __init__(self, chain: Chain) -> None:
        steady = steady_state(chain.generator)
        self.chain, self.probability, self.solver = chain, steady.probability, steady.solver
        self.population, self.throughput = chain.populations(self.probability), chain.throughputs(self.probability)

    def distribution(self, forms: Sequence[Form]) -> Outcomes:
        return Outcomes(np.array([self.chain.form_values(form) for form in forms]).T, self.probability).merged()

    def variance(self, form: Form) -> float:
        return self.distribution([form]).variance()

    def joint_size(self, forms: Sequence[Form]) -> int:
        return 1

    def departures(self, form: Form) -> float:
        """The rate at which the count falls."""
        jobs, moves = self.chain.form_values(form), self.chain.generator.to_scipy().tocoo()
        return float(self.probability[moves.row] @ (moves.data * (jobs[moves.col] < jobs[moves.row])))


OuterModel = OuterChain | NetworkSolution


@dataclass(frozen=True, eq=False)
class ReducedSolution(NamedMeans):
    """`states` is the size of the outer chain, or None if the outer model is a network."""

    states: int | None
    _reduction: Reduction = field(repr=False)
    _servers: list[EquivalentServer] = field(repr=False)
    _outer_system: System = field(repr=False)
    _outer: OuterModel = field(repr=False)

    def distribution(self, forms: Sequence[Form]) -> Outcomes:
        """The values that some weighted counts take together, a row for each, and their probabilities."""
        outcomes = self._outer.distribution([*forms, *(form for server in self._servers for form in server.forms)])
        for server in reversed(self._servers):
            outcomes = server.add_inner(forms, outcomes)
        return outcomes

    def joint_size(self, forms: Sequence[Form]) -> int:
        """The outer model is at hand, and a variance costs as much as a distribution."""
        return 1

    def variance(self, form: Form) -> float:
        return self._whole.variance(form) if self._whole else self.distribution([form]).variance()

    def aggregation(self, component: int) -> Aggregation:
        """For a tagged copy of the component."""
        inner = [s.inner_states(each) for s in self._servers for each in s.passages if each.component == component]
        return Aggregation(self._outer_system, self._outer, component, inner)

    @cached_property
    def _whole(self) -> NetworkSolution | None:
        return solve_network(self._reduction.whole) if self._reduction.whole else None


def solve_reduction(reduction: Reduction, limits: Limits, solver: str = "auto") -> ReducedSolution:
    """`solver` is for an outer model that is a network. `auto` takes CMVA there, unless that would be slow."""
    sizes = _most_inside(reduction, limits)
    servers = [EquivalentServer(*pair) for pair in zip(reduction.subnetworks, sizes, strict=True)]
    rates = {passage: rate for server in servers for passage, rate in server.rates().items()}
    system = reduction.outer(rates)
    outer = solve_outer(system, limits, solver)
    population, throughput = Counter(dict.fromkeys(reduction.system.holders, 0.0)), Counter[str]()
    population.update({name: mean for name, mean in outer.population.items() if name in population})
    throughput.update({label: rate for label, rate in outer.throughput.items() if label != LEAVE})
    stations: list[StationResult] = []
    for server in servers:
        inner = server.means(outer.distribution(server.forms))
        if isinstance(outer, OuterChain) and server.has_releases:
            actual = [outer.departures(form) for form in server.forms]
            if not np.allclose(actual, inner.departures, rtol=1e-6, atol=0):
                return solve_reduction(_without_releases(reduction), limits, solver)
        population.update(inner.population)
        throughput.update(inner.throughput)
        stations += inner.stations
    described = [station for server in servers for station in server.recognised.stations]
    if reduction.whole and len(stations) < len(reduction.whole.stations):
        stations, described = list(solve_network(reduction.whole).stations), list(reduction.whole.stations)
    return ReducedSolution(
        population={name: float(mean) for name, mean in population.items()},
        throughput={label: float(rate) for label, rate in throughput.items()},
        exact=reduction.whole is not None and (isinstance(outer, OuterChain) or outer.exact),
        solver=outer.solver,
        stations=tuple(stations),
        bottleneck=bottleneck(described, stations),
        states=outer.chain.size if isinstance(outer, OuterChain) else None,
        _reduction=reduction,
        _servers=servers,
        _outer_system=system,
        _outer=outer,
    )


def _most_inside(reduction: Reduction, limits: Limits) -> list[Ints]:
    """For each subnetwork, the most jobs in each passage. Which states are reachable does not depend on the rates."""
    sizes = [subnetwork.recognised.network.population for subnetwork in reduction.subnetworks]
    if reduction.whole or all(np.prod(jobs + 1.0) <= _SMALL_TABLE for jobs in sizes):
        return sizes
    chain = build_chain(reduction.outer({}), limits)
    return [
        np.array([chain.form_values(((passage.name, 1.0),)).max() for passage in subnetwork.passages], dtype=np.int64)
        for subnetwork in reduction.subnetworks
    ]


def solve_outer(system: System, limits: Limits, solver: str) -> OuterModel:
    found = recognise(system)
    if isinstance(found, Refusal):
        if solver != "auto":
            raise NotApplicableError(
                f"the solver {solver} needs a network, and the outer model is none: {found.reason}"
            )
        return OuterChain(build_chain(system, limits))
    quick = solver == "auto" and estimate_seconds(found.network, "cmva") < _SECONDS_FOR_CMVA
    return solve_network(found, "cmva" if quick else solver)


def _without_releases(reduction: Reduction) -> Reduction:
    """A partner holds up a way out. That would stall the whole server, so its state must stay outside."""
    found = find_subnetworks(reduction.system, releases=False)
    if isinstance(found, Refusal):
        raise NotApplicableError(f"a partner can block the way out of the subnetwork, and otherwise {found.reason}")
    return found
