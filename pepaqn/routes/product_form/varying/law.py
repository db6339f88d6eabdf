"""The long run of a network with random populations, in the model's own names."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from pepaqn.routes.independence.convolution import Tabulated, merge_equal
from pepaqn.routes.law import Law
from pepaqn.routes.product_form import means
from pepaqn.routes.product_form.counting import Counts, counts_of_places, counts_of_states
from pepaqn.routes.product_form.outcomes import Outcomes
from pepaqn.routes.product_form.varying.conditioning import Conditioning
from pepaqn.routes.product_form.varying.description import VaryingNetwork
from pepaqn.system.rates.formula import Form, Value, evaluate_rows, expanded, forms_in


class VaryingLaw(Law):
    """`names` are the local states of the system."""

    def __init__(self, network: VaryingNetwork, conditioning: Conditioning, names: Collection[str]) -> None:
        self.recognised, self._conditioning = network.recognised, conditioning
        self.clusters = clusters = conditioning.clusters
        self._latest: tuple[list[Form], Tabulated] | None = None
        places = self.recognised.places
        levels = {
            place: np.array(each.level) for cluster in clusters for each in cluster.strata for place in each.places
        }
        self._jobs, self._work, self._departures = np.zeros((3, len(places)))
        throughput: dict[str, float] = defaultdict(float)
        for posterior in self._conditioning.posteriors():
            for number, jobs, cycles in posterior.cluster.conditional_means(posterior.probability):
                place = places[number]
                self._jobs[number], self._work[number] = jobs, place.demand * (posterior.probability @ cycles)
                for way in place.routes:
                    admitted = posterior.with_room_for(levels[way.target] - levels[number])
                    flow = place.visits * way.probability * float(admitted @ cycles)
                    throughput[way.action] += flow
                    self._departures[number] += flow
                for label, rate in place.loops:
                    throughput[label] += rate * jobs
        for label, reward in self.recognised.rewards:
            throughput[label] += self._mean_over_places(reward)
        self.throughput = dict(throughput)
        self.population = {name: mean for name, mean in self._populations().items() if name in names}

    def _mean_over_places(self, formula: Value) -> float:
        terms = expanded(formula)
        if not terms.others:
            return float(terms.constant + sum(weight * self._jobs[int(place)] for place, weight in terms.form))
        forms = forms_in([formula])
        values, probability = self._spread(counts_of_places(self.recognised, forms))
        return float(evaluate_rows(formula, forms, values) @ probability)

    def _populations(self) -> dict[str, float]:
        """The mean of a count with negative weights, such as that of the free tokens, could cancel if it is small."""
        population = means.populations(self.recognised, self._jobs)
        for name in {name for place in self.recognised.places for name, weight in place.members if weight < 0}:
            values, probability = self.distribution([((name, 1.0),)])
            population[name] = float(values[:, 0] @ probability)
        for tally in self.recognised.tallies:
            form = tuple((str(place), 1.0) for place in tally.places)
            values, probability = merge_equal(*self._spread(counts_of_places(self.recognised, [form])))
            for level, chance in zip(values[:, 0].astype(int).tolist(), probability.tolist(), strict=True):
                for name in tally.members[level]:
                    population[name] += chance
        return population

    @property
    def stations(self) -> tuple[means.StationResult, ...]:
        results = []
        for number, station in enumerate(self.recognised.stations):
            here = np.array([place.station == number for place in self.recognised.places])
            jobs, work, flow = (float(each[here].sum()) for each in (self._jobs, self._work, self._departures))
            utilisation = min(work / station.peak, 1.0)
            results.append(means.StationResult(station.name, utilisation, flow, jobs, jobs / flow if flow else 0.0))
        return tuple(results)

    def _spread(self, counts: Counts) -> Tabulated:
        forms = len(counts.constant)
        weights = np.pad(counts.weights, ((0, 0), (0, len(counts.tables))))
        for column, (places, _) in enumerate(counts.tables, forms):
            np.add.at(weights[:, column], list(places), 1)
        values, probability = self._conditioning.distribution(weights)
        looked_up = (table[values[:, column].astype(int)] for column, (_, table) in enumerate(counts.tables, forms))
        return sum(looked_up, values[:, :forms] + counts.constant), probability

    def distribution(self, forms: Sequence[Form]) -> Tabulated:
        if self._latest is None or self._latest[0] != list(forms):  # a variance and a quantile need the same one
            self._latest = list(forms), self._spread(counts_of_states(self.recognised, forms))
        return self._latest[1]

    def variance(self, form: Form) -> float:
        return Outcomes(*self.distribution([form])).variance()

    def joint_size(self, forms: Sequence[Form]) -> int:
        most = max(jobs for cluster in self.clusters for jobs in cluster.most)
        return sum(len(cluster.sizes) for cluster in self.clusters) * math.prod([most + 1] * len(forms))
