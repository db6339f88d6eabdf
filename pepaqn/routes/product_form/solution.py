"""Solve a recognised network, and answer in the model's own names."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.errors import LimitError
from pepaqn.queueing import NetworkResult, choose_solver, queue_covariance, solve
from pepaqn.routes.product_form import means
from pepaqn.routes.product_form.classes import ClassResult, class_results
from pepaqn.routes.product_form.counting import counts_of_places, counts_of_states
from pepaqn.routes.product_form.description import RecognisedNetwork, Tally
from pepaqn.routes.product_form.distribution import spread
from pepaqn.routes.product_form.outcomes import Outcomes
from pepaqn.system.rates.formula import Form

_SECONDS_BEFORE_APPROXIMATING = 60.0


@dataclass(frozen=True, eq=False)
class NetworkSolution(means.NamedMeans):
    """`variance` and `distribution` are worked out when asked for, exactly, whichever solver gave the means."""

    recognised: RecognisedNetwork = field(repr=False)
    jobs: Floats = field(repr=False)  # the mean at each place
    classes: tuple[ClassResult, ...] = ()

    def distribution(self, forms: Sequence[Form]) -> Outcomes:
        """The values that some weighted counts take together, a row for each, and their probabilities."""
        return spread(self.recognised, counts_of_states(self.recognised, forms))

    def joint_size(self, forms: Sequence[Form]) -> int:
        """Roughly the terms in `distribution`: the vectors of jobs, times the values of each further count."""
        sizes = [jobs + 1 for jobs in self.recognised.network.population.tolist()]
        return math.prod(sizes) * max(sizes) ** (len(forms) - 1)

    def variance(self, form: Form) -> float:
        counts = counts_of_states(self.recognised, [form])
        if counts.tables:
            return spread(self.recognised, counts).variance()
        # A class's total is fixed, so its fullest place may weigh 0. That avoids cancellation.
        places = self.recognised.places
        fullest = {places[number].job_class: number for number in np.argsort(self.jobs)}
        weights = counts.weights[:, 0] - counts.weights[[fullest[place.job_class] for place in places], 0]
        return means.variance_at_places(places, self.jobs, weights, self._covariance) if weights.any() else 0.0

    @cached_property
    def _covariance(self) -> Floats:
        return queue_covariance(self.recognised.network)


def solver_for(recognised: RecognisedNetwork, solver: str, approximate: bool) -> str:
    """Whoever allows an approximation would rather have one than wait long for the exact values."""
    if solver != "auto":
        return solver
    if approximate:
        with suppress(LimitError):
            return choose_solver(recognised.network, True, max_seconds=_SECONDS_BEFORE_APPROXIMATING)
    return choose_solver(recognised.network, approximate)


def solve_network(
    recognised: RecognisedNetwork, solver: str = "auto", *, approximate: bool = False, seed: int | None = None
) -> NetworkSolution:
    """The long-run means. `solver`, `seed` and the errors are those of `pepaqn.queueing.solve`."""
    marginals = any(_station_of(recognised, tally) is not None for tally in recognised.tallies)
    solver = solver_for(recognised, solver, approximate) if approximate else solver
    result = solve(recognised.network, solver, seed=seed, marginals=marginals)
    jobs = means.jobs_at_places(recognised, result.throughput, result.queue_length)
    population = means.populations(recognised, jobs)
    for tally in recognised.tallies:
        for level, chance in _levels(recognised, tally, result):
            if chance:
                for name in tally.members[level]:
                    population[name] += chance
    stations = means.station_results(recognised, result.throughput, result.queue_length)
    throughput = means.throughputs(recognised, result.throughput, jobs)
    bottleneck = means.bottleneck(recognised.stations, stations)
    return NetworkSolution(
        population,
        throughput,
        result.exact,
        result.solver,
        stations,
        bottleneck,
        recognised,
        jobs,
        class_results(recognised, result.throughput, jobs),
    )


def _station_of(recognised: RecognisedNetwork, tally: Tally) -> int | None:
    """The station whose jobs, and no others, the tally counts."""
    station = recognised.places[tally.places[0]].station if tally.places else None
    there = {number for number, place in enumerate(recognised.places) if place.station == station}
    return station if sorted(there) == sorted(tally.places) else None


def _levels(recognised: RecognisedNetwork, tally: Tally, result: NetworkResult) -> list[tuple[int, float]]:
    station = _station_of(recognised, tally)
    if station is not None and result.marginals is not None:
        return list(enumerate(result.marginals[station].tolist()))
    form = tuple((str(place), 1.0) for place in tally.places)
    levels, probability = spread(recognised, counts_of_places(recognised, [form]))
    return list(zip(levels[:, 0].astype(int).tolist(), probability.tolist(), strict=True))
