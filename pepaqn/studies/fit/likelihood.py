"""The likelihood of observed populations in a product-form network.

With m_p jobs at place p and n_k at station k, the probability of a state is
Π_p (demand_p^m_p / m_p!) · Π_k (n_k! / Π_{j≤n_k} speed_k(j)) / G. That is an exponential family. Its natural parameters
are log demand_p and −log speed_k(j), and their statistics are m_p and [n_k ≥ j]. So the gradient of the log-likelihood
is the observed mean of the statistics less their mean in the network.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pepaqn.arrays import Floats
from pepaqn.queueing import NetworkResult
from pepaqn.queueing.canonical_form import speeds_up_to, until_constant
from pepaqn.routes.product_form import RecognisedNetwork
from pepaqn.routes.product_form.means import jobs_at_places

NetworkSolver = Callable[..., NetworkResult]  # `queueing.solve`, with the solver and its options filled in

_MOST_SPEEDS = 100_000


class LikelihoodValue(NamedTuple):
    """For one observation: the log-likelihood, and its gradient in the natural parameters."""

    log_likelihood: float
    gradient: Floats
    exact: bool
    solver: str


class Likelihood:
    """`jobs[row, place]` are observed `states`, or else means, which say nothing of how speed changes with load."""

    def __init__(self, recognised: RecognisedNetwork, jobs: Floats, states: bool, solver: NetworkSolver) -> None:
        self.recognised, self.solver = recognised, solver
        self.places, queues = len(recognised.places), len(recognised.stations)
        self.stations = np.array([queues if place.station is None else place.station for place in recognised.places])
        self.classes = np.array([place.job_class for place in recognised.places])
        longest = max(_MOST_SPEEDS, *(len(station.speeds) for station in recognised.stations))
        self.loads = min(int(recognised.network.population.sum()), longest)
        self.speeds_vary = False
        self.statistics = np.zeros(self.places + queues * self.loads)
        self.statistics[: self.places] = jobs.mean(axis=0)
        self.constant = 0.0
        if states:
            at_stations = (jobs @ (self.stations[:, None] == np.arange(queues))).round().astype(np.int64)
            shares = [self._at_least(np.bincount(column) / len(jobs)) for column in at_stations.T]
            self.statistics[self.places :] = np.concatenate(shares)
            self.constant = (_log_factorials(at_stations) - _log_factorials(jobs)) / len(jobs)

    def natural(self, recognised: RecognisedNetwork) -> Floats:
        """The natural parameters of a network of the same shape, less the factors that cancel in a probability."""
        alone = np.array([*(station.speeds[0] for station in recognised.stations), 1.0])
        demands = np.log([place.demand for place in recognised.places] / alone[self.stations])
        demands -= (np.bincount(self.classes, demands) / np.bincount(self.classes))[self.classes]
        speeds = [speeds_up_to(s.speeds, self.loads) / s.speeds[0] for s in recognised.stations]
        return np.concatenate([demands, -np.log(speeds).ravel()])

    def evaluate(self, natural: Floats) -> LikelihoodValue:
        demands = np.exp(natural[: self.places])
        by_station = np.zeros((len(self.recognised.stations) + 1, len(self.recognised.classes)))
        np.add.at(by_station, (self.stations, self.classes), demands)
        speeds = np.exp(-natural[self.places :]).reshape(-1, self.loads)
        # Whole numbers of servers must survive the logarithm, as some solvers look for them.
        speeds = np.where(abs(speeds - speeds.round()) < 1e-14 * speeds, speeds.round(), speeds)
        lists = tuple(map(until_constant, speeds))
        network = replace(self.recognised.network, demands=by_station[:-1], think=by_station[-1], speeds=lists)
        result = self.solver(network, marginals=self.speeds_vary)
        places = tuple(replace(p, demand=demand) for p, demand in zip(self.recognised.places, demands, strict=True))
        varied = replace(self.recognised, network=network, places=places)
        expected = self.statistics.copy()
        expected[: self.places] = jobs_at_places(varied, result.throughput, result.queue_length)
        if result.marginals is not None:
            expected[self.places :] = np.concatenate([self._at_least(marginal) for marginal in result.marginals])
        value = self.statistics @ natural + self.constant - result.log_constant
        return LikelihoodValue(float(value), self.statistics - expected, result.exact, result.solver)

    def _at_least(self, probability: Floats) -> Floats:
        """P(n ≥ j) for each listed speed. The last speed holds from there on, so it takes all that remain."""
        tail = np.pad(np.cumsum(probability[::-1])[::-1][1:], (0, self.loads))
        return np.append(tail[: self.loads - 1], tail[self.loads - 1 :].sum())


def _log_factorials(counts: np.ndarray) -> float:
    values, times = np.unique(counts, return_counts=True)
    return math.fsum(each * math.lgamma(value + 1) for value, each in zip(values.tolist(), times.tolist(), strict=True))
