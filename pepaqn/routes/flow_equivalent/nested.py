"""Nested pools, aggregated from the inside out.

Each region is solved on its own for every number of jobs, and one load-dependent server takes its place. That is
Courtois's hierarchical decomposition ("Decomposability: Queueing and Computer System Applications").
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pepaqn.limits import Limits
from pepaqn.routes.flow_equivalent.inner_states import InnerFlow, InnerStates, ratio
from pepaqn.routes.flow_equivalent.regions import PoolRegion, next_region
from pepaqn.routes.flow_equivalent.solution import OuterModel, solve_outer
from pepaqn.routes.flow_equivalent.tagged_job import Aggregation
from pepaqn.routes.law import Law
from pepaqn.routes.product_form.outcomes import Outcomes, gathered
from pepaqn.routes.product_form.recognition.refusal import RefusedError
from pepaqn.routes.refusal import Refusal
from pepaqn.runtime import progress
from pepaqn.system.rates.formula import Form, split_factor
from pepaqn.system.system import System

_SATURATED = 1e-4  # once a pool is full, further jobs are solved for only as its throughput changes by this share
_NEGLIGIBLE = 1e-15


def find_regions(system: System) -> list[PoolRegion] | Refusal:
    """The regions from the inside out. Solves nothing."""
    regions = []
    try:
        while (region := next_region(system)) is not None:
            regions.append(region)
            system = region.replaced(dict.fromkeys(sorted(region.exits), (1.0,)))
    except RefusedError as refused:
        return Refusal(str(refused))
    return regions or Refusal("no jobs pass through a pool of tokens")


class NestedSolution:
    """`law` is that of the system, and `outer` that of the outermost model."""

    def __init__(self, system: System, limits: Limits, solver: str) -> None:
        self._servers: list[_SolvedRegion] = []
        while (region := next_region(system)) is not None:
            self._servers.append(_SolvedRegion(region, limits))
            system = region.replaced(self._servers[-1].throughputs())
        self._outer_system, self.outer = system, solve_outer(system, limits, solver)
        self.law = _expanded(self.outer, self._servers)

    def aggregation(self) -> Aggregation:
        """For a tagged job."""
        system, held, inner = self._outer_system, dict[str, list[str]](), []
        for depth, server in enumerate(self._servers):
            name = server.region.name
            held[name] = [state for own in server.region.names for state in held.get(own, [own])]
            if name in system.holders:
                inner.append(self._inner_states(depth, held[name]))
        return Aggregation(system, self.outer, system.holders[inner[0].name][0], inner)

    def _inner_states(self, depth: int, states: list[str]) -> InnerStates:
        """The states share the throughput of an action in proportion to their jobs and their rates."""
        server, automaton = self._servers[depth], self._servers[0].region.automaton
        laws = [_expanded(law, self._servers[:depth]) for law in server.solved.values()]
        loads = np.arange(server.region.most + 1)
        solved = server.sizes.searchsorted(loads, side="right") - 1
        jobs = {state: np.array([0.0, *(law.population.get(state, 0.0) for law in laws)]) for state in states}
        offers: dict[str, list[InnerFlow]] = {}
        for state in states:
            for step in automaton.activities[automaton.states.index(state)]:
                weight = split_factor(step.rate)[0] * jobs[state]
                flow = InnerFlow(state, step.action, automaton.states[step.target], weight)
                offers.setdefault(step.action, []).append(flow)
        flows = []
        for action, own in offers.items():
            total = [0.0, *(law.throughput.get(action, 0.0) for law in laws)]
            weight = np.sum([each.rate for each in own], axis=0)
            flows += [each._replace(rate=(ratio(each.rate, weight) * total)[solved]) for each in own]
        jobs = {state: table[solved] for state, table in jobs.items()}
        jobs[states[0]] += loads - server.sizes[solved]
        return InnerStates(server.region.name, (server.region.name,), jobs, flows)


def _expanded(law: Law, servers: Sequence["_SolvedRegion"]) -> Law:
    """The law of a model with these servers, from the inside out, as one of the states that they stand for."""
    for server in reversed(servers):
        law = _ConditionedLaw(law, server)
    return law


class _SolvedRegion:
    """A region solved for some numbers of jobs. With a number between those, the further jobs wait at its entry."""

    def __init__(self, region: PoolRegion, limits: Limits) -> None:
        self.region = region
        self.solved: dict[int, OuterModel] = {}
        jobs, stride, last = 1, 1, 0.0
        while jobs <= region.most:
            progress.report(f"Aggregating {region.name}", jobs, region.most)
            self.solved[jobs] = solve_outer(region.alone(jobs), limits, "auto")
            rate = sum(self.solved[jobs].throughput.get(action, 0.0) for action in region.exits)
            if region.pool and jobs > region.pool.capacity:
                stride = 2 * stride if abs(rate - last) < _SATURATED * rate / 2 else max(1, stride // 2)
            jobs, last = jobs + stride, rate
        self.sizes = np.array([0, *self.solved])
        pool = region.system.components[region.pool.number] if region.pool else None
        self.when_empty = {pool.automaton.states[0]: float(pool.copies)} if pool else {}

    def solved_size(self, jobs: int) -> int:
        return int(self.sizes[self.sizes.searchsorted(jobs, side="right") - 1])

    def throughputs(self) -> dict[str, Sequence[float]]:
        laws = [self.solved[self.solved_size(jobs)] for jobs in range(1, max(self.solved) + 1)]
        return {action: [law.throughput.get(action, 0.0) for law in laws] for action in sorted(self.region.exits)}


class _ConditionedLaw(Law):
    """The outer model's law, with the region's for each number of jobs, weighted by the chance of that number."""

    def __init__(self, outer: Law, server: _SolvedRegion) -> None:
        self.outer, self.server = outer, server
        region = server.region
        self._load: Form = ((region.name, 1.0),)
        population, throughput = defaultdict(float, outer.population), defaultdict(float, outer.throughput)
        population.pop(region.name, None)
        loads, chances = outer.distribution([self._load])
        for jobs, chance in zip(loads[:, 0].astype(int).tolist(), chances.tolist(), strict=True):
            size = server.solved_size(jobs)
            inner = server.solved.get(size)
            for name, mean in (inner.population if inner else server.when_empty).items():
                population[name] += chance * mean
            population[region.entry] += chance * (jobs - size)
            for action, rate in (inner.throughput if inner else {}).items():
                throughput[action] += 0.0 if action in region.exits else chance * rate  # the outer model has those
        self.population, self.throughput = dict(population), dict(throughput)

    def distribution(self, forms: Sequence[Form]) -> Outcomes:
        values, probability = self.outer.distribution([*forms, self._load])
        likely = probability > _NEGLIGIBLE * probability.max()
        values, probability = values[likely], probability[likely]
        weights = [dict(form) for form in forms]
        at_entry = np.array([each.get(self.server.region.entry, 0.0) for each in weights])
        empty = [sum(each.get(name, 0.0) * count for name, count in self.server.when_empty.items()) for each in weights]
        inner = {0: Outcomes(np.array([empty]), np.ones(1))}
        pieces = []
        for jobs in np.unique(values[:, -1]).astype(int).tolist():
            rows, size = values[:, -1] == jobs, self.server.solved_size(jobs)
            if size not in inner:
                inner[size] = self.server.solved[size].distribution(forms)
            sums = values[rows, None, :-1] + inner[size].values + (jobs - size) * at_entry
            chances = np.outer(probability[rows], inner[size].probability)
            pieces.append(Outcomes(sums.reshape(-1, len(forms)), chances.ravel()).merged())
        return gathered(pieces)

    def variance(self, form: Form) -> float:
        return self.distribution([form]).variance()

    def joint_size(self, forms: Sequence[Form]) -> int:
        return 1
