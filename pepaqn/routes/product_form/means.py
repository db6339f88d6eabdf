"""From the means of a network to those of the model: populations, throughputs and stations."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.routes.law import Law
from pepaqn.routes.product_form.counting import counts_of_places
from pepaqn.routes.product_form.description import Place, QueueingStation, RecognisedNetwork
from pepaqn.routes.product_form.distribution import spread
from pepaqn.routes.product_form.outcomes import Outcomes
from pepaqn.system.rates.formula import evaluate_rows, expanded, forms_in


@dataclass(frozen=True)
class StationResult:
    """`utilisation` is the share of the station's full capacity in use. `response_time` is that of one visit."""

    name: str
    utilisation: float
    throughput: float
    queue_length: float
    response_time: float


@dataclass(frozen=True, eq=False)
class NamedMeans(Law):
    """Results by local state, action and station."""

    population: dict[str, float]
    throughput: dict[str, float]
    exact: bool
    solver: str
    stations: tuple[StationResult, ...]
    bottleneck: str


def jobs_at_places(recognised: RecognisedNetwork, throughput: Floats, queue_length: Floats) -> Floats:
    """Little's law where jobs think. In a queue, a class's jobs are shared out in proportion to demand."""
    demands = recognised.network.demands
    per_demand = np.vstack([queue_length / np.where(demands > 0, demands, 1), throughput])
    return np.array(
        [p.demand * per_demand[-1 if p.station is None else p.station, p.job_class] for p in recognised.places]
    )


def variance_at_places(places: Sequence[Place], jobs: Floats, weights: Floats, covariance: Floats) -> float:
    """That of a weighted count of the jobs. `covariance` is the network's, by station and class, with thinking last.

    Given the jobs of each class at each station, they fall on its places independently, in proportion to demand.
    """
    cells = tuple(np.array([(-1 if p.station is None else p.station, p.job_class) for p in places]).T)
    demands = np.array([place.demand for place in places])
    demand, weighted = np.zeros((2, *covariance.shape[:2]))
    np.add.at(demand, cells, demands)
    np.add.at(weighted, cells, weights * demands / demand[cells])
    within = jobs @ (weights - weighted[cells]) ** 2
    return max(float(within + np.einsum("kr,krls,ls", weighted, covariance, weighted)), 0.0)


def populations(recognised: RecognisedNetwork, jobs: Floats) -> dict[str, float]:
    """All but what the tallies add."""
    population = dict(recognised.constants)
    for place, mean in zip(recognised.places, jobs.tolist(), strict=True):
        for name, weight in place.members:
            population[name] = population.get(name, 0.0) + weight * mean
    return {name: max(mean, 0.0) for name, mean in population.items()}


def throughputs(
    recognised: RecognisedNetwork, throughput: Floats, jobs: Floats, sizes: Outcomes | None = None
) -> dict[str, float]:
    """`sizes` is the distribution of the classes' populations, if they vary."""
    flows: list[tuple[str, float]] = []
    for place, mean in zip(recognised.places, jobs, strict=True):
        flows += [(way.action, throughput[place.job_class] * place.visits * way.probability) for way in place.routes]
        flows += [(label, mean * rate) for label, rate in place.loops]
    for label, rate in recognised.rewards:
        terms = expanded(rate)
        if not terms.others:
            flows.append((label, terms.constant + sum(weight * jobs[int(place)] for place, weight in terms.form)))
            continue
        forms = forms_in([rate])
        given = sizes and Outcomes(np.pad(sizes.values, ((0, 0), (len(forms), 0))), sizes.probability)
        values, probability = spread(recognised, counts_of_places(recognised, forms), given)
        flows.append((label, evaluate_rows(rate, forms, values) @ probability))
    total: dict[str, float] = {}
    for label, flow in flows:
        total[label] = total.get(label, 0.0) + float(flow)
    return total


def station_results(
    recognised: RecognisedNetwork, throughput: Floats, queue_length: Floats
) -> tuple[StationResult, ...]:
    """Each station's columns, from the throughputs by class and the queue lengths by station and class."""
    work, visits = recognised.network.demands @ throughput, recognised.visits @ throughput
    rows = zip(recognised.stations, work.tolist(), visits.tolist(), queue_length.sum(axis=1).tolist(), strict=True)
    return tuple(
        StationResult(station.name, min(busy / station.peak, 1.0), flow, length, length / flow if flow else 0.0)
        for station, busy, flow, length in rows
    )


def bottleneck(stations: Iterable[QueueingStation], results: Iterable[StationResult]) -> str:
    """The name of the station that works nearest to the greatest speed that more jobs could give it.

    That is the one with the highest utilisation, unless a station has slowed down under its load.
    """

    def saturation(station: QueueingStation, result: StationResult) -> float:
        ahead = station.speeds[min(max(int(result.queue_length), 1), len(station.speeds)) - 1 :].max()
        return result.utilisation * (1.0 if ahead == station.speeds.max() else station.peak / ahead)

    return max(zip(stations, results, strict=True), key=lambda pair: saturation(*pair))[1].name
